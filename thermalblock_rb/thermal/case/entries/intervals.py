"""Where in a box of parameters an expression is undefined or too small.

Samples miss narrow dips and poles, so boxes are bisected until interval arithmetic clears them.
"""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from thermalblock_rb.arrays import Array, Mask
from thermalblock_rb.online.parameters.enclosure import enclose
from thermalblock_rb.online.parameters.expression import Expression, evaluate, names_in

Ranges = Mapping[str, tuple[float, float]]

_BOXES = 256  # followed at a time; the ones with the worst values are kept
_BISECTIONS = 60  # for each parameter: enough to reach neighbouring floats
_MAX_STEPS = 300  # bisections in all, however many parameters there are


class Witness(NamedTuple):
    """Parameter values, and the offending value there."""

    at: dict[str, float]
    value: float

    def __str__(self) -> str:
        where = ", ".join(f"{name} = {value:.6g}" for name, value in self.at.items())
        what = f"{self.value + 0.0:.6g}" if math.isfinite(self.value) else "not a finite number"
        return f"{what} at {where}" if where else what


def find_undefined(expression: Expression, ranges: Ranges) -> Witness | None:
    return _search(
        expression,
        ranges,
        fails=lambda low, high: np.isinf(low) | np.isinf(high),
        rank=lambda values: -np.abs(values),
        limit=math.inf,
    )


def find_not_positive(expression: Expression, ranges: Ranges) -> Witness | None:
    return _search(expression, ranges, fails=lambda low, high: low <= 0, rank=np.array, limit=0.0)


def find_negative(expression: Expression, ranges: Ranges) -> Witness | None:
    return _search(expression, ranges, fails=lambda low, high: low < 0, rank=np.array, limit=None)


def _search(
    expression: Expression,
    ranges: Ranges,
    *,
    fails: Callable[[Array, Array], Mask],
    rank: Callable[[Array], Array],
    limit: float | None,
) -> Witness | None:
    """Find a point of the ranges where the expression fails, by bisecting doubtful boxes.

    Args:
        expression: What is checked.
        ranges: The box to search.
        fails: Whether intervals of values, given by their ends, hold a value that is refused.
        rank: Orders the values at the boxes' centres, the worst first.
        limit: The value to report for a box that can be neither cleared nor refuted, or None to
            let such a box pass.
    """
    used = names_in(expression)
    names = [name for name in ranges if name in used]
    low = np.array([[ranges[name][0] for name in names]])  # [box, parameter]
    high = np.array([[ranges[name][1] for name in names]])

    def witness(point: Array, value: float) -> Witness:
        return Witness(dict(zip(names, point.tolist(), strict=True)), float(value))

    steps = min(_BISECTIONS * len(names), _MAX_STEPS)
    for step in range(steps + 1):
        middle = low / 2 + high / 2
        for points in (low, high, middle):
            at = dict(zip(names, points.T, strict=True))
            values = np.broadcast_to(evaluate(expression, at), len(points))
            bad = np.flatnonzero(fails(values, values) | np.isnan(values))
            if bad.size:
                return witness(points[bad[0]], values[bad[0]])
        if not names:
            return None
        with np.errstate(all="ignore"):
            box = {name: (low[:, i], high[:, i]) for i, name in enumerate(names)}
            bottom, top = enclose(expression, box)
        failing = fails(bottom, top)
        doubtful = np.flatnonzero(failing | np.isnan(bottom) | np.isnan(top))
        if not doubtful.size:
            return None
        if step == steps:
            break
        kept = doubtful[np.argsort(rank(values[doubtful]), kind="stable")[:_BOXES]]
        low, high = _halved(low[kept], middle[kept], high[kept], axis=step % len(names))
    if limit is None or not failing.any():
        return None
    return witness(middle[np.argmax(failing)], limit)


def _halved(low: Array, middle: Array, high: Array, axis: int) -> tuple[Array, Array]:
    """The corners of the boxes' lower halves along an axis, and then of their upper halves."""
    count = len(middle)
    low = np.tile(low, (2, 1))
    high = np.tile(high, (2, 1))
    high[:count, axis] = middle[:, axis]
    low[count:, axis] = middle[:, axis]
    return low, high
