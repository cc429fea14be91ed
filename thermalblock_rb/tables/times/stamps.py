"""Times that are dates, clock times or durations, as seconds since the first row."""

import re
from contextlib import suppress
from datetime import date

import numpy as np

from thermalblock_rb.arrays import Array, Indices
from thermalblock_rb.tables.batches import Batch
from thermalblock_rb.tables.header import Header
from thermalblock_rb.tables.headings.parts import key
from thermalblock_rb.tables.places import shown, warn
from thermalblock_rb.tables.times.calendar import Calendar
from thermalblock_rb.tables.times.column import TimeColumn, Times, date_column
from thermalblock_rb.tables.times.dates import has_full_year, starts_with_year
from thermalblock_rb.tables.times.moments import (
    DAY,
    HOUR,
    SECOND,
    Moment,
    is_moment,
    read_moment,
)

_MINUTES_FIRST = re.compile(r"(?i)min(?:ut[eo])?[sn]?|m+(?:in)?:s.*")
_HOURS_FIRST = re.compile(r"(?i)h.*")
_MILLISECONDS = ("ms", "msec", "millitm")  # a column of their own, in some recorders' files
# Summer time starts early on a Sunday.
_SUNDAY = 6
_CLOCKS_CHANGE_BY = 3 * HOUR


class Stamps(TimeColumn):
    """A column of time stamps or durations.

    A column of dates goes with clock times, and a column `ms` right after them adds to them.
    """

    def __init__(self, header: Header, first: Batch, column: int, date_order: str | None) -> None:
        super().__init__(header, column)
        header.echoed.add(column)
        dates = date_column(header) or _dated_neighbour(header, first, column)
        self._date_column = dates[0] if dates else None
        date_format = dates[1] if dates else ""
        self._ms_column = column + 1 if _holds_milliseconds(header, column + 1) else None
        self._minutes_first = bool(_MINUTES_FIRST.fullmatch(self._unit))
        self._calendar = Calendar(header, date_order, f"{self._unit} {date_format}")
        self._first: tuple[int, Moment] | None = None
        self._has_guess = False
        self._parts: list[Indices] = []  # [row, (date's number, clock, offset)]

    def _add(self, batch: Batch) -> None:
        rows = []
        for row, line in enumerate(batch.lines):
            moment, source = self._moment(batch, row)
            self._first = self._first or (line, moment)
            self._require_same_kind(line, moment, *self._first)
            self._has_guess |= moment.is_guess
            number = self._calendar.add(moment.date, line, source) if moment.date else 0
            rows.append((number, moment.clock or 0, moment.offset))
        self._parts.append(np.array(rows, dtype=np.int64))

    def _moment(self, batch: Batch, row: int) -> tuple[Moment, int]:
        """The time of a row, and the column that its date is in."""
        line = batch.lines[row]
        column = self._column
        moment = self._read(batch, row, column)
        if moment.clock is None and not has_full_year(moment.date):
            text = "may be a date or a clock time: write it as 2026-03-01 or as 14:05:00"
            raise self._mistake(line, f"{shown(moment.date)} {text}")
        if not moment.date and self._date_column is not None:
            column = self._date_column
            day = self._read(batch, row, column).date
            if not day:
                raise self._header.mistake(line, column, "this is not a date")
            moment = moment._replace(date=day, is_guess=False)
        if self._ms_column is not None:
            cell = batch.columns[self._ms_column][row].strip()
            if not re.fullmatch("[0-9]{1,3}", cell):
                text = f"{shown(cell)} is no count of milliseconds: rename the column if it is none"
                raise self._header.mistake(line, self._ms_column, text)
            clock = moment.clock or 0
            if clock % SECOND == 0:
                moment = moment._replace(clock=clock + int(cell) * SECOND // 1000)
        return moment, column

    def _read(self, batch: Batch, row: int, column: int) -> Moment:
        try:
            return read_moment(batch.columns[column][row], minutes_first=self._minutes_first)
        except ValueError as error:
            raise self._header.mistake(batch.lines[row], column, str(error)) from None

    def _require_same_kind(self, line: int, moment: Moment, first_line: int, first: Moment) -> None:
        """Refuse a time in another form than the first.

        A spreadsheet that expects another order makes date cells of only some of the dates.
        """
        if moment.date == first.date and moment.zone == first.zone:
            return
        kind = _kind(moment)
        expected = _kind(first)
        if kind != expected:
            other = self._header.row_label(first_line)
            raise self._mistake(line, f"this has {kind}, but {other} has {expected}: use one form")

    def _times(self, lines: Indices) -> Times:
        assert self._first is not None
        first = self._first[1]
        numbers, clocks, offsets = np.concatenate(self._parts).T
        days = self._calendar.days()[numbers] if first.date else _midnights(clocks, offsets)
        moments = zip((days - days[0]).tolist(), (clocks - offsets).tolist(), strict=True)
        start = int(clocks[0] - offsets[0])
        elapsed: Array = np.array([(day * DAY + clock - start) / SECOND for day, clock in moments])
        self._warn_of_guesses(first, lines, days, clocks, np.diff(elapsed))
        return Times(elapsed, elapsed)

    def _warn_of_guesses(
        self, first: Moment, lines: Indices, days: Indices, clocks: Indices, steps: Array
    ) -> None:
        if self._has_guess and not (self._minutes_first or _HOURS_FIRST.fullmatch(self._unit)):
            self._warn(
                "times like 10:30 are read as hours and minutes: "
                "name the column 'time [hh:mm]', or else 'time [mm:ss]'"
            )
        if not first.date:
            is_long = (np.diff(days) > 0) & (steps > HOUR / SECOND)
            self._warn_at(lines[1:][is_long], "the clock goes back, so it is read as the next day")
        elif not first.zone:
            self._warn_at(
                lines[1:][_skips_an_hour(days, clocks, steps)],
                "an hour is skipped on a Sunday night, and counts as time that passed: "
                "if summer time began, give the times their offsets, as in 03:00:00+02:00",
            )
        self._warn_at(
            lines[2:][(steps[1:] == 0) & (steps[:-1] == 0)],
            "three rows have the same time, so the middle one has no effect: "
            "the times may have lost their seconds or their fractions",
        )

    def _decrease(self, times: Times, row: int, line_before: int) -> str:
        assert self._first is not None
        text = super()._decrease(times, row, line_before)
        if self._first[1].zone or times.elapsed[row - 1] - times.elapsed[row] > HOUR / SECOND:
            return text
        return f"{text}. If summer time ended, give the times their offsets, as in 02:00:00+01:00"

    def _warn(self, text: str) -> None:
        warn(self._header.path, text)

    def _warn_at(self, lines: Indices, text: str) -> None:
        if len(lines):
            self._warn(f"{self._header.row_label(int(lines[0]))}: {text}")


def _holds_milliseconds(header: Header, column: int) -> bool:
    if column >= len(header.names) or column in header.parameters:
        return False
    return key(header.names[column]).partition("_")[0] in _MILLISECONDS


def _dated_neighbour(header: Header, first: Batch, column: int) -> tuple[int, str] | None:
    """A column of dates beside the clock times, under a heading in any language."""
    for other in (column - 1, column + 1):
        if 0 <= other < len(header.names) and other not in header.parameters:
            with suppress(ValueError):
                cell = first.columns[other][0]
                if is_moment(cell):
                    moment = read_moment(cell)
                    if moment.date and not moment.clock:
                        return other, header.names[other]
    return None


def _kind(moment: Moment) -> str:
    """The form of a time, for a message."""
    if not moment.date:
        day = "no date"
    elif starts_with_year(moment.date):
        day = "a date with the year first"
    else:
        day = "a date in text"
    zone = f"a zone that counts from {moment.zone}" if moment.zone else "no zone"
    return f"{day} and {zone}"


def _midnights(clocks: Indices, offsets: Indices) -> Indices:
    """The day of each row. A clock that goes back by less than half a day is out of order."""
    is_of_day = (clocks >= 0) & (clocks <= DAY)
    wraps = (np.diff(clocks - offsets) <= -DAY // 2) & is_of_day[1:] & is_of_day[:-1]
    return np.append(0, np.cumsum(wraps))


def _skips_an_hour(days: Indices, clocks: Indices, steps: Array) -> Indices:
    """The steps that are an hour longer than usual, at a time when clocks are put forward."""
    hour = HOUR / SECOND
    usual = np.median(steps) if len(steps) else 0.0
    longer = np.flatnonzero((abs(steps - usual - hour) <= usual / 2) & (usual <= hour))
    is_night = [
        date.fromordinal(days[k]).weekday() == _SUNDAY and clocks[k] < _CLOCKS_CHANGE_BY
        for k in longer
    ]
    return np.compress(is_night, longer)
