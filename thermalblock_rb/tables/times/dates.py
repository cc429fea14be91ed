"""The day that a date names, for each order of day, month and year that it may be in."""

import re
from datetime import date
from functools import lru_cache

_MONTHS = (
    *("january", "february", "march", "april", "may", "june", "july", "august"),
    *("september", "october", "november", "december"),
)
_WEEKDAY = re.compile(r"(?i)^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*[.,]*\s+")
_PART = r"([0-9]{1,4}|[A-Za-z]{3,9})"
_DATE = re.compile(rf"{_PART}[-/., ]+{_PART}[-/., ]+([0-9]{{1,4}})\.?")
_CENTURY_STARTS = 1969  # for years of two digits, as in POSIX


@lru_cache(4096)
def date_parts(text: str) -> tuple[str, ...] | None:
    """The three parts in their order, or None if the text does not have the form of a date."""
    match = _DATE.fullmatch(_WEEKDAY.sub("", text))
    return match.groups() if match else None


def has_full_year(text: str) -> bool:
    """Whether a date has a part that no clock time has: four digits, or a month's name."""
    return any(len(part) > 2 for part in date_parts(text) or ())


def starts_with_year(text: str) -> bool:
    return text[:4].isdigit()


def day_number(text: str, order: str) -> int | None:
    """As `date.toordinal`, or None if it is no date in that order. A year in front always wins."""
    parts = date_parts(text) or ("", "", "")
    if starts_with_year(parts[0]) and len(parts[0]) == 4:
        order = "ymd"
    year, month, day = (parts[order.index(letter)] for letter in "ymd")
    if not (year.isdigit() and len(year) in (2, 4) and day.isdigit() and len(day) <= 2):
        return None
    named = [k for k, name in enumerate(_MONTHS, 1) if name.startswith(month.casefold())]
    number = int(year)
    if len(year) == 2:
        number = _CENTURY_STARTS + (number - _CENTURY_STARTS) % 100
    try:
        return date(number, named[0] if named else int(month), int(day)).toordinal()
    except ValueError:
        return None
