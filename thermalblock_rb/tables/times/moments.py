"""One cell as a clock time or a duration, with its date and its zone if it has them."""

import re
from datetime import date, timedelta
from decimal import Decimal
from functools import lru_cache
from typing import NamedTuple

from thermalblock_rb.tables.cells import FIRST_DATE, Typed
from thermalblock_rb.tables.places import shown
from thermalblock_rb.tables.times.dates import date_parts

SECOND = 10**9  # all times here are whole nanoseconds
MINUTE = 60 * SECOND
HOUR = 3600 * SECOND
DAY = 86400 * SECOND
_LONGEST = 100  # characters of a time stamp
_CLOCK = re.compile(
    r"(?<![0-9:])([0-9]{1,6}):([0-5]?[0-9])(?::([0-5]?[0-9]|60))?(?:[.,]([0-9]+)|:([0-9]{3}))?"
    r"(?![0-9:])(?:\s*([AaPp])\.?\s?[Mm]\b\.?)?"
)
_COMPACT = re.compile(r"^([0-9]{4})([0-9]{2})([0-9]{2})[T_]([0-9]{2})([0-9]{2})([0-9]{2})")
_ZONE = re.compile(
    r"\s*(?:(?:UTC|GMT)?\s?([+-])([01]?[0-9])(?::?([0-5][0-9]))?(?![0-9:])(?:\s+[A-Z]{3,5}\b)?"
    r"|(Z|[A-Z]{3,5})\b)?\s*(?:\[[^]]*\]|\([^)]*\))?"
)
_GROUPED = re.compile(r"[0-9]{1,3}[., ][0-9]{3}[., ][0-9]+")  # a number such as 1 200,5
_DAYS = re.compile(r"([+-]?[0-9]{1,4}) ?d(?:ays?)?,? ?\+?")
_UNIVERSAL = ("Z", "UTC", "GMT")
# An hour ahead of the second name. One name may mean several zones, so only pairs are compared.
_SUMMER = {"BST": "UTC", "WEST": "WET", "CEST": "CET", "EEST": "EET", "MESZ": "MEZ"}
_SUMMER |= {f"{zone}DT": f"{zone}ST" for zone in ("A", "E", "C", "M", "P", "AK", "AE", "AC", "NZ")}
_SERIAL_ZERO = date(1899, 12, 30)  # from which spreadsheets count days
_SERIAL_NOISE = 10_000  # nanoseconds: a date saved with 15 digits is off by less
_LONGEST_DURATION = 10**5  # days in a cell that is formatted as a duration


class Moment(NamedTuple):
    """A time stamp or a duration, in nanoseconds."""

    clock: int | None  # since midnight, or the length of a duration; None for a date alone
    date: str = ""
    zone: str = ""  # what the offset is from
    offset: int = 0
    is_guess: bool = False  # like 10:30, which may be minutes and seconds


def is_moment(cell: str) -> bool:
    """Whether the cell is meant as a date or a clock time, and not as a number."""
    if isinstance(cell, Typed):
        return cell.kind == "date"
    text = cell.strip()[:_LONGEST]
    is_date = date_parts(text) is not None and not _GROUPED.fullmatch(text)
    return is_date or ":" in text or bool(_COMPACT.match(text))


def read_moment(cell: str, *, minutes_first: bool = False) -> Moment:
    """The time in a cell, or a ValueError. `minutes_first` makes 10:30 minutes and seconds."""
    if isinstance(cell, Typed):
        return _from_serial(cell)
    text = _COMPACT.sub(r"\1-\2-\3T\4:\5:\6", " ".join(cell.split()))
    if not text:
        raise ValueError("the cell is empty")
    match = _CLOCK.search(text) if len(text) <= _LONGEST else None
    if match is None:
        if date_parts(text[:_LONGEST]) is None:
            raise ValueError(_no_time(cell))
        return Moment(None, text)
    before = text[: match.start()]
    day, zone, offset = _around(before, text[match.end() :])
    clock, is_guess = _clock(cell, match, bool(zone or date_parts(day)), minutes_first)
    if before == "-":
        return Moment(-clock, is_guess=is_guess)
    if days := _DAYS.fullmatch(before):
        return Moment(int(days[1]) * DAY + clock)
    if day and date_parts(day) is None:
        raise ValueError(_no_time(cell))
    return Moment(clock, day, zone, offset, is_guess)


def _clock(
    cell: str, match: re.Match[str], has_date_or_zone: bool, minutes_first: bool
) -> tuple[int, bool]:
    """The nanoseconds in a match of `_CLOCK`, and whether its hours might be meant as minutes."""
    first, second, third, fraction, milliseconds, half = match.groups()
    is_of_day = has_date_or_zone or bool(half)
    is_short = third is None and not is_of_day
    if is_short and (fraction or minutes_first):  # it has minutes and seconds
        third = second
        second = first
        first = "0"
    elif third is None and fraction:
        raise ValueError(_no_time(cell))
    hours = int(first)
    if is_of_day and hours > (12 if half else 24):
        raise ValueError(_no_time(cell))
    if half:
        hours = hours % 12 + (12 if half in "Pp" else 0)
    decimals = fraction or milliseconds or ""
    nanoseconds = int(decimals[:9].ljust(9, "0"))
    clock = hours * HOUR + int(second) * MINUTE + int(third or 0) * SECOND + nanoseconds
    return clock, is_short and third is None


def _no_time(cell: str) -> str:
    return f"{shown(cell)} is not a time like 14:05:00 or 2026-03-01 14:05:00"


@lru_cache(4096)
def _around(before: str, after: str) -> tuple[str, str, int]:
    """The date, the zone and its offset, from the text on both sides of a clock time."""
    match = _ZONE.match(after)
    assert match is not None  # every part of it may be absent
    sign, hours, minutes, name = match.groups()
    day = f"{before.rstrip('T_@,- ')} {after[match.end() :].lstrip(', ')}".strip()
    if sign:
        offset = int(hours) * HOUR + int(minutes or 0) * MINUTE
        return day, "UTC", -offset if sign == "-" else offset
    if name in _SUMMER:
        return day, _SUMMER[name], HOUR
    if name in _UNIVERSAL:
        return day, "UTC", 0
    return day, name or "", 0


def _from_serial(cell: Typed) -> Moment:
    """The time in a date cell. A spreadsheet counts days, and shows at most milliseconds."""
    if cell.kind != "date":
        raise ValueError(f"{shown(cell)} is not in a cell formatted as a date or a time")
    exact = int(Decimal(cell.stored) * DAY)
    rounded = round(exact, -6)  # to milliseconds
    if abs(rounded - exact) >= _SERIAL_NOISE:
        rounded = round(exact, -3)  # to microseconds
    days, clock = divmod(rounded, DAY)
    is_shown_as_duration = "[" in cell.number_format and ":" in cell[:8]
    if abs(days) < FIRST_DATE or (is_shown_as_duration and days < _LONGEST_DURATION):
        return Moment(days * DAY + clock)
    try:
        return Moment(clock, str(_SERIAL_ZERO + timedelta(days)))
    except OverflowError:
        raise ValueError(f"{shown(cell)} lies beyond the calendar") from None
