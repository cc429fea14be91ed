"""The operations that a coefficient expression may hold, with their derivatives."""

import math
import operator
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from thermalblock_rb.arrays import Array, Mask, PerQuery


class Operation(NamedTuple):
    """One function, in the forms that evaluation and differentiation need."""

    arity: int
    scalar: Callable[..., float]  # the quickest for floats; it may raise outside its domain
    array: Callable[..., Array]  # gives NaN there
    partials: Callable[..., tuple[PerQuery, ...]]  # by each operand, from (result, *operands)


def _comparison(test: Callable[..., Mask]) -> Operation:
    """One where the test holds, and zero elsewhere."""
    return Operation(
        2,
        lambda a, b: 1.0 if test(a, b) else 0.0,
        lambda a, b: _indicator(test(a, b)),
        lambda y, a, b: (0.0, 0.0),
    )


def _indicator(holds: Mask) -> Array:
    return np.where(holds, 1.0, 0.0)


# The C kernel numbers the operations in this order.
OPERATIONS: dict[str, Operation] = {
    "+": Operation(2, operator.add, np.add, lambda y, a, b: (1.0, 1.0)),
    "-": Operation(2, operator.sub, np.subtract, lambda y, a, b: (1.0, -1.0)),
    "*": Operation(2, operator.mul, np.multiply, lambda y, a, b: (b, a)),
    "/": Operation(2, operator.truediv, np.divide, lambda y, a, b: (1 / b, -y / b)),
    "pow": Operation(2, math.pow, np.power, lambda y, a, b: (b * a ** (b - 1), y * np.log(a))),
    "sqrt": Operation(1, math.sqrt, np.sqrt, lambda y, a: (0.5 / y,)),
    "exp": Operation(1, math.exp, np.exp, lambda y, a: (y,)),
    "log": Operation(1, math.log, np.log, lambda y, a: (1 / a,)),
    "sin": Operation(1, math.sin, np.sin, lambda y, a: (np.cos(a),)),
    "cos": Operation(1, math.cos, np.cos, lambda y, a: (-np.sin(a),)),
    "tan": Operation(1, math.tan, np.tan, lambda y, a: (1 + y * y,)),
    "sinh": Operation(1, math.sinh, np.sinh, lambda y, a: (np.cosh(a),)),
    "cosh": Operation(1, math.cosh, np.cosh, lambda y, a: (np.sinh(a),)),
    "tanh": Operation(1, math.tanh, np.tanh, lambda y, a: (1 - y * y,)),
    "asin": Operation(1, math.asin, np.arcsin, lambda y, a: (1 / np.sqrt(1 - a * a),)),
    "acos": Operation(1, math.acos, np.arccos, lambda y, a: (-1 / np.sqrt(1 - a * a),)),
    "atan": Operation(1, math.atan, np.arctan, lambda y, a: (1 / (1 + a * a),)),
    "atan2": Operation(
        2, math.atan2, np.arctan2, lambda y, a, b: (b / (a * a + b * b), -a / (a * a + b * b))
    ),
    "erf": Operation(
        1,
        math.erf,
        np.vectorize(math.erf, otypes=[float]),
        lambda y, a: (2 / math.sqrt(math.pi) * np.exp(-a * a),),
    ),
    "abs": Operation(1, abs, np.abs, lambda y, a: (np.sign(a),)),
    "min": Operation(2, min, np.minimum, lambda y, a, b: (_indicator(a <= b), _indicator(a > b))),
    "max": Operation(2, max, np.maximum, lambda y, a, b: (_indicator(a >= b), _indicator(a < b))),
    "<": _comparison(operator.lt),
    "<=": _comparison(operator.le),
    "==": _comparison(operator.eq),
    "where": Operation(
        3, lambda c, a, b: a if c else b, np.where, lambda y, c, a, b: (0.0, c, 1 - c)
    ),
}
