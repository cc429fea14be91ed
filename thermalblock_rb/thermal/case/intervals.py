"""Where in a box of parameters an expression is undefined or too small.

Samples miss narrow dips and poles, so boxes are bisected until interval arithmetic clears them.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from thermalblock_rb.arrays import Array
from thermalblock_rb.online.parameters.enclosure import enclose
from thermalblock_rb.online.parameters.expression import Expression, evaluate, names_in

Ranges = Mapping[str, tuple[float, float]]

_BOXES = 256  # followed at a time; the ones with the worst values are kept
_BISECTIONS = 60  # for each parameter: enough to reach neighbouring floats
_MAX_STEPS = 300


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
    fails: Callable[[Array, Array], Any],
    rank: Callable[[Array], Array],
    limit: float | None,
) -> Witness | None:
    """`limit` is the value to report for a point that cannot be cleared, or None to let it pass."""
    used = names_in(expression)
    names = [name for name in ranges if name in used]
    low, high = (np.array([[ranges[name][end] for name in names]]) for end in (0, 1))

    def witness(point: Array, value: float) -> Witness:
        return Witness(dict(zip(names, point.tolist(), strict=True)), float(value))

    steps = min(_BISECTIONS * len(names), _MAX_STEPS)
    for step in range(steps + 1):
        middle = low / 2 + high / 2
        for points in (low, high, middle):
            values = evaluate(expression, dict(zip(names, points.T, strict=True)))
            values = np.broadcast_to(values, len(points))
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
        axis = step % len(names)
        low, high = np.tile(low[kept], (2, 1)), np.tile(high[kept], (2, 1))
        high[: len(kept), axis] = low[len(kept) :, axis] = middle[kept, axis]
    if limit is None or not failing.any():
        return None
    return witness(middle[np.argmax(failing)], limit)
