"""Interval arithmetic on coefficient functions, for what samples would miss."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from thermalblock_rb.arrays import Array, Mask, PerQuery
from thermalblock_rb.online.parameters.expression import Expression, evaluate, names_in
from thermalblock_rb.online.parameters.operations import OPERATIONS
from thermalblock_rb.online.parameters.ranges import END_ROUNDING, ParameterSpace

_MAX_CELLS = 512
_STEEPEST = 1e3  # by this factor a regular denominator may vary within a cell
_MARGIN = 2 * END_ROUNDING  # of a cell, since queries may pass the ends by their rounding


class Interval(NamedTuple):
    """One interval, or an array of them. NaN stands for an end that is not known."""

    low: Array
    high: Array

    def holds_zero(self) -> Mask:
        return (self.low <= 0) & (self.high >= 0)

    def meets(self, phase: float, period: float) -> Mask:
        """Whether it holds `phase` plus a whole number of periods."""
        return np.ceil((self.low - phase) / period) <= np.floor((self.high - phase) / period)

    def is_unknown(self) -> Mask:
        return np.isnan(self.low) | np.isnan(self.high)

    def replaced(self, where: Mask, low: float, high: float) -> "Interval":
        return Interval(np.where(where, low, self.low), np.where(where, high, self.high))


class Cells:
    """The box, cut evenly along the parameters that these expressions hold."""

    def __init__(self, box: ParameterSpace, expressions: Sequence[Expression]) -> None:
        counts = _cuts(box, set().union(*map(names_in, expressions)))
        places = np.array(list(itertools.product(*map(range, counts))), dtype=float)
        # Each cell's lowest corner, its centre and its highest corner.
        self.points = [box.from_unit((places + t) / counts) for t in (0, 0.5, 1)]
        self._box = {
            name: Interval(low - _MARGIN * abs(low), high + _MARGIN * abs(high))
            for name, low, high in zip(box.names, self.points[0].T, self.points[2].T, strict=True)
        }

    def enclose(self, expression: Expression) -> Interval:
        """Its values in each cell."""
        with np.errstate(all="ignore"):
            ends = enclose(expression, self._box)
        return Interval(*(np.broadcast_to(end, len(self.points[0])) for end in ends))

    def sizes(self, expressions: Sequence[Expression]) -> tuple[Array, Array]:
        """[cell, expression]: a lower and an upper bound of its absolute value. NaN if unknown."""
        ends = np.zeros((2, len(self.points[0]), len(expressions)))
        for k, expression in enumerate(expressions):
            ends[:, :, k] = self.enclose(expression)
        return np.maximum(np.maximum(ends[0], -ends[1]), 0.0), abs(ends).max(axis=0)

    def is_regular(self, expression: Expression) -> bool:
        """Whether no denominator comes near zero between the cells' points."""
        least, most = self.sizes(list(_denominators(expression)))
        return bool(np.all(most <= _STEEPEST * least))


def value_range(
    expression: Expression, box: ParameterSpace, point: Array, varying: Sequence[str]
) -> tuple[float, float]:
    """Encloses its values, with the `varying` parameters in their ranges and the others at `point`.

    A cell in which interval arithmetic finds no finite ends counts with its centre's value.
    """
    ranges = [
        entry if entry.name in varying else entry._replace(low=value, high=value)
        for entry, value in zip(box.ranges, point.tolist(), strict=True)
    ]
    narrow = ParameterSpace(ranges)
    cells = Cells(narrow, [expression])
    centres = evaluate(expression, narrow.named_columns(cells.points[1]))
    ends = np.array(cells.enclose(expression))
    ends = np.where(np.isfinite(ends), ends, centres)
    finite = ends[np.isfinite(ends)]
    return (float(finite.min()), float(finite.max())) if finite.size else (0.0, 0.0)


def _cuts(box: ParameterSpace, used: set[str]) -> list[int]:
    """The number of cells along each parameter. The used ones gain one in turn."""
    counts = [1] * len(box.names)
    for k in itertools.cycle(k for k, name in enumerate(box.names) if name in used):
        if math.prod(counts) // counts[k] * (counts[k] + 1) > _MAX_CELLS:
            break
        counts[k] += 1
    return counts


def _denominators(expression: Expression) -> set[Expression]:
    if not isinstance(expression, tuple):
        return set()
    name = expression[0]
    operands = expression[1:]
    found: set[Expression] = set().union(*map(_denominators, operands))
    if name == "/":
        found.add(operands[1])
    elif name == "pow" and isinstance(operands[1], float) and operands[1] < 0:
        found.add(operands[0])
    return found


def enclose(expression: Expression, box: Mapping[str, tuple[PerQuery, PerQuery]]) -> Interval:
    """Bounds of the values over `box`: infinite at a pole, NaN where it may leave its domain."""
    if isinstance(expression, str):
        low, high = box[expression]
        return Interval(np.asarray(low), np.asarray(high))
    if not isinstance(expression, tuple):
        return Interval(np.asarray(expression), np.asarray(expression))
    name = expression[0]
    operands = [enclose(operand, box) for operand in expression[1:]]
    if name == "where":
        return _of_choice(*operands)
    if len(operands) == 1:
        return _of_unary(name, *operands)
    return _of_binary(name, *operands)


def _at_corners(name: str, *operands: Interval) -> Interval:
    """The range of an operation that is monotone in each operand."""
    function = OPERATIONS[name].array
    corners = np.broadcast_arrays(*[function(*ends) for ends in itertools.product(*operands)])
    return Interval(np.asarray(np.min(corners, axis=0)), np.asarray(np.max(corners, axis=0)))


def _of_choice(condition: Interval, if_true: Interval, if_false: Interval) -> Interval:
    is_never = (condition.low == 0) & (condition.high == 0)
    is_always = (condition.low > 0) | (condition.high < 0)
    # A branch that is not taken becomes the empty interval.
    first = if_true.replaced(is_never, np.inf, -np.inf)
    second = if_false.replaced(is_always, np.inf, -np.inf)
    return Interval(np.minimum(first.low, second.low), np.maximum(first.high, second.high))


def _of_unary(name: str, x: Interval) -> Interval:
    ends = _at_corners(name, x)
    match name:
        case "abs" | "cosh":
            least = OPERATIONS[name].array(0.0)
            return Interval(np.where(x.holds_zero(), least, ends.low), ends.high)
        case "sin" | "cos":
            peak = math.pi / 2 if name == "sin" else 0.0
            low = np.where(x.meets(peak + math.pi, math.tau), -1.0, ends.low)
            high = np.where(x.meets(peak, math.tau), 1.0, ends.high)
            return Interval(low, high)
        case "tan":
            return ends.replaced(x.meets(math.pi / 2, math.pi), -np.inf, np.inf)
    return ends


def _of_binary(name: str, x: Interval, y: Interval) -> Interval:
    ends = _at_corners(name, x, y)
    match name:
        case "/":
            return ends.replaced(y.holds_zero(), -np.inf, np.inf)
        case "pow":
            low = np.where(x.holds_zero() & (y.high > 0), np.minimum(ends.low, 0.0), ends.low)
            return Interval(low, ends.high).replaced(x.holds_zero() & (y.low < 0), -np.inf, np.inf)
        case "atan2":
            on_branch_cut = x.holds_zero() & (y.low <= 0)
            return ends.replaced(on_branch_cut, -math.pi, math.pi)
        case "<" | "<=" | "==":
            if name == "==":
                overlap = (x.low <= y.high) & (y.low <= x.high)
                ends = Interval(ends.low, np.where(overlap, 1.0, 0.0))
            # A comparison with NaN is false, but here NaN means unknown.
            return ends.replaced(x.is_unknown() | y.is_unknown(), 0.0, 1.0)
    return ends
