"""What every target is asked for."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from thermalblock_rb.errors import ParameterError
from thermalblock_rb.online.models.interface import ReducedModel
from thermalblock_rb.online.parameters.ranges import Range


class Request(NamedTuple):
    model: ReducedModel
    path: Path
    given: dict[str, float]  # the user's values, by the names of the ranges
    start: dict[str, float]  # those, and round values near the reference for all others
    say: Callable[[str], None]  # for a line of progress


def checked_request(
    model: ReducedModel, path: Path, values: Mapping[str, Any], say: Callable[[str], None]
) -> Request:
    box = model.parameters
    given = box.components(values)
    if any(value.ndim for value in given.values()):
        raise ParameterError("an export takes one value for a parameter, not an array")
    reference = {r.name: _short(model.provenance.reference[r.name], r) for r in box.ranges}
    start = box.named(box.points(reference | given))
    return Request(model, path, {name: start[name] for name in given}, start, say)


def _short(value: float, within: Range) -> float:
    """With as few digits as keep it in its range, and near in the range's own terms."""
    near = 0.01 * (value if within.scale == "log" else within.high - within.low)
    texts = (float(f"{value:.{digits}g}") for digits in range(2, 18))
    return next(
        (x for x in texts if abs(x - value) <= near and within.low <= x <= within.high), value
    )
