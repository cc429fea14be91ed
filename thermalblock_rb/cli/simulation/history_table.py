"""A history as a table: times, series, and whatever other columns go back into the results."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from pathlib import Path
from tempfile import SpooledTemporaryFile

import numpy as np

from thermalblock_rb.api.model import Model
from thermalblock_rb.arrays import Array
from thermalblock_rb.cli.table.batches import Batch
from thermalblock_rb.cli.table.cells import Piece, as_line, from_line
from thermalblock_rb.cli.table.columns import Layout
from thermalblock_rb.cli.table.header import TIME, Header
from thermalblock_rb.cli.table.values import read_table
from thermalblock_rb.errors import InputError
from thermalblock_rb.online.columns import output_names
from thermalblock_rb.wording import listing

MAX_ROWS = 2_000_000
_TEXT_IN_MEMORY = 2**25  # bytes; a logger's other columns can be far larger than its series


class HistoryTable:
    """After `read`, it has the `times`, the `series`, and the `constants` for all the rest."""

    def __init__(self, model: Model, fixed: Mapping[str, float]) -> None:
        self.times: Array = np.empty(0)
        self.series: dict[str, Array] = {}
        self.constants = dict(fixed)
        self._model = model
        self._layout: Layout | None = None
        self._columns: dict[str, Array] = {}
        self._texts = SpooledTemporaryFile(_TEXT_IN_MEMORY, "w+b")  # noqa: SIM115  (see close)

    def close(self) -> None:
        self._texts.close()

    def read(
        self, source: Path, *, encoding: str | None, decimal: str | None, sheet: str | None = None
    ) -> None:
        parts: dict[str, list[Array]] = defaultdict(list)
        # The column `time` is never a parameter's, even if a model from Python has one so named.
        ranges = [TIME, *(entry for entry in self._model.ranges if entry.name != TIME.name)]
        fixed, count = self.constants.keys() - {TIME.name}, 0
        table = read_table(source, ranges, fixed, encoding=encoding, decimal=decimal, sheet=sheet)
        with closing(table):
            for header, batch, values in table:
                if not batch.lines:
                    raise InputError(
                        f"{source} has no rows below its header: add one for each time"
                    )
                if count + len(batch.lines) > MAX_ROWS:
                    text = f"a history may have at most {MAX_ROWS:,} rows"
                    raise header.mistake(batch.lines[MAX_ROWS - count], None, text)
                count += len(batch.lines)
                for column, name in header.parameters.items():
                    before = parts[name][-1][-1] if parts[name] else values[name][0]
                    self._check(header, batch, column, np.append(before, values[name]))
                    parts[name].append(values[name])
                if self._layout is None:
                    self._layout = Layout(header, batch, output_names(self._model.output_names))
                self._texts.write(as_line(len(batch.lines), self._layout.texts(batch)))
        self._columns = {name: np.concatenate(pieces) for name, pieces in parts.items()}
        for name, numbers in self._columns.items():
            if name == TIME.name:
                self.times = numbers
            elif name in self._model.series_names:
                self.series[name] = numbers
            else:
                self.constants[name] = float(numbers[0])

    def with_results(self, results: Sequence[Array]) -> Iterator[Piece]:
        """The table with these columns added, piece by piece."""
        assert self._layout is not None
        yield self._layout.heading(len(self.times))
        self._texts.seek(0)
        rows = slice(0, 0)
        while rows.stop < len(self.times):
            count, texts = from_line(self._texts.readline())
            rows = slice(rows.stop, rows.stop + count)
            values = {name: column[rows] for name, column in self._columns.items()}
            yield self._layout.rows(texts, values, [column[rows] for column in results])

    def _check(self, header: Header, batch: Batch, column: int, values: Array) -> None:
        """`values` are those of the batch, after the one of the row before it."""
        name, series = header.parameters[column], self._model.series_names
        if name == TIME.name:
            wrong = values[1:] < values[:-1]
            rule = "times may not decrease; sort the rows, and repeat a time for a jump"
        elif name not in series:
            wrong = values[1:] != values[:-1]
            rule = (
                f"'{name}' cannot change during a run, as it is not just a load or a boundary "
                f"value; those that can are: {listing(series)}"
            )
        else:
            return
        if wrong.any():
            row = int(wrong.argmax())
            text = f"{values[row + 1]} follows {values[row]}, but {rule}"
            raise header.mistake(batch.lines[row], column, text)
