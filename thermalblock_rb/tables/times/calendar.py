"""The order of day, month and year in a file: stated, or shown by all of its dates."""

import re
from typing import NamedTuple

import numpy as np

from thermalblock_rb.arrays import Indices
from thermalblock_rb.tables.header import Header
from thermalblock_rb.tables.places import note, shown
from thermalblock_rb.tables.times import DATE_ORDERS
from thermalblock_rb.tables.times.dates import day_number

_FORMAT = re.compile(r"(?i)\b(d+|m+|y+)[-/. ](d+|m+|y+)[-/. ](d+|m+|y+)")
_DOTTED = re.compile(r"[0-9]{1,2}\.[0-9]{1,2}\.[0-9]{4}")


class _Place(NamedTuple):
    number: int  # among the distinct dates
    line: int
    column: int


class Calendar:
    """Keeps the orders in which every date so far exists.

    Args:
        header: For the places of mistakes.
        order: One of `DATE_ORDERS`, if the user gave it.
        formats: The text beside the headings, which may say something like dd/mm/yyyy.
    """

    def __init__(self, header: Header, order: str | None, formats: str) -> None:
        stated = _FORMAT.search(formats)
        if order is None and stated:
            order = "".join(part[0] for part in stated.groups()).casefold()
        orders = [order] if order in DATE_ORDERS else list(DATE_ORDERS)
        self._header = header
        # For each order that is still possible, the day of each distinct date.
        self._days: dict[str, list[int]] = {each: [] for each in orders}
        self._places: dict[str, _Place] = {}

    def add(self, text: str, line: int, column: int) -> int:
        """Take the date in one cell, and return its place in `days()`."""
        if text in self._places:
            return self._places[text].number
        days = {order: day_number(text, order) for order in self._days}
        if not any(days.values()):
            orders = f" in the order {' or '.join(days)}" if len(days) < len(DATE_ORDERS) else ""
            raise self._header.mistake(line, column, f"{shown(text)} is not a date{orders}")
        for order, day in days.items():
            if day is None:
                del self._days[order]
            else:
                self._days[order].append(day)
        self._places[text] = _Place(len(self._places), line, column)
        return len(self._places) - 1

    def days(self) -> Indices:
        """The number of each distinct date. An order that changes no interval needs no choice."""
        table = np.array(list(self._days.values()))
        spans = table - table[:, :1]
        differing = np.flatnonzero(np.any(spans != spans[0], axis=0))
        if not len(differing):
            return np.asarray(table[0])
        texts = list(self._places)
        number = int(differing[0])
        if "dmy" in self._days and all(map(_DOTTED.fullmatch, texts)):
            text = (
                f"dates like {shown(texts[number])} are read as day.month.year (see --date-order)"
            )
            note(self._header.path, text)
            return np.array(self._days["dmy"])
        meanings = " or ".join(map(str, spans[:, number]))
        options = " or ".join(f"--date-order {order}" for order in self._days)
        _, line, column = self._places[texts[number]]
        text = f"{shown(texts[number])} may be {meanings} days after {shown(texts[0])}"
        raise self._header.mistake(line, column, f"{text}: give {options}")
