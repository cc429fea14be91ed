"""A history as a table: times, series, and whatever other columns go back into the results."""

import argparse
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from pathlib import Path
from tempfile import SpooledTemporaryFile

import numpy as np

from thermalblock_rb.api.model import Model
from thermalblock_rb.arrays import Array
from thermalblock_rb.errors import InputError
from thermalblock_rb.online.columns import output_names
from thermalblock_rb.tables.batches import Batch
from thermalblock_rb.tables.cells import Piece, as_line, from_line
from thermalblock_rb.tables.columns import Layout
from thermalblock_rb.tables.header import Header
from thermalblock_rb.tables.headings.wanted import TIME, Wanted
from thermalblock_rb.tables.times.column import TimeColumn, Times
from thermalblock_rb.tables.times.counts import Counts
from thermalblock_rb.tables.times.moments import is_moment
from thermalblock_rb.tables.times.stamps import Stamps
from thermalblock_rb.tables.values import Part, read_table
from thermalblock_rb.wording import listing

MAX_ROWS = 2_000_000
_TEXT_IN_MEMORY = 2**25  # bytes; a logger's other columns can be far larger than its series


class HistoryTable:
    """A history that is read from a table, and written back with its results.

    Attributes:
        times: The time of each row, once `read` has run.
        has_time_unit: Whether the table says in what unit it counts time.
        series: The parameters that may change in a run, with their value in each row.
        constants: The values of all other parameters.
    """

    def __init__(self, model: Model, fixed: Mapping[str, float]) -> None:
        self.times = Times(np.empty(0), np.empty(0))
        self.has_time_unit = False
        self.series: dict[str, Array] = {}
        self.constants = dict(fixed)
        self._model = model
        self._layout: Layout | None = None
        self._columns: dict[str, Array] = {}
        self._texts = SpooledTemporaryFile(_TEXT_IN_MEMORY, "w+b")  # noqa: SIM115  (see close)

    def close(self) -> None:
        self._texts.close()

    def read(
        self,
        source: Path,
        *,
        encoding: str | None,
        decimal: str | None,
        sheet: str | None = None,
        columns: Sequence[str] = (),
        date_order: str | None = None,
    ) -> None:
        """Read the whole table. The keywords are the command's options of the same names."""
        parts: dict[str, list[Array]] = defaultdict(list)
        times = None
        count = 0
        wanted = self._wanted(columns)
        table = read_table(source, wanted, encoding=encoding, decimal=decimal, sheet=sheet)
        with closing(table):
            for part in table:
                _check_length(source, part, count)
                count += len(part.batch.lines)
                if times is None:
                    times = _time_column(part, date_order)
                times.add(part.batch)
                self._add_values(part, parts)
                self._keep_texts(part)
        assert times is not None
        self.times = times.finish()
        self.has_time_unit = times.has_unit
        self._columns = {name: np.concatenate(pieces) for name, pieces in parts.items()}
        for name, numbers in self._columns.items():
            if name in self._model.series_names:
                self.series[name] = numbers
            else:
                self.constants[name] = float(numbers[0])
        self._columns[TIME.name] = self.times.seconds

    def _add_values(self, part: Part, parts: dict[str, list[Array]]) -> None:
        """Append each parameter's values to its list in `parts`."""
        header, batch, values, _ = part
        for column, name in header.parameters.items():
            if name != TIME.name:
                parts[name].append(values[name])
                self._check(header, batch, column, values[name], parts[name][0][0])

    def _keep_texts(self, part: Part) -> None:
        """Put aside the cells that go back into the results as they came."""
        header, batch, _, numbers = part
        if self._layout is None:
            self._layout = Layout(header, batch, output_names(self._model.output_names))
        self._texts.write(as_line(len(batch.lines), self._layout.texts(batch, numbers)))

    def _wanted(self, columns: Sequence[str]) -> Wanted:
        """The columns to look for. `time` is the time, even if a parameter has that name."""
        model = self._model
        ranges = [TIME, *(entry for entry in model.ranges if entry.name != TIME.name)]
        fixed = self.constants.keys() - {TIME.name}
        units = model.units.parameters | {TIME.name: "s"}
        return Wanted(ranges, fixed, units, model.output_names, columns)

    def with_results(self, results: Sequence[Array]) -> Iterator[Piece]:
        """The table with these columns added, piece by piece."""
        assert self._layout is not None
        total = len(self.times.seconds)
        yield self._layout.heading(total)
        self._texts.seek(0)
        rows = slice(0, 0)
        while rows.stop < total:
            count, texts = from_line(self._texts.readline())
            rows = slice(rows.stop, rows.stop + count)
            values = {name: column[rows] for name, column in self._columns.items()}
            yield self._layout.rows(texts, values, [column[rows] for column in results])

    def _check(
        self, header: Header, batch: Batch, column: int, values: Array, first: float
    ) -> None:
        """Refuse a value that differs from the first, unless the parameter may be a series."""
        name = header.parameters[column]
        series = self._model.series_names
        if name not in series and np.any(values != first):
            row = int(np.argmax(values != first))
            text = (
                f"{values[row]} follows {first}, but '{name}' cannot change during a run, as it is "
                f"not just a load or a boundary value; those that can are: {listing(series)}"
            )
            raise header.mistake(batch.lines[row], column, text)


def _check_length(source: Path, part: Part, earlier_rows: int) -> None:
    lines = part.batch.lines
    if not lines:
        raise InputError(f"{source} has no rows below its header: add one for each time")
    if earlier_rows + len(lines) > MAX_ROWS:
        text = f"a history may have at most {MAX_ROWS:,} rows"
        raise part.header.mistake(lines[MAX_ROWS - earlier_rows], None, text)


def _time_column(first: Part, date_order: str | None) -> TimeColumn:
    """A reader of dates or of numbers, whichever the first row holds."""
    header = first.header
    (column,) = (k for k, name in header.parameters.items() if name == TIME.name)
    if is_moment(first.batch.columns[column][0]):
        return Stamps(header, first.batch, column, date_order)
    return Counts(header, column, first.numbers)


def read_table_option(history: HistoryTable, arguments: argparse.Namespace) -> None:
    """Read `--table`, as the options beside it say."""
    history.read(
        arguments.table,
        encoding=arguments.encoding,
        decimal=arguments.decimal,
        sheet=arguments.sheet,
        columns=arguments.column,
        date_order=arguments.date_order,
    )
