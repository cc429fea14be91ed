"""Linear relations among coefficient functions, as a matter of algebra.

Samples cannot tell: 1 + exp(-(1000 k)^2) equals 1 in floating point nearly everywhere. So they
are evaluated exactly, modulo a large prime, with every function that is not rational taken as
an unknown of its own. A false match has a chance of about the degree over that prime.
"""

import hashlib
import itertools
from fractions import Fraction
from functools import lru_cache

import numpy as np

from thermalblock_rb.arrays import UNIT
from thermalblock_rb.online.parameters.expression import Expression, degree, evaluate, names_in
from thermalblock_rb.online.parameters.ranges import ParameterSpace

_PRIME = 2**1279 - 1
_DIGITS = (
    580  # binary, of a factor's numerator and denominator; a residue has them only if it is one
)
_SPARE_POINTS = 6
_CORNER_NAMES = 10

Relations = dict[int, dict[int, float]]  # {j: {k: c_k}}, where item j is sum_k c_k item k


def proportional(a: Expression, b: Expression) -> bool:
    try:
        return (_value(a, 0) * _value(b, 1) - _value(a, 1) * _value(b, 0)) % _PRIME == 0
    except ValueError:  # a division by zero
        return False


def linear_relations(
    thetas: list[Expression], order: list[int], rank: int, box: ParameterSpace
) -> Relations:
    """Each theta that is a combination of those before it in `order`. About `rank` are not.

    A number within four roundings of a short fraction counts as that fraction.
    """
    count, relations = rank + _SPARE_POINTS, {}
    pivots: list[tuple[int, list[int]]] = []  # a row holds values, then its multiples of the thetas
    for j in order:
        plain = _simplified(thetas[j], box)
        try:
            row = [_value(plain, point) for point in range(count)]
        except ValueError:  # a division by zero
            continue
        row += [int(k == j) for k in range(len(thetas))]
        for place, pivot in pivots:
            if factor := row[place]:
                row = [(x - factor * y) % _PRIME for x, y in zip(row, pivot, strict=True)]
        if any(row[:count]):
            if len(pivots) + 1 < count:  # a spare point is what proves a relation
                place = next(k for k, x in enumerate(row) if x)
                inverse = pow(row[place], -1, _PRIME)
                pivots.append((place, [x * inverse % _PRIME for x in row]))
            continue
        factors = {k: -_fraction(x) for k, x in enumerate(row[count:]) if x and k != j}
        if factors and np.isfinite(list(factors.values())).all():
            relations[j] = factors
    return relations


def _fraction(residue: int) -> float:
    """The fraction with this residue, by Euclid's algorithm; NaN if it is too long."""
    (top, bottom), last = (residue, 1), (_PRIME, 0)
    while top.bit_length() > _DIGITS:
        quotient = last[0] // top
        last, (top, bottom) = (top, bottom), (last[0] - quotient * top, last[1] - quotient * bottom)
    return top / bottom if bottom.bit_length() <= _DIGITS else np.nan


def _simplified(expression: Expression, box: ParameterSpace) -> Expression:
    """With short fractions for numbers, and without `abs` where its operand has one sign."""
    match expression:
        case float():
            short = Fraction(expression).limit_denominator(10**6)
            is_near = abs(short - Fraction(expression)) <= 4 * UNIT * abs(expression)
            return ("/", *map(float, short.as_integer_ratio())) if is_near else expression
        case ("abs", operand) if sign := _sign(operand, box):
            return ("*", sign, _simplified(operand, box))
        case ("pow", base, float() as power) if power.is_integer():
            return ("pow", _simplified(base, box), power)
        case ("+" | "-" | "*" | "/" as name, left, right):
            return (name, _simplified(left, box), _simplified(right, box))
    return expression


def _sign(expression: Expression, box: ParameterSpace) -> float:
    """0 if unknown. What is linear in each parameter has its extremes at corners."""
    ranges = [r for r in box.ranges if r.name in names_in(expression)]
    if len(ranges) > _CORNER_NAMES or any(degree(expression, [r.name]) > 1 for r in ranges):
        return 0.0
    ends = np.transpose(list(itertools.product(*(r.limits for r in ranges))))
    values = evaluate(expression, {r.name: end for r, end in zip(ranges, ends, strict=True)})
    return float(np.all(values > 0)) - float(np.all(values < 0))


@lru_cache(maxsize=4096)
def _value(expression: Expression, point: int) -> int:
    match expression:
        case float():
            top, bottom = expression.as_integer_ratio()
            return top * pow(bottom, -1, _PRIME) % _PRIME
        case ("pow", base, float() as power) if power.is_integer():
            return pow(_value(base, point), int(power), _PRIME)
        case ("+" | "-" | "*" | "/" as sign, left, right):
            x, y = _value(left, point), _value(right, point)
            if sign in "+-":
                return (x + y if sign == "+" else x - y) % _PRIME
            return x * (y if sign == "*" else pow(y, -1, _PRIME)) % _PRIME
    return int.from_bytes(hashlib.sha256(repr((point, expression)).encode()).digest()) % _PRIME
