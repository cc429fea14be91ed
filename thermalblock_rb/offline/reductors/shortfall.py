"""What to tell a user whose tolerance was missed: by how much, why, and what would mend it."""

from thermalblock_rb.offline import stopping
from thermalblock_rb.online.models.interface import ReducedModel
from thermalblock_rb.online.parameters.units import with_unit
from thermalblock_rb.online.provenance import OutputTarget
from thermalblock_rb.wording import listing

_CAUSES = {
    stopping.MAX_SIZE: (
        "No more vectors were allowed. Allow more (--basis, or max_size in Python), "
        "which can resume from a saved model, or narrow the ranges"
    ),
    stopping.EXHAUSTED: (
        "Each training point has given its vector. Give more points, or leave out `training`"
    ),
    stopping.MEMORY_LIMIT: (
        "No more vectors fit in memory. Use more nodes or a coarser mesh, or narrow the ranges"
    ),
    stopping.INTERRUPTED: "A signal stopped the reduction. Resume it from the saved model",
    stopping.ROUND_OFF: (
        "Round-off keeps the bound there, so more vectors would not lower it. Ask for less, or "
        "narrow the ranges: round-off grows with the contrast of the coefficients, with weak "
        "cooling, with thin cells, with strong advection, and with values far from zero, as in "
        "kelvin"
    ),
    stopping.INTERPOLATION: (
        "The error of the interpolated coefficients keeps the bound there, and they cannot be "
        "interpolated more finely. Narrow the ranges of their parameters, or ask for less"
    ),
    stopping.NEARLY_INSULATED: (
        "The body is nearly insulated for these times: its slowest time constant is over "
        f"{stopping.SLUGGISH} times the longest, and the bound holds the uncertainty of that far "
        "steady state. Extend the longest time or, if the body is meant to be insulated, cool it "
        f"more: with a time constant (heat capacity over h times area) of {stopping.SLUGGISH} "
        f"times the longest time, it loses only {1 / stopping.SLUGGISH:.0%} of its heat in a run"
    ),
    stopping.PLATEAU: (
        "The search found no vector that lowers it, although rounding would allow that. Resume "
        "with a smaller tolerance, which makes each step more exact, or try another seed"
    ),
}


def shortfall(model: ReducedModel) -> str | None:
    """The text of the warning, or None if no tolerance was asked for or if it was met."""
    if model.bounds_met is not False:
        return None
    tol = model.provenance.tolerance
    reached = model.history[-1]
    reason = model.stop_reason
    figure = "bound" if model.certified else "estimate"
    dual = model.provenance.missed_dual
    if dual is not None and reason == stopping.TOLERANCE:
        reason = dual.stop_reason
        missed = (
            f"the tolerance dual_tol = {dual.tolerance:g} was missed for "
            f"{dual.outputs}: the relative {figure} is {_figure(dual.bound)}"
        )
    elif model.provenance.output_targets and (not tol or reached <= tol):
        missed = _missed_outputs(model, model.provenance.output_targets, figure)
    elif reached <= tol:
        missed = f"the solution meets the tolerance {tol:g}, but the outputs' duals are unfinished"
    else:
        missed = (
            f"the tolerance {tol:g} was missed: with {model.size} "
            f"vector{'' if model.size == 1 else 's'} the relative {figure} is {_figure(reached)}"
        )
    remark = " The bounds that the model gives still hold." if model.certified else ""
    return f"{missed}. {_CAUSES[reason]}.{remark}"


def _missed_outputs(model: ReducedModel, targets: dict[str, OutputTarget], figure: str) -> str:
    ratios = {name: target.bound / target.tolerance for name, target in targets.items()}
    worst = max(ratios, key=ratios.__getitem__)
    if ratios[worst] <= 1:
        return "the outputs' tolerances are not confirmed on fresh samples"
    target = targets[worst]
    unit = model.units.outputs.get(worst)
    missed = (
        f"the tolerance {with_unit(f'{target.tolerance:g}', unit)} of '{worst}' was missed: "
        f"its {figure} is {with_unit(_figure(target.bound), unit)}"
    )
    others = [name for name, ratio in ratios.items() if ratio > 1 and name != worst]
    return f"{missed}. So were those of {listing(others)}" if others else missed


def _figure(bound: float | None) -> str:
    return "unknown" if bound is None or bound == float("inf") else f"up to {bound:.3g}"
