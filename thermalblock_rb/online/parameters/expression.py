"""Coefficient expressions as data: nested tuples that are parsed, stored and differentiated.

An expression is a float, a parameter's name, or `(operation, *operands)`.
"""

import ast
import math
import operator
import re
from collections.abc import Callable, Collection, Container, Mapping, Sequence
from typing import NamedTuple, TypeAlias, overload

import numpy as np

from thermalblock_rb.arrays import Array, PerQuery
from thermalblock_rb.errors import InputError
from thermalblock_rb.online.parameters.operations import OPERATIONS
from thermalblock_rb.wording import listing, suggest

Expression: TypeAlias = float | str | tuple[str, *tuple["Expression", ...]]

# Limits on what a user or a file gives, so that no recursion over it runs out of stack.
MAX_LENGTH = 2000
MAX_DEPTH = 100

FUNCTIONS = sorted(name for name in OPERATIONS if name.isalnum() and name != "where")
_SIGNS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "pow"}
_WORD = re.compile(r"(?<![\w.])[^\W\d]\w*(?:\[[\d,]+\])?")  # a name, such as k or K[0,1]
_ARITHMETIC = re.compile(r"[A-Za-z0-9\s+\-*/^().,]*")


def times(a: Expression, b: Expression) -> Expression:
    """The product, without a factor of one."""
    if a == 1.0:
        return b
    if b == 1.0:
        return a
    return ("*", a, b)


def names_in(expression: Expression) -> set[str]:
    """The parameters on which it depends, as it is written."""
    if isinstance(expression, tuple):
        return set().union(*map(names_in, expression[1:]))
    return {expression} if isinstance(expression, str) else set()


def degree(expression: Expression, names: Collection[str]) -> float:
    """Its degree as a polynomial in these parameters, as it is written; infinite if it is none."""
    if not isinstance(expression, tuple):
        return 1.0 if expression in names else 0.0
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
    """The expression for a message, with its numbers rounded."""
    if isinstance(expression, str):
        return expression
    if not isinstance(expression, tuple):
        return f"{expression:g}"
    name = expression[0]
    texts = [to_text(operand) for operand in expression[1:]]
    if name.isalnum():
        return f"{name}({', '.join(texts)})"
    return "(" + f" {name} ".join(texts) + ")"


def parse(text: str, names: Collection[str], outputs: Collection[str] = ()) -> Expression:
    """Read arithmetic of the parameters `names` and of `outputs`. It is only parsed, never run."""
    if len(text) > MAX_LENGTH:
        raise InputError(f"an expression may have {MAX_LENGTH} characters, not {len(text)}")
    return _Parser(text, names, outputs).parse()


class _Parser:
    """Has Python parse the text, and converts the syntax tree.

    Python sees the words as w0, w1 and so on. That lets a parameter be called `lambda` or `b[0]`.
    """

    def __init__(self, text: str, names: Collection[str], outputs: Collection[str]) -> None:
        self._text = text
        self._names = names
        self._outputs = outputs
        self._words: list[str] = list(dict.fromkeys(_WORD.findall(text)))

    def parse(self) -> Expression:
        source = _WORD.sub(lambda match: f"w{self._words.index(match.group())}", self._text)
        if not _ARITHMETIC.fullmatch(source):
            raise self._unreadable()
        one_line = " ".join(source.replace("^", "**").split())
        try:
            return self._convert(ast.parse(one_line, mode="eval").body, 0)
        except (SyntaxError, ValueError, OverflowError, RecursionError, MemoryError):
            raise self._unreadable() from None

    def _convert(self, node: ast.expr, depth: int) -> Expression:
        if depth > MAX_DEPTH:
            raise InputError(f"an expression may be nested {MAX_DEPTH} deep")
        match node:
            case ast.Constant(value=int() | float() as value) if math.isfinite(value):
                return float(value)
            case ast.Name():
                return self._named(self._word(node))
            case ast.UnaryOp(op=ast.UAdd(), operand=operand):
                return self._convert(operand, depth + 1)
            case ast.UnaryOp(op=ast.USub(), operand=operand):
                inner = self._convert(operand, depth + 1)
                return -inner if isinstance(inner, float) else ("*", -1.0, inner)
            case ast.BinOp(left=left, op=sign, right=right) if type(sign) in _SIGNS:
                return self._applied(_SIGNS[type(sign)], [left, right], depth)
            case ast.Call(func=ast.Name() as function, args=args, keywords=[]):
                word = self._word(function)
                if word in ("min", "max") and len(args) > 2:
                    return self._applied(word, [args[0], ast.Call(function, args[1:], [])], depth)
                if word in FUNCTIONS and len(args) == OPERATIONS[word].arity:
                    return self._applied(word, args, depth)
        raise self._unreadable()

    def _applied(self, operation: str, operands: list[ast.expr], depth: int) -> Expression:
        return (operation, *[self._convert(operand, depth + 1) for operand in operands])

    def _word(self, node: ast.Name) -> str:
        return self._words[int(node.id[1:])]

    def _named(self, word: str) -> Expression:
        if word in self._names or word in self._outputs:
            return word
        if word == "pi":
            return math.pi
        if self._outputs:
            raise InputError(
                f"unknown name '{word}'{suggest(word, [*self._names, *self._outputs])} in "
                f"'{self._text}'; the parameters are: {listing(list(self._names))}; "
                f"the outputs are: {listing(list(self._outputs))}"
            )
        raise InputError(
            f"unknown parameter '{word}'{suggest(word, self._names)} in '{self._text}'; "
            f"the parameters are: {', '.join(self._names) or 'none'}"
        )

    def _unreadable(self) -> InputError:
        names = "parameters, outputs" if self._outputs else "parameters"
        allowed = f"use numbers, {names}, + - * / ^ and {', '.join(FUNCTIONS)}"
        return InputError(f"cannot read '{self._text}' as arithmetic: {allowed}")


def from_json(data: object, names: Container[str], depth: int = 0) -> Expression:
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


_Point = Sequence[PerQuery] | Array  # the value of each parameter


def compile_expression(
    expression: Expression, names: Sequence[str], *, arrays: bool
) -> Callable[[_Point], PerQuery]:
    """A function of the parameters' values in the order of `names`: floats, or else arrays."""
    if isinstance(expression, str):
        return operator.itemgetter(names.index(expression))
    if not isinstance(expression, tuple):
        return lambda values: expression
    operation = OPERATIONS[expression[0]]
    function = operation.array if arrays else operation.scalar
    parts = [compile_expression(operand, names, arrays=arrays) for operand in expression[1:]]
    if len(parts) == 2:  # the common case, without the cost of a list
        first, second = parts
        return lambda values: function(first(values), second(values))
    return lambda values: function(*[part(values) for part in parts])


@overload
def evaluate(expression: Expression, values: Mapping[str, float]) -> float: ...


@overload
def evaluate(expression: Expression, values: Mapping[str, PerQuery]) -> PerQuery: ...


def evaluate(expression: Expression, values: Mapping[str, PerQuery]) -> PerQuery:
    """The value for numbers or arrays; NaN or infinite where it is not defined.

    An expression without parameters gives one number, also for arrays.
    """
    function = compile_expression(expression, list(values), arrays=True)
    with np.errstate(all="ignore"):
        return function(list(values.values()))


def differentiate(expression: Expression, values: Mapping[str, PerQuery], name: str) -> PerQuery:
    """The partial derivative with respect to the parameter `name`, by the chain rule."""
    if not isinstance(expression, tuple) or name not in names_in(expression):
        return 1.0 if expression == name else 0.0
    operation = OPERATIONS[expression[0]]
    operands = expression[1:]
    inner = [np.asarray(evaluate(operand, values)) for operand in operands]
    total: PerQuery = 0.0
    with np.errstate(all="ignore"):
        partials = operation.partials(operation.array(*inner), *inner)
        for partial, operand in zip(partials, operands, strict=True):
            if name in names_in(operand):
                # An operand that does not matter may have an infinite slope.
                slope = differentiate(operand, values, name)
                total = total + np.where(partial == 0, 0.0, partial * slope)
    return total


class Rounded(NamedTuple):
    """A computed value, and how far rounding can have moved it, in units of round-off."""

    value: Array
    error: PerQuery


def rounding_of(expression: Expression, values: Mapping[str, PerQuery]) -> PerQuery:
    """How far the rounding of its steps can move the value, in units of round-off."""
    return with_rounding(expression, values, inputs=0.0).error


def with_rounding(
    expression: Expression, values: Mapping[str, PerQuery], *, inputs: float
) -> Rounded:
    """A running error analysis, where each of `values` is off by `inputs` roundings already."""
    if isinstance(expression, str):
        given = np.asarray(values[expression])
        return Rounded(given, inputs * abs(given))
    if not isinstance(expression, tuple):
        return Rounded(np.asarray(expression, dtype=float), 0.0)
    operation = OPERATIONS[expression[0]]
    operands = [with_rounding(operand, values, inputs=inputs) for operand in expression[1:]]
    inner = [operand.value for operand in operands]
    inherited: PerQuery = 0.0
    with np.errstate(all="ignore"):
        value = operation.array(*inner)
        for partial, operand in zip(operation.partials(value, *inner), operands, strict=True):
            passed = abs(np.multiply(partial, operand.error))
            inherited = inherited + np.nan_to_num(passed, posinf=0.0)
        return Rounded(value, abs(value) + inherited)
