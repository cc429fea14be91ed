"""The unit in the heading of a chosen column, where any word may be one."""

import re
from collections.abc import Iterator
from enum import Enum, auto
from typing import NamedTuple

from thermalblock_rb.tables.headings.parts import (
    LONGEST_HEADING,
    NOT_SUFFIXES,
    readings,
    stated_unit,
    uncommented,
)
from thermalblock_rb.tables.units.conversion import is_convertible, is_same
from thermalblock_rb.tables.units.spelling import QUALIFIER, is_unit, read_unit, tidied

_BRACKETED = re.compile(r"\((?:[^()]|\([^()]*\))*\)|\[[^][]*\]|\{[^{}]*\}|<[^<>]*>")
_WORD = re.compile(r"[°\u02da]?(?:[^\W_]|[%^:]|[-\u2212\u207b](?=\w)(?![A-Za-z]))+|[℃℉]")
_MOST_WORDS = 5  # in one unit
_LABEL = re.compile(r"[A-Za-z]1")  # a channel, and not a unit to the first power
_MULTIPLE = re.compile(r"(?i)(?:^|[\s_])[x*]?(?:10+|0[.,]0*1)[\s_]$")  # as in `time 10 ms`
_TIME_FORMAT = re.compile(r"(?i).*(?:[hm]:[ms]|yy).*")
# After one of these, even a single letter is a unit.
_QUANTITY = re.compile(
    r"(?i)(?:time|zeit|elapsed|current|strom|power|leistung|voltage|spannung|temp(?:erature?)?"
    r"|pressure|\b[tipuv])$"
)
_STATISTICS = re.compile(r"(?i)(?:[\W_]+(?:avg|mean|min|max|rms|[0-9]+))*[\W_]*")


class HeadingUnit(NamedTuple):
    """The unit that a heading states, or "" for none."""

    unit: str = ""
    possible_units: tuple[str, ...] = ()  # other words that may be the unit


class _Evidence(Enum):
    """How strongly a heading shows that some of its words are the unit."""

    BRACKETED = auto()
    BARE = auto()
    WEAK = auto()  # the F of `Probe F`, or the kW of `PeakW`


def search_unit(heading: str, name: str, target: str | None, given: str = "") -> HeadingUnit:
    """Find the unit in a heading.

    Words of the same kind as the model's unit come first, and brackets before bare words.

    Args:
        heading: The whole of it.
        name: The parameter's, which is never taken for a unit.
        target: The model's unit, if it has one.
        given: What follows the part of the heading that the user chose the column by.

    Raises:
        ValueError: If the heading states two different units.
    """
    heading = uncommented(heading)
    if heading == name or len(heading) > LONGEST_HEADING:
        return HeadingUnit(given)
    found: dict[_Evidence, list[str]] = {evidence: [] for evidence in _Evidence}
    found[_Evidence.BRACKETED] = [unit for unit in _bracketed(heading) if _fits(unit, target)]
    for evidence, unit in _unbracketed(heading, name, target):
        found[_Evidence.BARE if unit == given else evidence].append(unit)
    stated = found[_Evidence.BRACKETED] or found[_Evidence.BARE]
    rivals = [unit for unit in stated[1:] if not is_same(unit, stated[0])]
    if target and rivals:
        raise ValueError(f"the heading has the units '{stated[0]}' and '{rivals[0]}': remove one")
    possible_units = (*found[_Evidence.BARE], *found[_Evidence.WEAK])
    if not stated:
        return HeadingUnit(given or _unfitting(heading, target), possible_units)
    if not found[_Evidence.BRACKETED]:
        # A unit of another kind in brackets, as in `Flow [V] mW`, is for the conversion to refuse.
        for unit in _bracketed(heading):
            if _is_known(unit):
                return HeadingUnit(unit, possible_units)
    return HeadingUnit(stated[0], possible_units)


def _bracketed(heading: str) -> list[str]:
    """What stands in each pair of brackets, unless it is a label or part of a longer unit."""
    units = (
        stated_unit(match[0]) for match in _BRACKETED.finditer(heading) if not _is_divisor(match)
    )
    return [unit for unit in units if unit and not _LABEL.fullmatch(unit)]


def _is_known(text: str) -> bool:
    """Whether the text is a unit, and no name of a node or a part as in `V(in)` and `I(V2)`."""
    is_name = text.casefold() in NOT_SUFFIXES or re.fullmatch(r"[A-Za-z][0-9]", text)
    return is_unit(text) and not is_name


def _fits(text: str, target: str | None) -> bool:
    """Whether the text may be the column's unit. One like `mw` is, and is refused later."""
    if not target:
        return _is_known(text)
    if is_convertible(text, target):
        return True
    try:
        read_unit(text)
    except ValueError:
        return is_unit(text) and is_convertible(text[1:], target)
    return False


def _unbracketed(heading: str, name: str, target: str | None) -> Iterator[tuple[_Evidence, str]]:
    """From the left, the longest runs of words that fit, and the ends of other words."""
    text = _BRACKETED.sub(lambda match: match[0] if _is_divisor(match) else " | ", heading)
    is_named = re.match(rf"(?i){re.escape(name)}(?![^\W_])", text)
    words = list(_WORD.finditer(text, len(name) if is_named else 0))
    done = 0
    for index, word in enumerate(words):
        if word.start() < done:
            continue
        before = text[: word.start()]
        for last in reversed(words[index : index + _MOST_WORDS]):
            unit = text[word.start() : last.end()]
            unit += ")" * (unit.count("(") - unit.count(")"))
            if QUALIFIER.fullmatch(last[0]) or not _fits(unit, target):
                continue
            done = last.end()
            if evidence := _weigh(before, unit, text[done:], name, target):
                yield evidence, unit
            break
        else:
            if target and not is_unit(word[0]):
                yield from _glued(word[0], name, target)


def _is_divisor(brackets: re.Match[str]) -> bool:
    """Whether the brackets hold the denominator of a unit, as in `W/(m K)`."""
    before = brackets.string[: brackets.start()]
    return before.endswith("/") and any(map(is_unit, _WORD.findall(before)[-1:]))


def _weigh(before: str, unit: str, after: str, name: str, target: str | None) -> _Evidence | None:
    """How sure a fitting word is, by its neighbours. None if it is no unit of the column."""
    if _LABEL.fullmatch(unit) or _belongs_to_neighbour(before, unit, after):
        return None
    if _MULTIPLE.search(before):
        return _Evidence.WEAK
    is_in = unit.casefold() == "in"
    if len(unit) > 1 and not is_in:
        return _Evidence.BARE
    stem = before.rstrip(" _")
    is_led = not stem or _is_quantity(stem, name) or re.search(r"(?:[_/,]|[/,] +|\bin )$", before)
    if is_led and _STATISTICS.fullmatch(after) and not is_in:
        return _Evidence.BARE
    return _Evidence.WEAK if target else None


def _belongs_to_neighbour(before: str, unit: str, after: str) -> bool:
    """Whether the word is part of a phrase, or of a longer unit like `mV/A` or `W m-2`."""
    if left := _WORD.findall(before):
        if left[-1].casefold() in ("of", "per", "since"):
            return True
        is_symbol = len(left) == 1 and len(left[0]) == 1  # in `d/mm`, the letter is the quantity
        if before.rstrip(" (").endswith("/") and is_unit(left[-1]) and not is_symbol:
            return True
    right = _WORD.findall(after)
    if not right:
        return False
    if unit.casefold() == "in":
        return True
    if re.match(r"\s*/|[ _]per[ _]", after) and (right[0] == "per" or is_unit(right[0])):
        return True
    return is_unit(right[0]) and bool(re.search(r"[-\u2212\u207b]", right[0]))


def _is_quantity(stem: str, name: str) -> bool:
    return stem.casefold().endswith(name.casefold()) or bool(_QUANTITY.search(stem))


def _glued(word: str, name: str, target: str) -> Iterator[tuple[_Evidence, str]]:
    """The unit at the end of `currentmA` or `uptimeMillis`. `StromA` is not in milliamperes."""
    cuts = [(word[:k], word[k:]) for k in range(1, len(word)) if _fits(word[k:], target)]
    cuts = [(stem, end) for stem, end in cuts if not _LABEL.fullmatch(end)]
    for stem, end in cuts:
        is_marked = len(end) > 1 or (end.isupper() and stem[-1].islower())
        if is_marked and _is_quantity(stem, name):
            yield _Evidence.BARE, end
            return
    for index, (stem, end) in enumerate(cuts):
        starts_word = stem[-1].islower() and end[0].isupper()
        if starts_word and len(end) > 1 and not index:
            yield _Evidence.BARE, end
            return
        if not end.islower() and not word.isupper():
            yield _Evidence.WEAK, end


def _unfitting(heading: str, target: str | None) -> str:
    """What stands in the place of a unit but does not fit, so that it can be refused.

    `V(out)` has nothing there.
    """
    for unit in _bracketed(heading):
        has_unit = any(len(word) > 1 and _fits(word, target) for word in unit.split())
        if has_unit or _is_known(unit) or _TIME_FORMAT.fullmatch(unit):
            return unit
    for reading in reversed(list(readings(heading))):
        if reading.bracket and (reading.gap or reading.bracket != "("):
            return reading.unit
        if reading.bracket or (target and _fits(reading.unit, target)):
            continue  # a fitting word has been weighed already
        unit = tidied(reading.unit)
        is_letter = len(unit) == 1 and reading.gap.isspace()
        if _is_known(unit) and not is_letter:
            return reading.unit
    return heading if len(heading) > 1 and _is_known(heading) and target else ""
