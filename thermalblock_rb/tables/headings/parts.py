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
    stem: str
    gap: str = ""  # between the two
    unit: str = ""
    bracket: str = ""  # the one that opens the unit


def key(name: str) -> str:
    """The same for names that differ in letter case, or in spaces, hyphens and underscores."""
    return re.sub(r"[\s_-]+", "_", unicodedata.normalize("NFKC", name).casefold())


def starts_with_digit(cell: str) -> bool:
    """As numbers and times do, and headings hardly ever."""
    return bool(_DATUM.match(cell))


def uncommented(cell: str) -> str:
    """NumPy's savetxt puts "# " before the header, and other programs "% "."""
    return cell.strip().lstrip("#%/ \t")


def readings(heading: str) -> Iterator[Reading]:
    """The whole heading, then each cut into a stem and what may be a unit, from the right."""
    heading = uncommented(heading)
    yield Reading(heading)
    if len(heading) > LONGEST_HEADING:
        return
    for cut in reversed(list(_BREAK.finditer(heading))):
        stem, rest = heading[: cut.start()], heading[cut.end() :]
        if not stem or not rest:
            continue
        if is_bracketed(rest):
            yield Reading(stem, cut[0], stated_unit(rest), rest[0])
        else:
            yield Reading(stem, cut[0], _without_remark(rest) if "," in cut[0] else rest)


def _without_remark(text: str) -> str:
    """After a comma may come "°F (serial number)". A second unit is no remark."""
    return _REMARK.sub(lambda remark: remark[0] if is_unit(remark[0]) else "", text)


def is_bracketed(text: str) -> bool:
    """Whether one pair of brackets encloses all of the text."""
    opening = text[:1]
    if opening not in _CLOSING:
        return False
    depth = 0
    for count, character in enumerate(text, 1):
        depth += (character == opening) - (character == _CLOSING[opening])
        if not depth:
            return count == len(text)
    return False


def stated_unit(text: str) -> str:
    """Without its brackets, and empty if it says that there is none."""
    unit = " ".join((text[1:-1] if is_bracketed(text) else text).split()).removeprefix("in ")
    return "" if unit in _NO_UNIT else unit
