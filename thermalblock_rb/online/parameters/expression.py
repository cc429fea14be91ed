"""Coefficient expressions as data: nested tuples that are parsed, stored and differentiated.

An expression is a float, a parameter's name, or `(operation, *operands)`.
"""

import ast
import math
import operator
import re
from collections.abc import Callable, Collection, Container, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from thermalblock_rb.errors import InputError
from thermalblock_rb.wording import suggest

Expression: TypeAlias = float | str | tuple[Any, ...]

MAX_LENGTH = 2000
MAX_DEPTH = 100


class Operation(NamedTuple):
    arity: int
    scalar: Callable[..., Any]
    array: Callable[..., Any]
    partials: Callable[..., tuple[Any, ...]]  # of (result, *operands)


def _comparison(test: Callable[[Any, Any], Any]) -> Operation:
    def indicator(a: Any, b: Any) -> Any:
        return 1.0 * test(a, b)

    return Operation(2, indicator, indicator, lambda y, a, b: (0.0, 0.0))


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
    "min": Operation(2, min, np.minimum, lambda y, a, b: (1.0 * (a <= b), 1.0 * (a > b))),
    "max": Operation(2, max, np.maximum, lambda y, a, b: (1.0 * (a >= b), 1.0 * (a < b))),
    "<": _comparison(operator.lt),
    "<=": _comparison(operator.le),
    "==": _comparison(operator.eq),
    "where": Operation(
        3, lambda c, a, b: a if c else b, np.where, lambda y, c, a, b: (0.0, c, 1 - c)
    ),
}
FUNCTIONS = sorted(name for name in OPERATIONS if name.isalnum() and name != "where")
_SIGNS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "pow"}
_WORD = re.compile(r"(?<![\w.])[^\W\d]\w*(?:\[[\d,]+\])?")


def times(a: Expression, b: Expression) -> Expression:
    return b if a == 1.0 else a if b == 1.0 else ("*", a, b)


def names_in(expression: Expression) -> set[str]:
    if isinstance(expression, tuple):
        return set().union(*map(names_in, expression[1:]))
    return {expression} if isinstance(expression, str) else set()


def degree(expression: Expression, names: Collection[str]) -> float:
    """As a polynomial in these parameters, as it is written; infinite if it is none."""
    if not isinstance(expression, tuple):
        return float(expression in names)
    degrees = [degree(operand, names) for operand in expression[1:]]
    match expression[0]:
        case "*":
            return sum(degrees)
        case "+" | "-":
            return max(degrees)
        case "/" if not degrees[1]:
            return degrees[0]
        case "where" if not degrees[0]:
            return max(degrees)
    return math.inf if any(degrees) else 0.0


def to_text(expression: Expression) -> str:
    if not isinstance(expression, tuple):
        return expression if isinstance(expression, str) else f"{expression:g}"
    name, *operands = expression
    texts = [to_text(operand) for operand in operands]
    return f"{name}({', '.join(texts)})" if name.isalnum() else f"({f' {name} '.join(texts)})"


def parse(text: str, names: Collection[str]) -> Expression:
    """Read arithmetic of the parameters `names`. The text is only parsed, never run."""
    if len(text) > MAX_LENGTH:
        raise InputError(f"an expression may have {MAX_LENGTH} characters, not {len(text)}")
    # Numbering the words lets a parameter be called `lambda` or `b[0]`.
    words = list(dict.fromkeys(_WORD.findall(text)))
    source = _WORD.sub(lambda match: f"w{words.index(match.group())}", text)
    allowed = f"use numbers, parameters, + - * / ^ and {', '.join(FUNCTIONS)}"
    unreadable = InputError(f"cannot read '{text}' as arithmetic: {allowed}")

    def convert(node: ast.expr, depth: int) -> Expression:
        if depth > MAX_DEPTH:
            raise InputError(f"an expression may be nested {MAX_DEPTH} deep")
        match node:
            case ast.Constant(value=int() | float() as value) if math.isfinite(value):
                return float(value)
            case ast.Name(id=label):
                word = words[int(label[1:])]
                if word in names or word == "pi":
                    return word if word in names else math.pi
                raise InputError(
                    f"unknown parameter '{word}'{suggest(word, names)} in '{text}'; "
                    f"the parameters are: {', '.join(names) or 'none'}"
                )
            case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign, operand=operand):
                inner = convert(operand, depth + 1)
                if isinstance(sign, ast.UAdd):
                    return inner
                return -inner if isinstance(inner, float) else ("*", -1.0, inner)
            case ast.BinOp(left=left, op=sign, right=right) if type(sign) in _SIGNS:
                return (_SIGNS[type(sign)], convert(left, depth + 1), convert(right, depth + 1))
            case ast.Call(func=ast.Name(id=label), args=args, keywords=[]):
                word = words[int(label[1:])]
                if word in ("min", "max") and len(args) > 2:
                    rest = ast.Call(node.func, args[1:], [])
                    return (word, convert(args[0], depth + 1), convert(rest, depth + 1))
                if word in FUNCTIONS and len(args) == OPERATIONS[word].arity:
                    return (word, *(convert(arg, depth + 1) for arg in args))
        raise unreadable

    if not re.fullmatch(r"[A-Za-z0-9\s+\-*/^().,]*", source):
        raise unreadable
    try:
        tree = ast.parse(" ".join(source.replace("^", "**").split()), mode="eval")
        return convert(tree.body, 0)
    except (SyntaxError, ValueError, OverflowError, RecursionError, MemoryError):
        raise unreadable from None


def from_json(data: Any, names: Container[str], depth: int = 0) -> Expression:
    """Check an expression that was stored as nested lists; raises ValueError if it is none."""
    if depth > MAX_DEPTH:
        raise ValueError(f"a coefficient is nested more than {MAX_DEPTH} deep")
    match data:
        case float() | int() if math.isfinite(data):
            return float(data)
        case str() if data in names:
            return data
        case [str() as name, *operands] if (
            name in OPERATIONS and len(operands) == OPERATIONS[name].arity
        ):
            return (name, *(from_json(operand, names, depth + 1) for operand in operands))
    raise ValueError(f"not a coefficient: {str(data)[:60]}")


def compile_expression(
    expression: Expression, names: Sequence[str], *, arrays: bool
) -> Callable[[Any], Any]:
    """A function of the parameters' values in the order of `names`: floats, or else arrays."""
    if isinstance(expression, str):
        return operator.itemgetter(names.index(expression))
    if not isinstance(expression, tuple):
        return lambda values: expression
    operation = OPERATIONS[expression[0]]
    function = operation.array if arrays else operation.scalar
    parts = [compile_expression(operand, names, arrays=arrays) for operand in expression[1:]]
    if len(parts) == 2:
        first, second = parts
        return lambda values: function(first(values), second(values))
    return lambda values: function(*[part(values) for part in parts])


def evaluate(expression: Expression, values: Mapping[str, Any]) -> Any:
    """The value for numbers or arrays; NaN or infinite where it is not defined."""
    with np.errstate(all="ignore"):
        return compile_expression(expression, list(values), arrays=True)(list(values.values()))


def differentiate(expression: Expression, values: Mapping[str, Any], name: str) -> Any:
    """The partial derivative with respect to the parameter `name`."""
    if not isinstance(expression, tuple) or name not in names_in(expression):
        return float(expression == name)
    operation, operands = OPERATIONS[expression[0]], expression[1:]
    inner = [np.asarray(evaluate(operand, values)) for operand in operands]
    with np.errstate(all="ignore"):
        partials = operation.partials(operation.array(*inner), *inner)
        return sum(
            np.where(partial == 0, 0.0, partial * differentiate(operand, values, name))
            for partial, operand in zip(partials, operands, strict=True)
            if name in names_in(operand)
        )


def rounding_of(expression: Expression, values: Mapping[str, Any]) -> Any:
    """How far the rounding of its steps can move the value, in units of round-off."""
    return with_rounding(expression, values, inputs=0.0)[1]


def with_rounding(
    expression: Expression, values: Mapping[str, Any], *, inputs: float
) -> tuple[Any, Any]:
    """The value and that figure, where each of `values` is off by `inputs` roundings already."""
    if isinstance(expression, str):
        return np.asarray(values[expression]), inputs * abs(values[expression])
    if not isinstance(expression, tuple):
        return np.float64(expression), 0.0
    operation = OPERATIONS[expression[0]]
    parts = (with_rounding(operand, values, inputs=inputs) for operand in expression[1:])
    inner, errors = zip(*parts, strict=True)
    with np.errstate(all="ignore"):
        value = operation.array(*inner)
        passed = map(np.multiply, operation.partials(value, *inner), errors)
        return value, abs(value) + sum(np.nan_to_num(abs(e), posinf=0.0) for e in passed)
