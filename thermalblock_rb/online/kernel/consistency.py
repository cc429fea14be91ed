"""The kernel checks no index, so a model's parts must be seen to fit before they are packed."""

from thermalblock_rb.errors import ModelFileError
from thermalblock_rb.online.coercivity import (
    AnchoredMinTheta,
    Coercivity,
    GivenBound,
    MinTheta,
    SuccessiveConstraints,
)
from thermalblock_rb.online.outputs import ReducedOutput
from thermalblock_rb.online.reduced_model import ReducedModel


def check_consistent(model: ReducedModel) -> None:
    primal, count = model.primal, len(model.expressions)
    (terms, width), loads = primal.roughness.shape, len(primal.loads)
    fits = [terms + loads + primal.lifted <= count, _fits(model.coercivity, terms, count)]
    for dual in model.duals:
        fits += [not dual.system.lifted, dual.matrices.shape[:2] == (width, terms)]
        fits += [len(dual.loads) == loads]
    for o in model.reduced_outputs:
        own, rows = (o.vectors if isinstance(o, ReducedOutput) else o.slopes).shape
        fits += [rows == width, 0 <= o.start <= count - own]
        if isinstance(o, ReducedOutput) and o.dual is not None:
            known = model.duals[o.dual : o.dual + 1] if o.dual >= 0 else []
            fits += [any(0 <= o.dual_start <= len(d.system.loads) - own for d in known)]
    if not all(fits):
        raise ModelFileError("the model is damaged: its parts do not fit together")


def _fits(bound: Coercivity | None, terms: int, count: int) -> bool:
    match bound:
        case GivenBound():
            return 0 <= bound.index < count
        case MinTheta():
            return bound.reference.shape == bound.slack.shape == (terms,)
        case AnchoredMinTheta():
            fits = bound.anchors.shape == (len(bound.values), terms) and len(bound.values) > 0
            return fits and bound.slack.shape == (terms,) and _fits(bound.constraints, terms, count)
        case SuccessiveConstraints():
            rows = [row for cone in bound.cones for row in cone]
            limit = 2 * terms + len(bound.values)
            return bound.anchors.shape[1] == terms and all(0 <= row < limit for row in rows)
    return True
