"""The parameter values in a table, batch by batch, in the model's units and within their ranges."""

from collections.abc import Generator, Sequence
from contextlib import closing
from decimal import Decimal
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import numpy as np

from thermalblock_rb.arrays import Array
from thermalblock_rb.errors import InputError
from thermalblock_rb.online.parameters.units import with_unit
from thermalblock_rb.tables.batches import Batch
from thermalblock_rb.tables.formats import ReadOptions
from thermalblock_rb.tables.header import Header
from thermalblock_rb.tables.headings.assigning import note_passed_over
from thermalblock_rb.tables.headings.wanted import Wanted
from thermalblock_rb.tables.numbers import NumberFormat
from thermalblock_rb.tables.registry import format_to_read
from thermalblock_rb.tables.text.format import read_text
from thermalblock_rb.tables.units.column import bare_numbers, column_conversion
from thermalblock_rb.tables.units.conversion import UNCHANGED, Conversion

__all__ = ["Part", "read_table", "read_text"]


class Part(NamedTuple):
    """Some rows of a table. A history's times are left to its own reader."""

    header: Header
    batch: Batch
    values: dict[str, Array]
    numbers: NumberFormat


def read_table(
    source: Path,
    wanted: Wanted,
    *,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> Generator[Part, None, None]:
    """Read the wanted columns of a table, one batch of rows at a time.

    Args:
        source: A file in any format that is read, or a pipe of text.
        wanted: The columns to look for, with their ranges and units.
        encoding: That of a text file. By default it is told from the content.
        decimal: "point" or "comma". By default it is told from the numbers.
        sheet: That of a workbook. By default it is the one that names the most parameters.

    Yields:
        At least one part, which has no rows if the table has none.

    Raises:
        InputError: The file cannot be read, a column is missing, or a cell is no number in range.
    """
    batches = format_to_read(source).read(source, wanted, ReadOptions(encoding, sheet))
    columns = None
    with closing(batches):
        for header, batch in batches:
            if sheet is not None and header.sheet is None:
                raise InputError(f"{source} is not a workbook: leave out --sheet")
            if columns is None:
                columns = _Columns(header, wanted, NumberFormat(decimal, header.delimiter))
            yield columns.read(batch)


class _Columns:
    """Turns the cells of the parameters' columns into values in the model's units."""

    def __init__(self, header: Header, wanted: Wanted, numbers: NumberFormat) -> None:
        self._header = header
        self._wanted = wanted
        self._numbers = numbers
        self._conversions: dict[int, Conversion] = {
            column: column_conversion(header, column, wanted.units.get(name))
            for column, name in header.parameters.items()
            if not wanted.is_time(name)
        }
        header.echoed |= {k for k, each in self._conversions.items() if each != UNCHANGED}
        note_passed_over(header, wanted)

    def read(self, batch: Batch) -> Part:
        names = self._header.parameters
        cells = {
            column: bare_numbers(batch.columns[column], self._unit(column)) for column in names
        }
        self._numbers.settle(chain.from_iterable(cells.values()))
        values = {}
        by_cell = []  # the columns that cannot be read at once
        for column in self._conversions:
            whole = self._whole_column(column, cells[column])
            if whole is None:
                whole = np.empty(len(batch.lines))
                by_cell.append(column)
            values[names[column]] = whole
        if by_cell:
            # Row by row, so that the mistake reported is the first in reading order.
            for row, line in enumerate(batch.lines):
                for column in by_cell:
                    values[names[column]][row] = self._one(line, column, cells[column][row])
        return Part(self._header, batch, values, self._numbers)

    def _whole_column(self, column: int, cells: Sequence[str]) -> Array | None:
        """The quick way: the values if all cells are bare numbers within the range, else None."""
        values = self._numbers.plain_column(cells)
        if values is None:
            return None
        convert = self._conversions[column]
        if convert != UNCHANGED:
            values = np.array([convert(Decimal(repr(value))) for value in values.tolist()])
        low, high = self._wanted.ranges[self._header.parameters[column]].limits
        return values if np.all((values >= low) & (values <= high)) else None

    def _unit(self, column: int) -> str:
        """The unit that the column states, or else the model's."""
        name = self._header.parameters[column]
        return self._header.units.get(column) or self._wanted.units.get(name, "")

    def _one(self, line: int, column: int, cell: str) -> float:
        """The value of one cell, or an error that names its place."""
        entry = self._wanted.ranges[self._header.parameters[column]]
        convert = self._conversions[column]
        try:
            given = self._numbers.read(cell)
        except ValueError as error:
            raise self._header.mistake(line, column, f"{error} ({entry})") from None
        value = given if convert == UNCHANGED else convert(Decimal(repr(given)))
        low, high = entry.limits
        if low <= value <= high:
            return value
        text = str(value)
        if convert != UNCHANGED:
            converted = with_unit(text, self._wanted.units[entry.name])
            text = f"{given} {self._unit(column)}, which is {converted},"
        raise self._header.mistake(line, column, f"{text} is out of range: {entry}")
