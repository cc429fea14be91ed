"""Reading `[regions]`: cells or outer facets chosen by a condition on their position."""

import re
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from thermalblock_rb.arrays import Array
from thermalblock_rb.errors import InputError
from thermalblock_rb.meshes.pieces import Selection
from thermalblock_rb.online.parameters.expression import (
    MAX_DEPTH,
    MAX_LENGTH,
    Expression,
    evaluate,
    names_in,
    parse,
)
from thermalblock_rb.thermal.case.case import AXES, Region
from thermalblock_rb.thermal.case.document import Entry

MAX_REGIONS = 1000

_ROUNDING = 1e-12  # of the largest coordinate: what `<=`, `>=` and `==` forgive
_EXAMPLE = 'a condition in quotes, such as "x > 0.2 and y < 0.5"'
_COMPARISON = r"<=|>=|==|<|>"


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


def selections(regions: list[Region], reach: float) -> list[Selection]:
    """For a mesh whose largest coordinate is `reach`."""
    return [
        Selection(region.name, region.of_cells, partial(_passes, region.condition, reach))
        for region in regions
    ]


def _condition(text: str, depth: int) -> Expression:
    """Comparisons of arithmetic, joined by `and`, `or` and `not`. The text is never run."""
    if depth > MAX_DEPTH:
        raise InputError(f"a condition may be nested {MAX_DEPTH} deep")
    text = text.strip()
    for word in ("or", "and"):
        if len(parts := _split(text, rf"\b{word}\b")) > 1:
            return (word, *(_condition(part, depth + 1) for part in parts[::2]))
    if re.match(r"not\b", text):
        return ("not", _condition(text[3:], depth + 1))
    parts = _split(text, _COMPARISON)
    if len(parts) == 1 and text.startswith("(") and text.endswith(")"):
        return _condition(text[1:-1], depth + 1)
    if len(parts) == 1 or re.search(r"[&|!]", text):
        raise InputError(
            f"cannot read '{text}' as a condition; compare with < <= > >= or ==, and join "
            "comparisons with and, or, not"
        )
    sides = pairwise(_arithmetic(part) for part in parts[::2])
    return ("and", *((sign, *pair) for sign, pair in zip(parts[1::2], sides, strict=True)))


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
    parts, depth, start = [], 0, 0
    for found in re.finditer(rf"[()]|{separator}", text):
        depth += (found[0] == "(") - (found[0] == ")")
        if not depth and found[0] not in "()":
            parts += [text[start : found.start()], found[0]]
            start = found.end()
    return [*parts, text[start:]]


def _passes(condition: Any, reach: float, points: Array) -> Any:
    word, *operands = condition
    if word in ("and", "or", "not"):
        results = [_passes(operand, reach, points) for operand in operands]
        return np.all(results, axis=0) if word == "and" else np.any(results, 0) ^ (word == "not")
    # An axis that the mesh lacks is refused later, with the other checks of a region.
    position = dict.fromkeys(names_in(condition), 0.0) | dict(zip(AXES, points.T, strict=False))
    excess = np.broadcast_to(evaluate(("-", *operands), position), points.T.shape[1:]).T
    if word in ("<", ">"):
        return excess < 0 if word == "<" else excess > 0
    return {"<=": excess, ">=": -excess, "==": abs(excess)}[word] <= _ROUNDING * reach
