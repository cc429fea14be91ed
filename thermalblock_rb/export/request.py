"""What every target is asked for."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import NamedTuple

from numpy.typing import ArrayLike

from thermalblock_rb.errors import ParameterError
from thermalblock_rb.export.field import Field, Omitted
from thermalblock_rb.online.models.interface import ReducedModel
from thermalblock_rb.online.parameters.ranges import Range

_NEAR = 0.01  # how far rounding may move a start value: of its range, or of itself on a log scale
_DIGITS = range(2, 18)  # seventeen give any double back


class Request(NamedTuple):
    """A model, and where and how it is to be written."""

    model: ReducedModel
    path: Path
    given: dict[str, float]  # the user's values, by the names of the ranges
    start: dict[str, float]  # those, and round values near the reference for all others
    say: Callable[[str], None]  # for a line of progress
    field: Field | Omitted = Omitted("none was asked for")


def checked_request(
    model: ReducedModel, path: Path, values: Mapping[str, ArrayLike], say: Callable[[str], None]
) -> Request:
    """Raises ParameterError for a value that is unknown, an array, or out of range."""
    box = model.parameters
    given = box.components(values)
    if any(value.ndim for value in given.values()):
        raise ParameterError("an export takes one value for a parameter, not an array")
    reference = {r.name: _short(model.provenance.reference[r.name], r) for r in box.ranges}
    start = box.named(box.points(reference | given))
    return Request(model, path, {name: start[name] for name in given}, start, say)


def _short(value: float, within: Range) -> float:
    """With as few digits as keep it in its range, and near in the range's own terms."""
    near = _NEAR * (value if within.scale == "log" else within.high - within.low)
    for digits in _DIGITS:
        rounded = float(f"{value:.{digits}g}")
        if abs(rounded - value) <= near and within.low <= rounded <= within.high:
            return rounded
    return value
