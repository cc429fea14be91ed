"""Between UFL scalars that hold only Constants, and coefficient expressions."""

import operator
from collections.abc import Mapping
from functools import reduce
from typing import Any

import numpy as np
import ufl
from ufl import classes
from ufl.algorithms import expand_indices

from thermalblock_rb.errors import InputError
from thermalblock_rb.online.expression import Expression, evaluate, names_in, times

# For each Constant that varies, the expression of each component in row-major order.
Symbols = Mapping[Any, list[Expression]]

_FUNCTIONS = ("sqrt", "exp", "sin", "cos", "tan", "sinh", "cosh", "tanh", "asin", "acos", "atan",
              "atan2", "erf")  # fmt: skip
_TO_UFL = {name: getattr(ufl, name) for name in _FUNCTIONS} | {
    "+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv,
    "pow": operator.pow, "log": ufl.ln, "abs": abs, "min": ufl.min_value, "max": ufl.max_value,
}  # fmt: skip
_FROM_UFL = {name.capitalize(): name for name in _FUNCTIONS} | {
    "Division": "/", "Power": "pow", "Ln": "log", "Abs": "abs", "MinValue": "min",
    "MaxValue": "max", "LT": "<", "LE": "<=", "EQ": "==", "Conditional": "where",
    "AndCondition": "min", "OrCondition": "max",
}  # fmt: skip


def to_ufl(expression: Expression, constants: Mapping[str, Any]) -> Any:
    """The expression in terms of the named Constants; a float if it has none."""
    if isinstance(expression, str):
        return constants[expression]
    if not isinstance(expression, tuple) or not names_in(expression):
        return float(evaluate(expression, {}))
    return _TO_UFL[expression[0]](*(to_ufl(operand, constants) for operand in expression[1:]))


def product(*factors: Expression) -> Expression:
    """The product in one order, whatever the order in which UFL holds the factors."""

    def flat(factor: Expression) -> list[Expression]:
        is_product = isinstance(factor, tuple) and factor[0] == "*"
        return [*flat(factor[1]), *flat(factor[2])] if is_product else [factor]  # type: ignore[index]

    return folded(reduce(times, sorted((f for factor in factors for f in flat(factor)), key=repr)))


def folded(expression: Expression) -> Expression:
    match expression:
        case ("*", 0.0, _) | ("*", _, 0.0) | ("/", 0.0, _):
            return 0.0
        case ("+", 0.0, other) | ("+", other, 0.0):
            return folded(other)
    return expression if names_in(expression) else float(evaluate(expression, {}))


def from_ufl(scalar: Any, symbols: Symbols) -> Expression:
    """A lowered UFL scalar as an expression. Constants that are no symbols give their value."""

    def convert(node: Any) -> Expression:
        kind = type(node).__name__
        if isinstance(node, classes.ScalarValue | classes.Zero):
            return float(node)
        if isinstance(node, classes.Constant):
            return component(node, ())
        if isinstance(node, classes.Indexed):
            tensor, index = node.ufl_operands
            return component(tensor, tuple(int(i) for i in index))
        if isinstance(node, classes.Variable | classes.Restricted):
            return convert(node.ufl_operands[0])
        if kind not in (*_FROM_UFL, "Sum", "Product", "GT", "GE", "NE", "NotCondition"):
            raise InputError(
                f"a coefficient may hold only Constants and elementary functions, not {kind}"
            )
        operands = [convert(operand) for operand in node.ufl_operands]
        match kind:
            case "Product":
                return product(*operands)
            case "Sum":
                return folded(("+", *sorted(operands, key=repr)))
            case "GT" | "GE":
                return folded(("<" if kind == "GT" else "<=", *reversed(operands)))
            case "NE":
                return folded(("-", 1.0, ("==", *operands)))
            case "NotCondition":
                return folded(("-", 1.0, *operands))
        return folded((_FROM_UFL[kind], *operands))

    def component(tensor: Any, index: tuple[int, ...]) -> Expression:
        if isinstance(tensor, classes.Identity):
            return float(index[0] == index[1])
        if not isinstance(tensor, classes.Constant):
            raise InputError(f"a coefficient may hold only Constants, not {tensor}")
        if tensor not in symbols:
            return float(tensor.value[index])
        return symbols[tensor][int(np.ravel_multi_index(index, tensor.ufl_shape)) if index else 0]

    return convert(expand_indices(scalar))
