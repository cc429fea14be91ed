"""Conditions on the position."""

import re
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from thermalblock_rb.arrays import Array, Mask
from thermalblock_rb.errors import InputError
from thermalblock_rb.online.parameters.expression import (
    MAX_DEPTH,
    MAX_LENGTH,
    Expression,
    evaluate,
    names_in,
    parse,
)
from thermalblock_rb.thermal.case.entries.document import Entry
from thermalblock_rb.thermal.case.entries.values import AXES, RADIUS_AND_AXIS

CONDITION = 'a condition in quotes, such as "x > 0.2 and y < 0.5"'

_COMPARISON = r"<=|>=|==|<|>"


class Comparison(NamedTuple):
    """`difference`, the left side less the right one, compared with zero."""

    sign: str
    difference: Expression

    def names(self) -> set[str]:
        return names_in(self.difference)

    def holds(self, points: Array, *, slack: float) -> Mask:
        """At each of the points [..., axis]. `slack` is what `<=`, `>=` and `==` forgive."""
        # An axis that the mesh lacks is refused later, with the other checks of a region.
        position: dict[str, float | Array] = dict.fromkeys(self.names(), 0.0)
        position.update(zip(AXES, points.T, strict=False))
        excess: Array = np.broadcast_to(evaluate(self.difference, position), points.T.shape[1:]).T
        match self.sign:
            case "<":
                return excess < 0
            case ">":
                return excess > 0
            case "<=":
                return excess <= slack
            case ">=":
                return -excess <= slack
            case _:
                return abs(excess) <= slack


class Connective(NamedTuple):
    """`and` or `or` of several conditions, or `not` of one."""

    word: str
    operands: tuple["Predicate", ...]

    def names(self) -> set[str]:
        return {name for operand in self.operands for name in operand.names()}

    def holds(self, points: Array, *, slack: float) -> Mask:
        results = [operand.holds(points, slack=slack) for operand in self.operands]
        if self.word == "not":
            return ~results[0]
        join = np.all if self.word == "and" else np.any
        return np.asarray(join(results, axis=0))


Predicate = Comparison | Connective


def read_condition(entry: Entry, expected: str = CONDITION) -> Predicate:
    """The condition that an entry gives. A message asks for `expected` if it is no text."""
    text = " ".join(entry.text(expected).split())
    if len(text) > MAX_LENGTH:
        raise entry.error(f"a condition may have {MAX_LENGTH} characters, not {len(text)}")
    try:
        return _condition(text, 0)
    except InputError as error:
        raise entry.error(str(error)) from None


def _condition(text: str, depth: int) -> Predicate:
    """Comparisons of arithmetic, joined by `and`, `or` and `not`. The text is never run."""
    if depth > MAX_DEPTH:
        raise InputError(f"a condition may be nested {MAX_DEPTH} deep")
    text = text.strip()
    for word in ("or", "and"):
        parts = _split(text, rf"\b{word}\b")
        if len(parts) > 1:
            return Connective(word, tuple(_condition(part, depth + 1) for part in parts[::2]))
    if re.match(r"not\b", text):
        return Connective("not", (_condition(text.removeprefix("not"), depth + 1),))
    parts = _split(text, _COMPARISON)
    if len(parts) == 1 and text.startswith("(") and text.endswith(")"):
        return _condition(text[1:-1], depth + 1)
    if len(parts) == 1 or re.search(r"[&|!]", text):
        raise InputError(
            f"cannot read '{text}' as a condition; compare with < <= > >= or ==, and join "
            "comparisons with and, or, not"
        )
    sides = pairwise(_arithmetic(part) for part in parts[::2])  # a chain such as 0 < x < 1
    comparisons = [
        Comparison(sign, ("-", left, right))
        for sign, (left, right) in zip(parts[1::2], sides, strict=True)
    ]
    return Connective("and", tuple(comparisons))


def _arithmetic(text: str) -> Expression:
    try:
        return parse(text.strip(), AXES)
    except InputError as error:
        if unknown := re.match(r"unknown parameter ('.*?')", str(error)):
            mend = "a region is fixed, so use numbers, x, y and z only"
            if unknown[1].lower() == "'r'":
                mend = f"{RADIUS_AND_AXIS}; in 3D write a radius as sqrt(x^2 + y^2)"
            raise InputError(f"unknown name {unknown[1]}; {mend}") from None
        raise


def _split(text: str, separator: str) -> list[str]:
    """The parts and the separators between them, outside any brackets."""
    parts = []
    depth = 0
    start = 0
    for found in re.finditer(rf"[()]|{separator}", text):
        if found[0] == "(":
            depth += 1
        elif found[0] == ")":
            depth -= 1
        elif depth == 0:
            parts += [text[start : found.start()], found[0]]
            start = found.end()
    return [*parts, text[start:]]
