"""The ways to read a heading as a name and a unit: `power [W]`, `power_W`, `power / W`."""

import re
import unicodedata
from collections.abc import Iterator
from typing import NamedTuple

from thermalblock_rb.tables.units.spelling import is_unit

COMMENT_MARKS = ("#", "%", "//")
LONGEST_HEADING = 200  # characters of one that is searched for a unit
NOT_SUFFIXES = ("in", "min")  # `t_in` is not in inches, nor `power_min` in minutes
_CLOSING = {"(": ")", "[": "]", "{": "}", "<": ">"}
_BREAK = re.compile(r"[\s_,/]+(?:in\s+)?|(?<![\s_,/])(?=[(\[{<])")
_REMARK = re.compile(r"\s+\([^()]*\)$")
_DATUM = re.compile(r"\s*(?:[+\u2212-]\s*)?[.,]?\d")
_NO_UNIT = ("-", "1", "--")


class Reading(NamedTuple):
    """One way to cut a heading into a name, which is the stem, and a unit."""

    stem: str
    gap: str = ""  # between the two
    unit: str = ""
    bracket: str = ""  # the one that opens the unit


def key(name: str) -> str:
    """A form that names share if they differ only in case, spaces, hyphens and underscores."""
    return re.sub(r"[\s_-]+", "_", unicodedata.normalize("NFKC", name).casefold())


def starts_with_digit(cell: str) -> bool:
    """Whether the cell starts as numbers and times do, and headings hardly ever."""
    return bool(_DATUM.match(cell))


def uncommented(cell: str) -> str:
    """The cell without the mark of a comment, which NumPy's savetxt puts before a header."""
    return cell.strip().lstrip("#%/ \t")


def readings(heading: str) -> Iterator[Reading]:
    """The whole heading, then each cut into a stem and what may be a unit, from the right."""
    heading = uncommented(heading)
    yield Reading(heading)
    if len(heading) > LONGEST_HEADING:
        return
    for cut in reversed(list(_BREAK.finditer(heading))):
        stem = heading[: cut.start()]
        rest = heading[cut.end() :]
        if not stem or not rest:
            continue
        if is_bracketed(rest):
            yield Reading(stem, cut[0], stated_unit(rest), rest[0])
        elif "," in cut[0]:
            yield Reading(stem, cut[0], _without_remark(rest))
        else:
            yield Reading(stem, cut[0], rest)


def _without_remark(text: str) -> str:
    """The unit alone, from a text like "°F (serial number)". A second unit is no remark."""
    return _REMARK.sub(lambda remark: remark[0] if is_unit(remark[0]) else "", text)


def is_bracketed(text: str) -> bool:
    """Whether one pair of brackets encloses all of the text."""
    opening = text[:1]
    if opening not in _CLOSING:
        return False
    depth = 0
    for count, character in enumerate(text, 1):
        if character == opening:
            depth += 1
        elif character == _CLOSING[opening]:
            depth -= 1
        if not depth:
            return count == len(text)
    return False


def stated_unit(text: str) -> str:
    """The unit in a text without its brackets, or "" if the text says that there is none."""
    if is_bracketed(text):
        text = text[1:-1]
    unit = " ".join(text.split()).removeprefix("in ")
    return "" if unit in _NO_UNIT else unit
