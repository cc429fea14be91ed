"""Interval arithmetic on coefficient functions, for what samples would miss."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from thermalblock_rb.arrays import Array
from thermalblock_rb.online.parameters.expression import OPERATIONS, Expression, names_in
from thermalblock_rb.online.parameters.ranges import ParameterSpace

Interval = tuple[Any, Any]

_CELLS = 512
_STEEPEST = 1e3  # by this factor a regular denominator may vary within a cell


class Cells:
    """The box, cut evenly along the parameters that these expressions hold."""

    def __init__(self, box: ParameterSpace, expressions: Sequence[Expression]) -> None:
        used, counts = set().union(*map(names_in, expressions)), [1] * len(box.names)
        for k in itertools.cycle(k for k, name in enumerate(box.names) if name in used):
            if math.prod(counts) // counts[k] * (counts[k] + 1) > _CELLS:
                break
            counts[k] += 1
        places = np.array(list(itertools.product(*map(range, counts))), dtype=float)
        self.points = [box.from_unit((places + t) / counts) for t in (0, 0.5, 1)]
        # Queries may pass the ends by their rounding; see `Range.limits`.
        low, high = self.points[0].T, self.points[2].T
        ends = zip(low - 2e-15 * abs(low), high + 2e-15 * abs(high), strict=True)
        self._box = dict(zip(box.names, ends, strict=True))

    def sizes(self, expressions: Sequence[Expression]) -> tuple[Array, Array]:
        """[cell, expression]: at most and at least its absolute value there. NaN if unknown."""
        ends = np.zeros((2, len(self.points[0]), len(expressions)))
        with np.errstate(all="ignore"):
            for k, expression in enumerate(expressions):
                ends[0, :, k], ends[1, :, k] = enclose(expression, self._box)
        return np.maximum(np.maximum(ends[0], -ends[1]), 0.0), abs(ends).max(axis=0)

    def is_regular(self, expression: Expression) -> bool:
        """Whether no denominator comes near zero between the cells' points."""
        least, most = self.sizes(list(_denominators(expression)))
        return bool(np.all(most <= _STEEPEST * least))


def _denominators(expression: Expression) -> set[Expression]:
    match expression:
        case ("/", above, below):
            return {below} | _denominators(above) | _denominators(below)
        case ("pow", base, float() as power) if power < 0:
            return {base} | _denominators(base)
        case tuple():
            return set().union(*map(_denominators, expression[1:]))
    return set()


def enclose(expression: Expression, box: Mapping[str, Interval]) -> Interval:
    """Bounds of the values over `box`: infinite at a pole, NaN where it may leave its domain."""
    if not isinstance(expression, tuple):
        return box[expression] if isinstance(expression, str) else (expression, expression)
    name = expression[0]
    function = OPERATIONS[name].array
    operands = [enclose(operand, box) for operand in expression[1:]]
    a, b = operands[0]
    if name == "where":
        (c, d), (e, f) = operands[1:]
        may, may_not = (a != 0) | (b != 0), ~np.logical_or(a > 0, b < 0)
        low = np.minimum(np.where(may, c, np.inf), np.where(may_not, e, np.inf))
        return low, np.maximum(np.where(may, d, -np.inf), np.where(may_not, f, -np.inf))
    if len(operands) == 1:
        corners = [function(a), function(b)]
    else:
        corners = [function(x, y) for x in (a, b) for y in operands[1]]
    corners = list(np.broadcast_arrays(*corners))
    low, high = np.min(corners, axis=0), np.max(corners, axis=0)
    spans_zero = (a <= 0) & (b >= 0)

    def meets(phase: float, period: float) -> Any:
        return np.ceil((a - phase) / period) <= np.floor((b - phase) / period)

    # Apart from these cases every operation is monotone in each operand.
    pole: Any = False
    if name in ("abs", "cosh"):
        low = np.where(spans_zero, function(0.0), low)
    elif name in ("sin", "cos"):
        peak = math.pi / 2 if name == "sin" else 0.0
        low = np.where(meets(peak + math.pi, math.tau), -1.0, low)
        high = np.where(meets(peak, math.tau), 1.0, high)
    elif name == "==":
        high = 1.0 * np.logical_and(a <= operands[1][1], operands[1][0] <= b)
    elif name == "tan":
        pole = meets(math.pi / 2, math.pi)
    elif name == "/":
        pole = (operands[1][0] <= 0) & (operands[1][1] >= 0)
    elif name == "pow":
        low = np.where(spans_zero & (operands[1][1] > 0), np.minimum(low, 0.0), low)
        pole = spans_zero & (operands[1][0] < 0)
    elif name == "atan2":
        cut = spans_zero & (operands[1][0] <= 0)
        low, high = np.where(cut, -math.pi, low), np.where(cut, math.pi, high)
    if name in ("<", "<=", "=="):  # a comparison with NaN is false, but here NaN means unknown
        unknown = np.isnan(a) | np.isnan(b) | np.isnan(operands[1][0]) | np.isnan(operands[1][1])
        low, high = np.where(unknown, 0.0, low), np.where(unknown, 1.0, high)
    return np.where(pole, -np.inf, low), np.where(pole, np.inf, high)
