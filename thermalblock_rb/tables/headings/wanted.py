"""The columns that a command looks for, and the headings that may name them."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from enum import IntEnum
from functools import lru_cache
from typing import NamedTuple

from thermalblock_rb.errors import InputError
from thermalblock_rb.online.parameters.ranges import Range
from thermalblock_rb.tables.headings.parts import (
    NOT_SUFFIXES,
    Reading,
    key,
    readings,
    starts_with_digit,
    uncommented,
)
from thermalblock_rb.tables.units.conversion import is_convertible
from thermalblock_rb.tables.units.spelling import is_unit
from thermalblock_rb.wording import listing, suggest


class _Time(Range):
    def __str__(self) -> str:
        return "the time"


# A history's column of times is found like that of a parameter.
TIME = _Time("time", -1e300, 1e300)
_TIME_HEADINGS = re.compile(
    r"time_?stamp|date_?(?:[/&+]|and)?_?time|elapsed(?:_?time)?|time_elapsed|unix_?time|epoch"
)
# What stands in the place of a unit, in the heading of time stamps.
NO_TIME_UNIT = re.compile(r"(?i)(?:utc|gmt)(?:\s?[+-][\d:]+)?|local|unix|epoch|ts")
_NUMBER = re.compile(r"[+-]?[0-9][0-9.,eE+-]*")
_COLUMN_NUMBER = re.compile(r"[1-9][0-9]{0,5}")
_CACHED_HEADINGS = 4096  # the search for the header tries the same cells again and again


class Rank(IntEnum):
    """How well a heading matches a name. Of two columns for one name, the lower rank wins."""

    CHOSEN = 0
    EXACT = 1  # so that `t` and `T` can be different things
    LOOSE = 2
    EXACT_WITH_UNIT = 3
    LOOSE_WITH_UNIT = 4
    SYNONYM = 5
    DATE = 6


class Match(NamedTuple):
    """A heading that may name a parameter: how well, which one, and with what unit."""

    rank: Rank
    name: str
    unit: str = ""


class Wanted:
    """The parameters of a table, with `TIME` among them in a history.

    Args:
        ranges: All that can have a column.
        fixed: The names that are given a value apart from the table.
        units: The model's unit, by name.
        outputs: The model's outputs, whose columns are never taken for a parameter's.
        choices: Words of the form NAME=HEADING or NAME=NUMBER, for columns that are called
            otherwise, as `--column` takes them.

    Raises:
        InputError: A choice has another form, or its name is unknown or given twice.
    """

    def __init__(
        self,
        ranges: Sequence[Range],
        fixed: Collection[str],
        units: Mapping[str, str],
        outputs: Collection[str],
        choices: Iterable[str] = (),
    ) -> None:
        self.ranges = {entry.name: entry for entry in ranges}
        self.fixed = fixed
        self.units = units
        self.outputs = outputs
        self.chosen = _chosen(choices, list(self.ranges), fixed)
        self.needed = {r.name for r in ranges if r.name not in fixed and r.low < r.high}
        self._by_key: dict[str, list[str]] = {}
        for name in self.ranges:
            self._by_key.setdefault(key(name), []).append(name)
        self.matches = lru_cache(_CACHED_HEADINGS)(self._matches)

    def is_time(self, name: str) -> bool:
        """Whether `name` is a history's column of times, and not a parameter so named."""
        return self.ranges.get(name) is TIME

    def candidates(self, headings: Sequence[str]) -> dict[str, dict[int, Match]]:
        """For each name that a row of headings may hold, its possible columns."""
        found: dict[str, dict[int, Match]] = {}
        for column, heading in enumerate(headings):
            for match in self.matches(heading):
                found.setdefault(match.name, {})[column] = match
        numbered = {}
        for name, text in self.chosen.items():
            if name not in found and _COLUMN_NUMBER.fullmatch(text):
                is_heading = bool(found) and text in headings
                numbered[name] = headings.index(text) if is_heading else int(text) - 1
        if not all(k < len(headings) for k in numbered.values()):
            return found
        # With no name to go by, only the absence of numbers tells a header from a row of data.
        if found or not any(starts_with_digit(headings[k]) for k in numbered.values()):
            for name, k in numbered.items():
                found[name] = {k: Match(Rank.CHOSEN, name)}
        return found

    def _matches(self, heading: str) -> list[Match]:
        """What a heading may name, by the reading with the longest stem that names something."""
        if _NUMBER.fullmatch(heading) and heading not in self.ranges:
            return []
        if self.chosen:
            for reading in readings(heading):
                if found := self._by_choice(reading):
                    return found
        for reading in readings(heading):
            found = [m for m in self._by_stem(reading) if self._takes_unit(m.name, reading)]
            if found:
                return [match for match in found if match.name not in self.chosen]
            if reading.stem in self.outputs:
                break
        return []

    def _by_choice(self, reading: Reading) -> list[Match]:
        stem = key(reading.stem)
        is_whole = not (reading.gap or reading.bracket)
        has_unit = reading.bracket or (is_unit(reading.unit) and not stem.isdecimal())
        if not (is_whole or has_unit):
            return []
        names = [name for name, text in self.chosen.items() if key(uncommented(text)) == stem]
        return [Match(Rank.CHOSEN, name, reading.unit) for name in names]

    def _by_stem(self, reading: Reading) -> list[Match]:
        stem = reading.stem
        unit = reading.unit
        has_unit = bool(reading.gap or reading.bracket)
        if stem in self.ranges:
            return [Match(Rank.EXACT_WITH_UNIT if has_unit else Rank.EXACT, stem, unit)]
        has_time = self.is_time(TIME.name)
        loose = key(stem)
        if has_time and loose == "t" and is_convertible(unit, "s"):
            return [Match(Rank.SYNONYM, TIME.name, unit)]
        if names := self._by_key.get(loose):
            return [Match(Rank.LOOSE_WITH_UNIT if has_unit else Rank.LOOSE, n, unit) for n in names]
        if has_time and _TIME_HEADINGS.fullmatch(loose):
            return [Match(Rank.SYNONYM, TIME.name, unit)]
        return [Match(Rank.DATE, TIME.name, unit)] if has_time and loose == "date" else []

    def _takes_unit(self, name: str, reading: Reading) -> bool:
        """Whether the rest of a heading may be a unit. Without brackets it must be a known one."""
        unit = reading.unit
        if reading.bracket or not unit or unit == self.units.get(name):
            return True
        if self.is_time(name):
            return is_convertible(unit, "s") or bool(NO_TIME_UNIT.fullmatch(unit))
        return is_unit(unit) and unit.casefold() not in NOT_SUFFIXES


def _chosen(choices: Iterable[str], names: list[str], fixed: Collection[str]) -> dict[str, str]:
    """The heading or number that the user chose for each name."""
    chosen: dict[str, str] = {}
    for word in choices:
        name, _, heading = (part.strip() for part in word.partition("="))
        if not heading:
            raise InputError(f"--column takes NAME=HEADING, not '{word}'")
        if name not in names:
            raise InputError(
                f"--column names '{name}'{suggest(name, names)}, but the columns to read are: "
                f"{listing(names)}"
            )
        if name in chosen or name in fixed:
            raise InputError(f"'{name}' is given twice: leave out one of the two")
        chosen[name] = heading
    return chosen
