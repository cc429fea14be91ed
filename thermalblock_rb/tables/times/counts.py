"""Times that are numbers: of seconds, or of the unit that the header states."""

import re
from collections.abc import Sequence
from decimal import Decimal

import numpy as np

from thermalblock_rb.arrays import Array, Indices
from thermalblock_rb.tables.batches import Batch
from thermalblock_rb.tables.header import Header
from thermalblock_rb.tables.headings.parts import key, uncommented
from thermalblock_rb.tables.headings.wanted import NO_TIME_UNIT, TIME
from thermalblock_rb.tables.numbers import NumberFormat
from thermalblock_rb.tables.places import note, shown, warn
from thermalblock_rb.tables.times.column import SORT, TimeColumn, Times, date_column
from thermalblock_rb.tables.units.column import bare_numbers, warn_of_other_units
from thermalblock_rb.tables.units.conversion import UNCHANGED, conversion

_RULE = "a time is a finite number such as seconds, a clock time, or a date"
_LARGE_START = 1e6  # seconds; from here on, the first time is subtracted before anything is rounded
# How the years from 2000 to about 2050 start, in the units that clocks count in.
_CLOCKS = {
    "d": ("a spreadsheet's count of days", 36_526, 55_000),
    "ms": ("milliseconds since 1970", 9.4e11, 2.6e12),
    "us": ("microseconds since 1970", 9.4e14, 2.6e15),
    "ns": ("nanoseconds since 1970", 9.4e17, 2.6e18),
}
_PACKED_DATE = re.compile(r"20[0-9]{2}(?:0[1-9]|1[0-2])[0-3][0-9](?:[0-9]{4}|[0-9]{6})?")


class Counts(TimeColumn):
    """A column of times that are numbers."""

    def __init__(self, header: Header, column: int, numbers: NumberFormat) -> None:
        super().__init__(header, column)
        if NO_TIME_UNIT.fullmatch(self._unit):
            self._unit = ""
        try:
            self._convert = conversion(self._unit or "s", "s")
        except ValueError as error:
            text = f"the times are numbers, but {error}: state s, ms, us, ns, min, h or d"
            raise self._mistake(header.line, text) from None
        if self._convert != UNCHANGED:
            header.echoed.add(column)
        elif not self._unit:
            dates = date_column(header)
            if dates is not None:
                text = f"the times are read as seconds, without {header.titled(dates[0])}"
                note(header.path, text)
        self._numbers = numbers
        self._start: Decimal | None = None
        self._parts: list[Times] = []

    @property
    def has_unit(self) -> bool:
        return bool(self._unit)

    def finish(self) -> Times:
        times = super().finish()
        self._note_unit(times.elapsed[-1] - times.elapsed[0])
        return times

    def _add(self, batch: Batch) -> None:
        cells = bare_numbers(batch.columns[self._column], self._unit or "s")
        if self._start is None:
            self._start = self._begin(batch.lines, cells)
        plain = self._numbers.plain_column(cells)
        are_seconds = not self._start and self._convert == UNCHANGED
        if are_seconds and plain is not None and np.all(abs(plain) <= TIME.high):
            self._parts.append(Times(plain, plain))
            return
        counts = list(map(self._count, batch.lines, cells))
        seconds: Array = np.array([self._convert(count) for count in counts])
        elapsed: Array = np.array([self._convert(count - self._start) for count in counts])
        self._parts.append(Times(seconds, elapsed))

    def _times(self, lines: Indices) -> Times:
        return Times(*map(np.concatenate, zip(*self._parts, strict=True)))

    def _note_unit(self, duration: float) -> None:
        header = self._header
        column = self._column
        warn_of_other_units(header, column, self._unit or "s")
        is_plain = key(uncommented(header.names[column])) == TIME.name
        if self._convert != UNCHANGED:
            how = f"is converted from {self._unit} to s"
        elif not self._unit and (column in header.chosen or not is_plain):
            how = "is read in s, as it states no known unit"
        else:
            return
        note(header.path, f"{header.titled(column)} {how}: the run lasts {duration:.9g} s")

    def _decrease(self, times: Times, row: int, line_before: int) -> str:
        if self._column in self._header.echoed:
            return super()._decrease(times, row, line_before)
        return f"{times.seconds[row]} follows {times.seconds[row - 1]}, but {SORT}"

    def _count(self, line: int, cell: str) -> Decimal:
        try:
            digits = self._numbers.digits(cell)
        except ValueError as error:
            raise self._mistake(line, f"{error} ({_RULE})") from None
        value = float(digits)
        if not abs(value) <= TIME.high:
            raise self._mistake(line, f"{value} is out of range: {_RULE}")
        return Decimal(digits) if value else Decimal(0)

    def _begin(self, lines: list[int], cells: Sequence[str]) -> Decimal:
        """The start that is subtracted from each count: the first one if it is large, else 0."""
        first = self._count(lines[0], cells[0])
        if not self._unit:
            self._check_seconds(lines[0], cells[0], first)
        if self._convert(first) < _LARGE_START:
            return Decimal(0)
        if any(count != Decimal(repr(float(count))) for count in map(self._count, lines, cells)):
            self._header.echoed.add(self._column)  # the results' numbers have too few digits
        return first

    def _check_seconds(self, line: int, cell: str, first: Decimal) -> None:
        """Object if a first time without a unit looks like something other than seconds.

        Under `time`, numbers are seconds by definition, so that is a warning. Under another heading
        they are seconds only by a guess, so it is an error.
        """
        objections = [
            f"looks like {meaning}: state the unit, as in 'time [{unit}]' or 'time [s]'"
            for unit, (meaning, low, high) in _CLOCKS.items()
            if low <= first <= high
        ]
        if _PACKED_DATE.fullmatch(str(first)):
            objections.append(
                "looks like a date: write it as 2026-03-01 14:05, or state 'time [s]'"
            )
        if not objections:
            return
        if key(uncommented(self._header.names[self._column])) != TIME.name:
            raise self._mistake(line, f"{shown(cell)} {objections[0]}")
        warn(self._header.path, f"the times are read as seconds, but {shown(cell)} {objections[0]}")
