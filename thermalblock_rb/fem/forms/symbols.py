"""Between UFL scalars that hold only Constants, and coefficient expressions."""

import operator
from collections.abc import Callable, Mapping, Sequence
from functools import reduce

import numpy as np
import ufl
from dolfinx import fem
from ufl import classes
from ufl.algorithms import expand_indices
from ufl.core.expr import Expr

from thermalblock_rb.errors import InputError
from thermalblock_rb.fem.real_types import Constant
from thermalblock_rb.fem.ufl_nodes import Scalar, as_expr, operands_of
from thermalblock_rb.online.parameters.expression import (
    FUNCTIONS,
    Expression,
    evaluate,
    names_in,
    times,
)

# For each Constant that varies, the expression of each component in row-major order.
Symbols = Mapping[Expr, list[Expression]]

_TO_UFL: dict[str, Callable[..., Scalar]] = {
    **{name: getattr(ufl, name) for name in FUNCTIONS if hasattr(ufl, name)},
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "pow": operator.pow,
    "log": ufl.ln,
    "abs": abs,
    "min": ufl.min_value,
    "max": ufl.max_value,
}
# The operation for each class of UFL that has one. Conditions have the values 0 and 1.
_FROM_UFL = {
    **{name.capitalize(): name for name in FUNCTIONS},
    "Division": "/",
    "Power": "pow",
    "Ln": "log",
    "MinValue": "min",
    "MaxValue": "max",
    "LT": "<",
    "LE": "<=",
    "EQ": "==",
    "Conditional": "where",
    "AndCondition": "min",
    "OrCondition": "max",
}
# Those that are sorted first, or written with other operations.
_REWRITTEN = ("Sum", "Product", "GT", "GE", "NE", "NotCondition")


def to_ufl(expression: Expression, constants: Mapping[str, Constant]) -> Scalar:
    """The expression in terms of the named Constants; a float if it has none."""
    if isinstance(expression, str):
        return constants[expression]
    if not isinstance(expression, tuple) or not names_in(expression):
        return float(evaluate(expression, {}))
    return _TO_UFL[expression[0]](*(to_ufl(operand, constants) for operand in expression[1:]))


def shaped(entries: Sequence[Scalar], shape: tuple[int, ...]) -> Expr:
    """The UFL scalar or tensor with these entries in row-major order."""
    if not shape:
        return as_expr(entries[0])
    size = len(entries) // shape[0]
    rows = [shaped(entries[k * size : (k + 1) * size], shape[1:]) for k in range(shape[0])]
    return as_expr(ufl.as_tensor(rows))


def product(*factors: Expression) -> Expression:
    """The product in one order, whatever the order in which UFL holds the factors."""
    flat = [inner for factor in factors for inner in _factors_of(factor)]
    return folded(reduce(times, sorted(flat, key=repr)))


def _factors_of(expression: Expression) -> list[Expression]:
    if not isinstance(expression, tuple) or expression[0] != "*":
        return [expression]
    return [factor for operand in expression[1:] for factor in _factors_of(operand)]


def folded(expression: Expression) -> Expression:
    """Without a zero operand, and as a number if it holds no parameter."""
    match expression:
        case ("*", 0.0, _) | ("*", _, 0.0) | ("/", 0.0, _):
            return 0.0
        case ("+", 0.0, other) | ("+", other, 0.0):
            return folded(other)
    return expression if names_in(expression) else float(evaluate(expression, {}))


def from_ufl(scalar: Expr, symbols: Symbols) -> Expression:
    """A lowered UFL scalar as an expression. Constants that are no symbols give their value."""
    return _converted(expand_indices(scalar), symbols)


def _converted(node: Expr, symbols: Symbols) -> Expression:
    if isinstance(node, classes.ScalarValue | classes.Zero):
        return float(node)
    if isinstance(node, classes.Constant):
        return _component(node, (), symbols)
    if isinstance(node, classes.Indexed):
        tensor, index = operands_of(node)
        return _component(tensor, tuple(int(i) for i in index), symbols)
    if isinstance(node, classes.Variable | classes.Restricted):
        return _converted(node.ufl_operands[0], symbols)
    kind = type(node).__name__
    if kind not in _FROM_UFL and kind not in _REWRITTEN:
        raise InputError(
            f"a coefficient may hold only Constants and elementary functions, not {kind}"
        )
    return _operation(kind, [_converted(operand, symbols) for operand in node.ufl_operands])


def _operation(kind: str, operands: list[Expression]) -> Expression:
    """What UFL's class of this name computes."""
    match kind:
        case "Product":
            return product(*operands)
        case "Sum":
            return folded(("+", *sorted(operands, key=repr)))
        case "GT":
            return folded(("<", *reversed(operands)))
        case "GE":
            return folded(("<=", *reversed(operands)))
        case "NE":
            return folded(("-", 1.0, ("==", operands[0], operands[1])))
        case "NotCondition":
            return folded(("-", 1.0, operands[0]))
    return folded((_FROM_UFL[kind], *operands))


def _component(tensor: Expr, index: tuple[int, ...], symbols: Symbols) -> Expression:
    if isinstance(tensor, classes.Identity):
        return float(index[0] == index[1])
    if tensor in symbols:
        place = int(np.ravel_multi_index(index, tensor.ufl_shape)) if index else 0
        return symbols[tensor][place]
    if not isinstance(tensor, fem.Constant):
        raise InputError(f"a coefficient may hold only Constants, not {tensor}")
    return float(tensor.value[index])
