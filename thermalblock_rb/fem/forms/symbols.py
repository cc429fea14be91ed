"""Between UFL scalars that hold only Constants, and coefficient expressions."""

import operator
from collections.abc import Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from ufl import classes
from ufl.algorithms import expand_indices
from ufl.core.expr import Expr

from thermalblock_rb.errors import InputError
from thermalblock_rb.fem.real_types import Constant
from thermalblock_rb.online.parameters.expression import (
    FUNCTIONS,
    Expression,
    evaluate,
    names_in,
    times,
)

# For each Constant that varies, the expression of each component in row-major order.
Symbols = Mapping[Expr, list[Expression]]

_SIGNS = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}
_OTHERS = {"pow": pow, "log": ufl.ln, "abs": abs, "min": ufl.min_value, "max": ufl.max_value}
_TO_UFL: dict[str, Any] = {name: getattr(ufl, name, None) for name in FUNCTIONS} | _SIGNS | _OTHERS
_FROM_UFL = {name.capitalize(): name for name in FUNCTIONS}
_FROM_UFL |= {"Division": "/", "Power": "pow", "Ln": "log", "MinValue": "min", "MaxValue": "max"}
_FROM_UFL |= {"LT": "<", "LE": "<=", "EQ": "==", "Conditional": "where"}
_FROM_UFL |= {"AndCondition": "min", "OrCondition": "max"}


def to_ufl(expression: Expression, constants: Mapping[str, Constant]) -> Any:
    """The expression in terms of the named Constants; a float if it has none."""
    if isinstance(expression, str):
        return constants[expression]
    if not isinstance(expression, tuple) or not names_in(expression):
        return float(evaluate(expression, {}))
    return _TO_UFL[expression[0]](*(to_ufl(operand, constants) for operand in expression[1:]))


def shaped(entries: Sequence[Any], shape: tuple[int, ...]) -> Any:
    """The UFL scalar or tensor with these entries in row-major order."""
    if not shape:
        return entries[0]
    size = len(entries) // shape[0]
    return ufl.as_tensor([shaped(entries[k * size :][:size], shape[1:]) for k in range(shape[0])])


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


def from_ufl(scalar: Expr, symbols: Symbols) -> Expression:
    """A lowered UFL scalar as an expression. Constants that are no symbols give their value."""

    def convert(node: Expr) -> Expression:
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

    def component(tensor: Expr, index: tuple[int, ...]) -> Expression:
        if isinstance(tensor, classes.Identity):
            return float(index[0] == index[1])
        if tensor in symbols:
            place = int(np.ravel_multi_index(index, tensor.ufl_shape)) if index else 0
            return symbols[tensor][place]
        if not isinstance(tensor, fem.Constant):
            raise InputError(f"a coefficient may hold only Constants, not {tensor}")
        return float(tensor.value[index])

    return convert(expand_indices(scalar))
