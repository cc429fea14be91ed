"""What one cell of a sheet holds."""

import math
import re
from datetime import datetime, time, timedelta
from functools import lru_cache
from xml.etree.ElementTree import Element

from openpyxl.styles.numbers import is_date_format, is_timedelta_format
from openpyxl.utils.datetime import from_excel, from_ISO8601, to_excel

from thermalblock_rb.tables.cells import FIRST_DATE, Typed
from thermalblock_rb.tables.workbook.escapes import unescaped
from thermalblock_rb.tables.workbook.package import Package, text_of

_DAYS_TO_1904 = 1462  # between the two days from which workbooks may count their dates
_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")
_SHOWS_DAY = re.compile("(?i)d|y")
_is_date = lru_cache(is_date_format)


def content(package: Package, cell: Element) -> str:
    """What a <c> element holds: plain text, or a `Typed` cell."""
    kind = cell.get("t", "n")
    stored = None
    formula = None
    for child in cell:
        name = child.tag.rpartition("}")[2]
        if name == "is":
            return text_of(child)
        if name == "v":
            stored = child.text or ""
        elif name == "f":
            formula = child.text or ""
    if formula is not None:
        missing = stored is None or (not stored and kind != "str")
        # XlsxWriter saves 0 for every formula, and asks the spreadsheet to calculate them.
        if missing or (stored == "0" and package.uncalculated):
            return Typed.of("unsaved", f"={formula}")
    if not stored:
        return ""
    if kind in ("n", "d"):
        return _numeric(package, cell, kind, stored)
    if kind == "s":
        return package.texts[int(stored)]
    if kind == "b":
        if stored in ("1", "true"):
            return Typed.of("boolean", "TRUE", "1")
        return Typed.of("boolean", "FALSE", "0")
    if kind == "e":
        return Typed.of("error", stored)
    return unescaped(stored)


def _numeric(package: Package, cell: Element, kind: str, stored: str) -> str:
    """A number or a date. Only its number format tells that a cell of the kind "n" is a date."""
    style = int(cell.get("s") or 0)
    formats = package.number_formats
    code = formats[style] if style < len(formats) else "General"
    if kind == "d":
        days = repr(to_excel(from_ISO8601(stored)))
        return _date(days, code if _is_date(code) else "yyyy-mm-dd hh:mm:ss", from_1904=False)
    stored = stored.strip()
    if not _NUMBER.fullmatch(stored) or not math.isfinite(float(stored)):
        return stored
    return _date(stored, code, package.from_1904) if _is_date(code) else _number(stored, code)


def _number(stored: str, code: str) -> Typed:
    # Excel saves 0.1 as 0.10000000000000001.
    text = stored if stored.lstrip("-").isdigit() else repr(float(stored)).removesuffix(".0")
    if text.isdigit() and not code.strip("0"):
        text = text.zfill(len(code))  # a part number shown as 007
    return Typed.of("number", text, stored, code)


def _date(stored: str, code: str, from_1904: bool) -> Typed:
    days = float(stored)
    duration = is_timedelta_format(code)
    # A clock that has run past midnight is no date in 1904.
    is_dated = days >= FIRST_DATE or (days >= 1 and bool(_SHOWS_DAY.search(code)))
    if from_1904 and is_dated and not duration:
        days += _DAYS_TO_1904
        stored = repr(days)
    try:
        text = _iso(from_excel(days, timedelta=duration))
    except (OverflowError, ValueError):
        text = stored  # beyond the calendar
    return Typed.of("date", text, stored, code)


def _iso(value: datetime | time | timedelta) -> str:
    if not isinstance(value, timedelta):
        return str(value).removesuffix(" 00:00:00")
    hours, rest = divmod(abs(value), timedelta(hours=1))
    sign = "-" if value.days < 0 else ""
    return sign + str(hours) + str(rest).removeprefix("0")
