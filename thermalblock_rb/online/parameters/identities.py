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
# The most bits in a factor's numerator and denominator. Together they have far fewer than the
# prime, so a residue has such a fraction only if it came from one.
_FRACTION_BITS = 580
_SPARE_POINTS = 6  # beyond the rank: a relation is proved by points that did not determine it
_MAX_CORNER_NAMES = 10  # the sign of a function of more parameters is not looked for
# A number this near to a fraction with so small a denominator counts as that fraction.
_MAX_DENOMINATOR = 10**6
_NEAR_FRACTION = 4 * UNIT
_RATIONAL = ("+", "-", "*", "/")

Relations = dict[int, dict[int, float]]  # {j: {k: c_k}}, where item j is sum_k c_k item k


def proportional(a: Expression, b: Expression) -> bool:
    """Whether one is a constant multiple of the other."""
    try:
        return (_value(a, 0) * _value(b, 1) - _value(a, 1) * _value(b, 0)) % _PRIME == 0
    except ValueError:  # a division by zero
        return False


def linear_relations(
    thetas: list[Expression], order: list[int], rank: int, box: ParameterSpace
) -> Relations:
    """Each theta that is a combination of those before it in `order`. About `rank` are not.

    This is Gaussian elimination on their values. A number within four roundings of a short
    fraction counts as that fraction.
    """
    count = rank + _SPARE_POINTS
    relations = {}
    pivots: dict[int, list[int]] = {}  # a row holds values, then its multiples of the thetas
    for j in order:
        plain = _simplified(thetas[j], box)
        try:
            values = [_value(plain, point) for point in range(count)]
        except ValueError:  # a division by zero
            continue
        multiples = [0] * len(thetas)
        multiples[j] = 1
        row = _eliminated(values + multiples, pivots)
        if not any(row[:count]):
            factors = {k: -_fraction(x) for k, x in enumerate(row[count:]) if x and k != j}
            if factors and np.isfinite(list(factors.values())).all():
                relations[j] = factors
        elif len(pivots) + 1 < count:  # one point must stay spare
            column = next(k for k, x in enumerate(row) if x)
            inverse = pow(row[column], -1, _PRIME)
            pivots[column] = [x * inverse % _PRIME for x in row]
    return relations


def _eliminated(row: list[int], pivots: dict[int, list[int]]) -> list[int]:
    """The row, less the multiples of the pivot rows that make it zero in their columns."""
    for column, pivot in pivots.items():
        factor = row[column]
        if factor:
            row = [(x - factor * y) % _PRIME for x, y in zip(row, pivot, strict=True)]
    return row


def _fraction(residue: int) -> float:
    """The fraction with this residue, by Euclid's algorithm; NaN if it is too long."""
    tops = [_PRIME, residue]
    bottoms = [0, 1]
    while tops[1].bit_length() > _FRACTION_BITS:
        quotient = tops[0] // tops[1]
        tops = [tops[1], tops[0] - quotient * tops[1]]
        bottoms = [bottoms[1], bottoms[0] - quotient * bottoms[1]]
    return tops[1] / bottoms[1] if bottoms[1].bit_length() <= _FRACTION_BITS else np.nan


def _simplified(expression: Expression, box: ParameterSpace) -> Expression:
    """With short fractions for numbers, and without `abs` where its operand has one sign."""
    if isinstance(expression, float):
        return _as_short_fraction(expression)
    if not isinstance(expression, tuple):
        return expression
    name = expression[0]
    operands = expression[1:]
    if name in _RATIONAL:
        return (name, *[_simplified(operand, box) for operand in operands])
    if name == "pow" and _whole_number(operands[1]) is not None:
        return (name, _simplified(operands[0], box), operands[1])
    if name == "abs":
        sign = _sign(operands[0], box)
        if sign:
            return ("*", sign, _simplified(operands[0], box))
    return expression


def _as_short_fraction(number: float) -> Expression:
    short = Fraction(number).limit_denominator(_MAX_DENOMINATOR)
    if abs(short - Fraction(number)) <= _NEAR_FRACTION * abs(number):
        return ("/", float(short.numerator), float(short.denominator))
    return number


def _whole_number(expression: Expression) -> int | None:
    return int(expression) if isinstance(expression, float) and expression.is_integer() else None


def _sign(expression: Expression, box: ParameterSpace) -> float:
    """Its sign in all of the box, or 0 if that is not known.

    What is linear in each parameter has its extremes at corners.
    """
    ranges = [r for r in box.ranges if r.name in names_in(expression)]
    if len(ranges) > _MAX_CORNER_NAMES or any(degree(expression, [r.name]) > 1 for r in ranges):
        return 0.0
    ends = np.transpose(list(itertools.product(*(r.limits for r in ranges))))
    values = evaluate(expression, {r.name: end for r, end in zip(ranges, ends, strict=True)})
    if np.all(values > 0):
        return 1.0
    return -1.0 if np.all(values < 0) else 0.0


@lru_cache(maxsize=4096)
def _value(expression: Expression, point: int) -> int:
    """The residue at the pseudo-random point of this number. A division by zero is a ValueError."""
    if isinstance(expression, float):
        top, bottom = expression.as_integer_ratio()
        return top * pow(bottom, -1, _PRIME) % _PRIME
    if isinstance(expression, tuple):
        name = expression[0]
        operands = expression[1:]
        if name in _RATIONAL:
            return _combined(name, _value(operands[0], point), _value(operands[1], point))
        power = _whole_number(operands[1]) if name == "pow" else None
        if power is not None:
            return pow(_value(operands[0], point), power, _PRIME)
    # A parameter, or a function that counts as an unknown.
    return int.from_bytes(hashlib.sha256(repr((point, expression)).encode()).digest()) % _PRIME


def _combined(sign: str, x: int, y: int) -> int:
    match sign:
        case "+":
            return (x + y) % _PRIME
        case "-":
            return (x - y) % _PRIME
        case "*":
            return x * y % _PRIME
    return x * pow(y, -1, _PRIME) % _PRIME
