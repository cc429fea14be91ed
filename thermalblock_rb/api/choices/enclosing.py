"""The `enclose` argument of `reduce`, and what is said where it has not been met."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from thermalblock_rb.api.choices.limits import positive
from thermalblock_rb.api.full_problem import Problem
from thermalblock_rb.errors import InputError, ToleranceWarning
from thermalblock_rb.offline.enclosures.search import MAX_VECTORS
from thermalblock_rb.offline.stopping import (
    FAILED,
    INFINITE_FLOW,
    INTERRUPTED,
    MAX_SIZE,
    MEMORY_LIMIT,
    ROUND_OFF,
    SINGULAR,
    TOLERANCE,
)
from thermalblock_rb.online.models.interface import ReducedModel
from thermalblock_rb.online.parameters.units import with_unit
from thermalblock_rb.online.provenance import NOT_ITS_KIND
from thermalblock_rb.wording import listing

Enclose = bool | float | Mapping[str, float] | None
ALL_OTHERS = "*"  # as a name in a dict

_CAUSES = {
    INTERRUPTED: "a signal stopped the run; resume it",
    MEMORY_LIMIT: "memory has no room for more; resume on more nodes",
    MAX_SIZE: f"their bases have reached {MAX_VECTORS} vectors; narrow the ranges",
    SINGULAR: (
        "refining gains next to nothing at {detail}. That happens where good conductors touch in "
        "just a point or an edge; give them a gap, or a face in common"
    ),
    FAILED: "the next finer mesh has failed ({detail})",
    ROUND_OFF: "the rest is the allowance for rounding, which no finer mesh lowers",
}


class Widths(NamedTuple):
    """The half widths to reach. Without any, the mesh stays as it is."""

    named: dict[str, float]
    for_all: float | None


def chosen_widths(problem: Problem, enclose: Enclose) -> Widths | None:
    """Checks the argument. None if it asks for no enclosures."""
    is_flag = enclose is None or isinstance(enclose, bool | np.bool_)
    if is_flag and not enclose:
        return None
    if problem.encloser is None:
        raise InputError(
            "enclosures need a case file, from rb.load_case, since they use what its terms mean; "
            "for forms of your own, rb.estimate_mesh_error estimates the mesh's error"
        )
    if is_flag:
        return Widths({}, None)
    given = dict(enclose) if isinstance(enclose, Mapping) else {ALL_OTHERS: enclose}
    names = problem.completion.names
    for_all = None
    if ALL_OTHERS in given and ALL_OTHERS not in names:
        for_all = positive(given.pop(ALL_OTHERS), "the enclosures' half width")
    for name in given:
        if name not in names:
            known = f"its outputs are {listing(names)}" if names else "it has no outputs"
            raise InputError(f"a half width is given for {name!r:.60}, but {known}")
    named = {name: positive(own, f"the half width of '{name}'") for name, own in given.items()}
    return Widths(named, for_all)


def enclosing_remarks(model: ReducedModel) -> Iterator[tuple[str, type[Warning]]]:
    """The warnings of a build that was asked for enclosures."""
    record = model.provenance.enclosing
    if record is None:
        return
    if record.stop_reason == INFINITE_FLOW:
        reason = next(iter(record.omitted.values()), "the exact heat flow is infinite")
        yield f"the model has no enclosures: {reason}", ToleranceWarning
        return
    cause = _CAUSES.get(record.stop_reason, "no finer mesh would help").format(detail=record.detail)
    if record.missed:
        parts = [
            f"{with_unit(f'{record.half_widths[name]:.3g}', model.units.outputs.get(name))} "
            f"in {name}, for {record.tolerances[name]:g}"
            for name in record.missed
        ]
        widths = listing(parts, "; ")
        yield f"the enclosures hold, but have half widths up to {widths}: {cause}", ToleranceWarning
    elif record.stop_reason != TOLERANCE and not record.tolerances:
        yield f"the enclosures hold, but are wider than this mesh needs: {cause}", ToleranceWarning
    for name, reason in record.omitted.items():
        if name in model.completion.solved and reason != NOT_ITS_KIND:
            yield f"the output '{name}' has no enclosure: {reason}", UserWarning
