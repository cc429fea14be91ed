"""The kernel checks no index, so a model's parts must be seen to fit before they are packed.

Each class checks the shapes of its own arrays. Here is what one part says of another: every count
and every place that packing.py writes.
"""

from collections.abc import Container, Iterable, Iterator, Sequence

from thermalblock_rb.errors import ModelFileError
from thermalblock_rb.online.coercivity import (
    AnchoredMinTheta,
    Coercivity,
    GivenBound,
    MinTheta,
    SuccessiveConstraints,
)
from thermalblock_rb.online.outputs import Dual, ReducedOutput
from thermalblock_rb.online.quadratic import QuadraticOutput
from thermalblock_rb.online.reduced_model import ReducedModel
from thermalblock_rb.online.system import ReducedSystem
from thermalblock_rb.online.transient.dynamics import INPUT, Dynamics

Misfits = Iterator[str]


def check_consistent(model: ReducedModel, name: str = "the model") -> None:
    """Raises ModelFileError, with the first place where the parts do not fit together."""
    if (misfit := next(_model(model), None)) is not None:
        raise ModelFileError(f"{name} is damaged: its parts do not fit together ({misfit})")


def _model(model: ReducedModel) -> Misfits:
    """Only the first misfit is asked for, so each check may rely on those before it."""
    primal, count = model.primal, len(model.expressions)
    yield from _distinct("ranges", model.parameters.names)
    yield from _distinct("reduced_outputs", model.output_names)
    yield from _system("primal", primal)
    needed = len(primal.matrices) + len(primal.loads) + primal.lifted
    if count < needed:
        yield f"primal needs {needed} expressions, and there are {count}"
    yield from _coercivity("coercivity", model.coercivity, len(primal.matrices), count)
    for k, dual in enumerate(model.duals):
        yield from _dual(f"duals[{k}]", dual, primal)
    for k, output in enumerate(model.reduced_outputs):
        yield from _output(f"reduced_outputs[{k}]", output, model)
    if model.transient is not None:
        yield from _pencil(model.transient, model)
        yield from _ports(model.transient, model)
        yield from _distortion(model.transient)


def _system(place: str, system: ReducedSystem) -> Misfits:
    if not len(system.matrices):
        yield f"{place} has no operator"
    yield from _within(f"{place}.ranks", system.ranks, range(system.residual.shape[1] + 1))
    if system.ranks != sorted(system.ranks):
        yield f"{place}.ranks decrease"


def _coercivity(place: str, bound: Coercivity, terms: int, count: int) -> Misfits:
    match bound:
        case GivenBound():
            yield from _within(f"{place}.index", [bound.index], range(count))
        case MinTheta():
            yield from _equal(f"the shape of {place}.reference", bound.reference.shape, (terms,))
            if not bound.reference.any():
                yield f"{place}.reference is zero"
        case AnchoredMinTheta():
            yield from _equal(f"the width of {place}.anchors", bound.anchors.shape[1], terms)
            if not bound.anchors.any(axis=1).all():
                yield f"one of {place}.anchors is zero"
            if bound.constraints is not None:
                yield from _coercivity(f"{place}.constraints", bound.constraints, terms, count)
        case SuccessiveConstraints():
            yield from _equal(f"the width of {place}.anchors", bound.anchors.shape[1], terms)
            for cone in bound.cones:
                yield from _within(f"{place}.cones", cone, range(2 * terms + len(bound.values)))


def _dual(place: str, dual: Dual, primal: ReducedSystem) -> Misfits:
    terms, width = primal.diagonal_norms.shape
    yield from _system(f"{place}.system", dual.system)
    yield from _equal(f"{place}.system.lifted", dual.system.lifted, 0)
    shape = (width, terms, dual.system.size)
    yield from _equal(f"the shape of {place}.matrices", dual.matrices.shape, shape)
    yield from _equal(f"the number of {place}.loads", len(dual.loads), len(primal.loads))


def _output(place: str, output: ReducedOutput | QuadraticOutput, model: ReducedModel) -> Misfits:
    primal = model.primal
    terms, width = (output.vectors if isinstance(output, ReducedOutput) else output.slopes).shape
    yield from _equal(f"the width of {place}", width, primal.lifted + primal.size)
    yield from _within(f"{place}.start", [output.start], range(len(model.expressions) - terms + 1))
    if isinstance(output, QuadraticOutput):
        if model.transient is not None:
            yield f"{place} is quadratic, in a transient model"
    elif output.dual is None:
        yield from _equal(f"{place}.dual_start", output.dual_start, 0)
        if terms and not len(primal.loads):
            yield f"{place} is a multiple of the load, and there is none"
    else:
        yield from _within(f"{place}.dual", [output.dual], range(len(model.duals)))
        starts = range(len(model.duals[output.dual].system.loads) - terms + 1)
        yield from _within(f"{place}.dual_start", [output.dual_start], starts)


def _pencil(dynamics: Dynamics, model: ReducedModel) -> Misfits:
    """The terms of A + s M, and the bounds of its spectrum."""
    system, spectra, primal = dynamics.system, dynamics.spectra, model.primal
    operators, capacities = len(primal.matrices), len(dynamics.capacities)
    count = len(model.expressions)
    yield from _system("transient.system", system)
    yield from _equal("transient.system.lifted", system.lifted, primal.lifted)
    yield from _equal("the size of transient.system", system.size, primal.size)
    yield from _equal("the number of transient.adjoints", len(dynamics.adjoints), operators)
    if not 0 < capacities <= len(system.matrices) - operators:
        yield f"transient.system has no room for {capacities} capacities"
    yield from _within("transient.adjoints", dynamics.adjoints, range(len(system.matrices)))
    yield from _within("transient.capacities", dynamics.capacities, range(count))
    yield from _coercivity("transient.spectra.capacity", spectra.capacity, capacities, count)
    yield from _equal("the shape of transient.spectra.sizes", spectra.sizes.shape, (operators,))
    if not (0 < spectra.lowest <= spectra.highest and spectra.sizes.max() > 0):
        yield "transient.spectra enclose no eigenvalue"
    if len(dynamics.times) != 2 or not 0 < dynamics.times[0] <= dynamics.times[1]:
        yield f"transient.times are {dynamics.times!r:.60}"


def _ports(dynamics: Dynamics, model: ReducedModel) -> Misfits:
    """The loads of the transient system: the inputs, and the outputs' terms."""
    outputs = range(INPUT, len(model.reduced_outputs))
    yield from _within("transient.thetas", dynamics.thetas, range(len(model.expressions)))
    yield from _within("transient.orders", dynamics.orders, range(2))
    yield from _within("transient.owners", dynamics.owners, outputs)
    loads = [k for k, is_load in enumerate(dynamics.is_input & ~dynamics.is_rate) if is_load]
    yield from _equal("the number of transient loads", len(loads), len(model.primal.loads))
    if any(len(pair) != 2 for pair in dynamics.leaders):
        yield "transient.leaders are no pairs"
    followers = [follower for follower, _ in dynamics.leaders]
    leaders = [leader for _, leader in dynamics.leaders]
    yield from _distinct("transient.leaders", followers)
    yield from _within("transient.leaders", followers, set(loads))
    yield from _within("transient.leaders", leaders, set(loads) - set(followers))
    names = dynamics.interpolated_names
    yield from _within("transient.interpolated_names", names, model.parameters.names)


def _distortion(dynamics: Dynamics) -> Misfits:
    if (own := dynamics.distortion) is None:
        return
    counts = len(own.operators), len(own.capacities), len(own.loads), own.liftings.shape[1]
    system = dynamics.system
    right = len(dynamics.adjoints), len(dynamics.capacities), len(system.loads), system.lifted
    yield from _equal("the shape of transient.distortion", counts, right)
    if not own.lumping > 0:
        yield "transient.distortion.lumping is not positive"


def _equal(what: str, found: object, right: object) -> Misfits:
    if found != right:
        yield f"{what} is {found}, not {right}"


def _within(place: str, values: Iterable[object], allowed: Container[object]) -> Misfits:
    for value in values:
        if value not in allowed:
            yield f"{place} holds {value!r:.60}, which stands for nothing in the model"


def _distinct(place: str, values: Sequence[object]) -> Misfits:
    if len(set(values)) < len(values):
        yield f"two of {place} are the same"
