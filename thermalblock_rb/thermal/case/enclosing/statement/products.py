"""Values as sums of numbers, or of arrays, times products of functions of the parameters.

Terms with the same product become one, which keeps the reduced model small.
"""

import math
from collections import Counter
from collections.abc import Container, Mapping, Sequence
from functools import reduce
from typing import NamedTuple

from thermalblock_rb.arrays import PerQuery
from thermalblock_rb.online.parameters.expression import Expression, evaluate, names_in, times


class Product(NamedTuple):
    """The factors above and below the bar. They are sorted, and none is on both sides."""

    above: tuple[Expression, ...] = ()
    below: tuple[Expression, ...] = ()

    def times(self, other: "Product") -> "Product":
        above = Counter(self.above + other.above)
        below = Counter(self.below + other.below)
        return Product(
            *(tuple(sorted(c.elements(), key=repr)) for c in (above - below, below - above))
        )

    def over(self, other: "Product") -> "Product":
        return self.times(Product(other.below, other.above))

    def expression(self, number: float = 1.0) -> Expression:
        above = reduce(times, [float(number), *self.above])
        return ("/", above, reduce(times, self.below)) if self.below else above


ONE = Product()
Sum = dict[Product, PerQuery]


def factored(expression: Expression) -> tuple[float, Product]:
    """A function of the parameters, as a number times a product."""
    if not names_in(expression):
        return float(evaluate(expression, {})), ONE
    if isinstance(expression, tuple) and expression[0] in ("*", "/"):
        (a, first), (b, second) = map(factored, expression[1:])
        if expression[0] == "*":
            return a * b, first.times(second)
        return a / b, first.over(second)
    return 1.0, Product((expression,))


def factored_positive(expression: Expression) -> tuple[float, Product]:
    """The same for a positive function, with both parts positive."""
    number, product = factored(expression)
    return (number, product) if number > 0 else (1.0, Product((expression,)))


def summed(terms: Sequence[Expression]) -> Expression:
    """In pairs, so that many terms do not nest deeply."""
    if len(terms) < 2:
        return terms[0] if terms else 0.0
    half = len(terms) // 2
    return ("+", summed(terms[:half]), summed(terms[half:]))


def degree_in(expression: Expression, axes: Container[str]) -> float:
    """As a polynomial of the position, as it is written; infinite if it is none."""
    if not isinstance(expression, tuple):
        return 1.0 if isinstance(expression, str) and expression in axes else 0.0
    degrees = [degree_in(operand, axes) for operand in expression[1:]]
    match expression[0]:
        case "+" | "-":
            return max(degrees)
        case "*":
            return sum(degrees)
        case "/" if not degrees[1]:
            return degrees[0]
        case "pow" if (power := _whole_power(expression)) and degrees[0]:
            return degrees[0] * power
    return math.inf if any(degrees) else 0.0


def expanded(expression: Expression, axes: Mapping[str, Sum]) -> Sum:
    """A polynomial of the position, whose coordinates are `axes`."""
    if isinstance(expression, str) and expression in axes:
        return axes[expression]
    if isinstance(expression, tuple) and names_in(expression):
        name = expression[0]
        operands = expression[1:]
        if name in ("+", "-"):
            first, second = (expanded(operand, axes) for operand in operands)
            return added(first, multiplied(second, {ONE: 1.0 if name == "+" else -1.0}))
        # Products of sums of parameters stay as they are, since they would have many terms.
        is_local = degree_in(expression, axes) > 0
        has_number = not all(map(names_in, operands))
        if name == "*" and (is_local or has_number):
            return multiplied(*(expanded(operand, axes) for operand in operands))
        if name == "/" and (is_local or has_number):
            number, product = factored(operands[1])
            return multiplied(expanded(operands[0], axes), {ONE.over(product): 1 / number})
        if name == "pow" and is_local:
            return reduce(multiplied, [expanded(operands[0], axes)] * _whole_power(expression))
    number, product = factored(expression)
    return {product: number} if number else {}


def added(first: Sum, second: Sum) -> Sum:
    return first | {key: first.get(key, 0.0) + value for key, value in second.items()}


def multiplied(first: Sum, second: Sum) -> Sum:
    result: Sum = {}
    for key, value in first.items():
        result = added(result, {key.times(own): value * x for own, x in second.items()})
    return result


def _whole_power(expression: Expression) -> int:
    """The exponent of a power, if that is a positive whole number, and else 0."""
    assert isinstance(expression, tuple)
    exponent = expression[-1]
    if isinstance(exponent, float) and exponent > 0 and exponent.is_integer():
        return int(exponent)
    return 0
