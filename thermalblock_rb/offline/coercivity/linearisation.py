"""Coefficient functions on cells of the box, each as a linear function and a remainder.

The remainder shrinks with the square of a cell's size, where an interval shrinks with its size.
"""

from collections import Counter
from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from thermalblock_rb.arrays import UNIT, Array, Mask, PerQuery
from thermalblock_rb.online.parameters.enclosure import Interval, enclose
from thermalblock_rb.online.parameters.expression import Expression, parse
from thermalblock_rb.online.parameters.operations import OPERATIONS

_ROUNDING = 16 * UNIT  # of each step's size: for its own sums, and for those of a query
_SECOND_DERIVATIVES = {
    name: parse(text, ["x"])
    for name, text in {
        "sqrt": "-0.25 / x^1.5",
        "exp": "exp(x)",
        "log": "-1 / x^2",
        "sin": "-sin(x)",
        "cos": "-cos(x)",
        "tan": "2 * tan(x) / cos(x)^2",
        "sinh": "sinh(x)",
        "cosh": "cosh(x)",
        "tanh": "-2 * tanh(x) / cosh(x)^2",
        "asin": "x / (1 - x^2)^1.5",
        "acos": "-x / (1 - x^2)^1.5",
        "atan": "-2 * x / (1 + x^2)^2",
    }.items()
}


class Linear(NamedTuple):
    """centre + slopes . t, give or take `remainder`, where t in [-1, 1]^p is the place in a cell.

    The remainder is not finite where nothing is known.
    """

    centre: Array  # [cell]
    slopes: Array  # [p, cell]
    remainder: Array  # [cell]

    @property
    def radius(self) -> Array:
        radius: Array = abs(self.slopes).sum(axis=0) + self.remainder
        return radius

    @property
    def interval(self) -> Interval:
        radius = self.radius
        return Interval(self.centre - radius, self.centre + radius)

    def scaled(self, factor: PerQuery) -> "Linear":
        return Linear(factor * self.centre, factor * self.slopes, np.abs(factor) * self.remainder)

    def plus(self, other: "Linear") -> "Linear":
        return Linear(*(own + others for own, others in zip(self, other, strict=True)))

    def times(self, other: "Linear") -> "Linear":
        slopes = self.centre * other.slopes + other.centre * self.slopes
        # Each t_p^2 lies in [0, 1], so half of its part is known.
        squares = self.slopes * other.slopes / 2
        remainder = abs(self.centre) * other.remainder + abs(other.centre) * self.remainder
        remainder += self.radius * other.radius - abs(squares).sum(axis=0)
        return Linear(self.centre * other.centre + squares.sum(axis=0), slopes, remainder)

    def replaced(self, where: Mask, other: "Linear") -> "Linear":
        return Linear(*(np.where(where, new, own) for own, new in zip(self, other, strict=True)))


class Linearisation:
    """Linearises expressions on the cells between the rows of `low` and `high`."""

    def __init__(self, names: Sequence[str], low: Array, high: Array) -> None:
        self._zeros = np.zeros(len(low))
        self._no_slopes = np.zeros(low.T.shape)
        self._known: dict[Expression, Linear] = {}
        for p, name in enumerate(names):
            slopes = self._no_slopes.copy()
            slopes[p] = (high[:, p] - low[:, p]) / 2
            self._known[name] = _rounded(Linear((low[:, p] + high[:, p]) / 2, slopes, self._zeros))

    def __call__(self, expression: Expression) -> Linear:
        known = self._known.get(expression)
        if known is not None:
            return known
        if not isinstance(expression, tuple):
            return Linear(self._zeros + float(expression), self._no_slopes, self._zeros)
        with np.errstate(all="ignore"):
            if expression[0] in ("*", "/"):
                result = self._cancelled(expression)
                is_unknown = ~np.isfinite(result.remainder)
                if is_unknown.any():
                    plain = self._applied(expression[0], expression[1:])
                    result = result.replaced(is_unknown, plain)
            else:
                result = self._applied(expression[0], expression[1:])
            result = _rounded(result)
        self._known[expression] = result
        return result

    def _cancelled(self, product: Expression) -> Linear:
        """With equal factors taken together. A pull-back has many, as in |w h| / w / w."""
        powers: Counter[Expression] = Counter()
        scale = self._collect(product, 1, powers)
        parts = [self(x if n == 1 else ("pow", x, float(n))) for x, n in powers.items() if n]
        return reduce(lambda x, y: _rounded(x.times(y)), parts or [self(1.0)]).scaled(scale)

    def _collect(self, product: Expression, power: int, powers: Counter[Expression]) -> PerQuery:
        """Counts the factors, and returns the rest: numbers, and the signs that `abs` adds.

        That is NaN where such a sign may change.
        """
        match product:
            case float() if product:
                return product**power
            case ("*" | "/" as name, first, second):
                scale = self._collect(first, power, powers)
                return scale * self._collect(second, power if name == "*" else -power, powers)
            case ("abs", inner):
                x = self(inner)
                signs = np.where(x.interval.holds_zero(), np.nan, np.sign(x.centre))
                return signs * self._collect(inner, power, powers)
        powers[product] += power
        return 1.0

    def _applied(self, name: str, operands: Sequence[Expression]) -> Linear:
        parts = [self(operand) for operand in operands]
        x = parts[0]
        y = parts[-1]
        match name:
            case "+":
                return x.plus(y)
            case "-":
                return x.plus(y.scaled(-1.0))
            case "*":
                return x.times(y)
            case "/":
                return x.times(self(("pow", operands[1], -1.0)))
        plain = self._from_intervals(name, parts)
        exponent = operands[-1]
        if name == "abs":
            return x.scaled(np.sign(x.centre)).replaced(x.interval.holds_zero(), plain)
        if name == "pow" and isinstance(exponent, float):
            second: Expression = ("*", exponent * (exponent - 1), ("pow", "x", exponent - 2))
        elif name in _SECOND_DERIVATIVES:
            second = _SECOND_DERIVATIVES[name]
        else:
            return plain
        expanded = _taylor(name, parts, second)
        return plain.replaced(expanded.remainder < plain.remainder, expanded)

    def _from_intervals(self, name: str, parts: list[Linear]) -> Linear:
        """Without slopes, which serves for any operation."""
        box = {str(k): part.interval for k, part in enumerate(parts)}
        low, high = enclose((name, *box), box)
        return Linear((low + high) / 2, self._no_slopes, (high - low) / 2)


def _taylor(name: str, parts: list[Linear], second: Expression) -> Linear:
    """Of first order in the first operand, with Lagrange's remainder from the second derivative."""
    operation = OPERATIONS[name]
    x = parts[0]
    centres = [part.centre for part in parts]
    value = operation.array(*centres)
    tangent = x.scaled(np.asarray(operation.partials(value, *centres)[0]))
    curvature = enclose(second, {"x": x.interval})
    low = np.minimum(curvature.low, 0.0) * x.radius**2 / 2
    high = np.maximum(curvature.high, 0.0) * x.radius**2 / 2
    return Linear(value + (low + high) / 2, tangent.slopes, tangent.remainder + (high - low) / 2)


def _rounded(x: Linear) -> Linear:
    return x._replace(remainder=x.remainder + _ROUNDING * (abs(x.centre) + x.radius))
