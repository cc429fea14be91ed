"""Reading `[regions]`: cells or outer facets chosen by a condition on their position."""

import re
from collections.abc import Sequence
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from thermalblock_rb.arrays import Array, Mask
from thermalblock_rb.errors import InputError
from thermalblock_rb.meshes.data import point_text
from thermalblock_rb.meshes.outline import Outline
from thermalblock_rb.meshes.pieces import Selection
from thermalblock_rb.online.parameters.expression import (
    MAX_DEPTH,
    MAX_LENGTH,
    Expression,
    evaluate,
    names_in,
    parse,
)
from thermalblock_rb.thermal.case.entries.document import Entry, same_name
from thermalblock_rb.thermal.case.entries.values import AXES

MAX_REGIONS = 1000

_ROUNDING = 1e-12  # of the largest coordinate: what `<=`, `>=` and `==` forgive
_EXAMPLE = 'a condition in quotes, such as "x > 0.2 and y < 0.5"'
_COMPARISON = r"<=|>=|==|<|>"


class Region(NamedTuple):
    entry: Entry
    name: str
    of_cells: bool  # or else of outer facets
    condition: "Predicate"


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


def read_regions(table: Entry) -> list[Region]:
    entries = table.children()
    if len(entries) > MAX_REGIONS:
        raise table.error(f"a case may have {MAX_REGIONS:,} regions")
    regions = []
    for entry in entries:
        entry.allow("cells", "boundary")
        given = entry.one_of("cells", "boundary")
        text = " ".join(given.text(_EXAMPLE).split())
        if len(text) > MAX_LENGTH:
            raise given.error(f"a condition may have {MAX_LENGTH} characters, not {len(text)}")
        try:
            condition = _condition(text, 0)
        except InputError as error:
            raise given.error(str(error)) from None
        regions.append(Region(given, entry.name, given.name == "cells", condition))
    return regions


def selections(regions: Sequence[Region], reach: float) -> list[Selection]:
    """The regions as tests of points, for a mesh whose largest coordinate is `reach`."""
    slack = _ROUNDING * reach
    return [
        Selection(region.name, region.of_cells, partial(region.condition.holds, slack=slack))
        for region in regions
    ]


def check_regions(regions: Sequence[Region], outline: Outline) -> None:
    """Refuse a region that uses an axis too many, selects nothing, or has a group's name."""
    for region in regions:
        entry = region.entry
        if outline.dim < 3 and "z" in region.condition.names():
            raise entry.error(f"'{entry.value}' uses z, but the mesh is {outline.dim}D")
        for group in outline.groups:
            if group.origin == "region":
                if group.name == region.name and not group.tags:
                    what = "cell has its centre" if region.of_cells else "outer facet has all nodes"
                    raise entry.error(
                        f"this selects nothing: no {what} where {entry.value}; the mesh reaches "
                        f"from {point_text(outline.lowest)} to {point_text(outline.highest)}, "
                        "in its own units, before any scale"
                    )
            elif group.dim >= outline.dim - 1 and (
                same_name(group.name or "", region.name) or str(group.number) == region.name
            ):
                raise entry.error(f"the mesh has a group '{region.name}'; rename the region")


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
            raise InputError(
                f"unknown name {unknown[1]}; a region is fixed, so use numbers, x, y and z only"
            ) from None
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
