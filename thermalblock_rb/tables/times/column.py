"""What every kind of time column gives."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from thermalblock_rb.arrays import Array, Indices
from thermalblock_rb.errors import InputError
from thermalblock_rb.tables.batches import Batch
from thermalblock_rb.tables.header import Header
from thermalblock_rb.tables.headings.parts import key, readings

SORT = "times may not decrease; sort the rows, and repeat a time for a jump"


class Times(NamedTuple):
    """The times of a history's rows."""

    seconds: Array  # for the results
    elapsed: Array  # for the model: less a large start, which would cost the steps their digits

    @property
    def origin(self) -> float:
        return float(self.seconds[0] - self.elapsed[0])


class TimeColumn(ABC):
    """Reads a column of times batch by batch. The last row can change what the first means."""

    def __init__(self, header: Header, column: int) -> None:
        self._header = header
        self._column = column
        self._unit = header.units.get(column, "")
        self._line_parts: list[Indices] = []

    @property
    def has_unit(self) -> bool:
        """Whether the table itself shows that the times are seconds."""
        return True

    def add(self, batch: Batch) -> None:
        self._line_parts.append(np.array(batch.lines))
        self._add(batch)

    def finish(self) -> Times:
        """The times of all rows, which do not decrease."""
        lines = np.concatenate(self._line_parts)
        times = self._times(lines)
        late = np.flatnonzero(times.elapsed[1:] < times.elapsed[:-1])
        if len(late):
            row = int(late[0]) + 1
            raise self._mistake(int(lines[row]), self._decrease(times, row, int(lines[row - 1])))
        return times

    def _mistake(self, line: int, text: str) -> InputError:
        return self._header.mistake(line, self._column, text)

    def _decrease(self, times: Times, row: int, line_before: int) -> str:
        """What to say of a row whose time is before that of the row above it."""
        step = times.elapsed[row - 1] - times.elapsed[row]
        return f"this is {step:.9g} s before {self._header.row_label(line_before)}, but {SORT}"

    @abstractmethod
    def _add(self, batch: Batch) -> None: ...

    @abstractmethod
    def _times(self, lines: Indices) -> Times: ...


def date_column(header: Header) -> tuple[int, str] | None:
    """The column `date` if it is not the time's own, with the format that its heading may state."""
    for column, heading in enumerate(header.names):
        whole, *cuts = readings(heading)
        for reading in [whole, *(cut for cut in cuts if cut.bracket)]:
            if key(reading.stem) == "date" and column not in header.parameters:
                return column, reading.unit
    return None
