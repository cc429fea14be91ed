"""Each operation of a formula on values that are known only within bounds.

This is interval arithmetic, rounded outwards. Unlike `parameters/enclosure.py`, which guides
searches, it must hold to the last digit. The C kernel repeats these rules.
"""

import itertools
import math
import sys
from collections.abc import Mapping
from functools import reduce
from typing import NamedTuple, Self

import numpy as np

from thermalblock_rb.arrays import Array, Mask, PerQuery
from thermalblock_rb.online.parameters.expression import Expression
from thermalblock_rb.online.parameters.operations import OPERATIONS

# The allowance for the rounding of one step, relative to its result. It is at least 64 units in
# the last place, where mathematical libraries are off by up to 4.
ROUNDING = 2.0**-46
_UNDERFLOW = sys.float_info.min  # below this, a result has no relative accuracy
_EXACT = ("abs", "min", "max")  # these round nothing
_TURNING_AT_ZERO = ("abs", "cosh", "pow")  # monotone on each side of a first operand of zero
_BELOW_PI = 3.0  # an interval that is narrower holds at most one pole of the tangent


class Enclosed(NamedTuple):
    """A computed value, and two ends between which the true one lies.

    The value is NaN where it is not defined. The ends are NaN where the true value may be
    undefined or without limit. Nothing here is infinite.
    """

    value: Array
    low: Array
    high: Array

    @classmethod
    def exact(cls, value: PerQuery) -> Self:
        """A parameter or a number."""
        array = np.asarray(value, dtype=float)
        return cls(array, array, array)

    @classmethod
    def within(cls, value: PerQuery, bound: PerQuery) -> Self:
        """An output with its bound."""
        array = np.asarray(value, dtype=float)
        return cls._checked(array, _down(array - bound), _up(array + bound))

    @classmethod
    def _checked(cls, value: Array, low: Array, high: Array) -> Self:
        is_defined = np.isfinite(value)
        is_known = is_defined & np.isfinite(low) & np.isfinite(high)
        return cls(_where(is_defined, value), _where(is_known, low), _where(is_known, high))

    def holds_zero(self) -> Mask:
        return (self.low <= 0) & (self.high >= 0)

    def bound(self) -> Array:
        """Of the value's error: infinite if there are no ends, and NaN if there is no value."""
        distance = np.maximum(self.high - self.value, self.value - self.low) * (1 + ROUNDING)
        return _where(~np.isnan(self.value), np.where(np.isnan(distance), np.inf, distance))


def enclosed(expression: Expression, known: Mapping[str, Enclosed]) -> Enclosed:
    """An expression of the `known` names. The caller silences NumPy's floating-point warnings."""
    if isinstance(expression, str):
        return known[expression]
    if not isinstance(expression, tuple):
        return Enclosed.exact(expression)
    return _applied(expression[0], [enclosed(operand, known) for operand in expression[1:]])


def _applied(name: str, operands: list[Enclosed]) -> Enclosed:
    first = operands[0]
    last = operands[-1]
    value = OPERATIONS[name].array(*(operand.value for operand in operands))
    low, high = _between_corners(name, operands)
    # NaN must spread through every operation, but NaN^0 and 1^NaN are 1.
    is_defined = ~np.isnan(first.value) & ~np.isnan(last.value)
    is_known = ~np.isnan(first.low) & ~np.isnan(last.low)
    width = first.high - first.low
    match name:
        case "/":
            is_known = is_known & ~last.holds_zero()
        case "pow":  # a negative base has powers only at single exponents
            is_known = is_known & ((first.low >= 0) | (last.low == last.high))
        case "tan":
            is_known = is_known & (width < _BELOW_PI) & (np.cos(first.low) * np.cos(first.high) > 0)
        case "sin" | "cos":  # these leave their chord by at most half of this
            sag = width * width / 4
            low = np.maximum(low - sag, -1.0)
            high = np.minimum(high + sag, 1.0)
        case "atan2":
            meets_cut = first.holds_zero() & (last.low <= 0)
            half_turn = math.pi * (1 + ROUNDING)
            low = np.where(meets_cut, -half_turn, low)
            high = np.where(meets_cut, half_turn, high)
    return Enclosed._checked(_where(is_defined, value), _where(is_known, low), high)


def _between_corners(name: str, operands: list[Enclosed]) -> tuple[Array, Array]:
    """The least and the largest result at the operands' ends. NaN if one of them is."""
    places = [[operand.low, operand.high] for operand in operands]
    if name in _TURNING_AT_ZERO:
        first = operands[0]
        places[0].append(np.where((first.low < 0) & (first.high > 0), 0.0, first.low))
    results = [OPERATIONS[name].array(*corner) for corner in itertools.product(*places)]
    if name in _EXACT:
        return reduce(np.minimum, results), reduce(np.maximum, results)
    return reduce(np.minimum, map(_down, results)), reduce(np.maximum, map(_up, results))


def _down(x: Array) -> Array:
    """Below what was rounded to `x`. Rounding keeps the sign, so a square stays at 0 or above."""
    lowered: Array = x - (ROUNDING * abs(x) + _UNDERFLOW)
    return np.where(np.signbit(x), lowered, np.maximum(lowered, 0.0))


def _up(x: Array) -> Array:
    return -_down(-x)


def _where(holds: Mask, x: Array) -> Array:
    return np.where(holds, x, np.nan)
