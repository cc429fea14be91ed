"""The columns of the result table, and the kind of file that they go to."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from thermalblock_rb.arrays import Array
from thermalblock_rb.cli.table.batches import Batch
from thermalblock_rb.cli.table.cells import Piece
from thermalblock_rb.cli.table.csv_writer import write_csv
from thermalblock_rb.cli.table.formats import wants_workbook
from thermalblock_rb.cli.table.header import Header
from thermalblock_rb.cli.table.places import note, shown
from thermalblock_rb.errors import InputError


class Layout:
    """The input's columns, then those named `results`."""

    def __init__(self, header: Header, first: Batch, results: list[str]) -> None:
        self._header = header
        # Spreadsheets save blank columns beside a table; an index column has cells but no name.
        self._blank = {
            column
            for column, name in enumerate(header.names)
            if not name and not "".join(first.columns[column]).strip()
        }
        if twice := [name for name in results if results.count(name) > 1]:
            raise InputError(f"two result columns would be called '{twice[0]}': rename the output")
        self._names = [*self._input_names(results), *results]

    def heading(self, total: int = 0) -> Piece:
        return Piece([[name] for name in self._names], total)

    def texts(self, batch: Batch) -> list[list[str]]:
        """The columns that pass through. Spaces around a cell are padding only in a CSV file."""
        columns = []
        for column, cells in enumerate(batch.columns):
            if column in self._blank:
                self._require_blank(batch, column)
            elif column not in self._header.parameters:
                columns.append(list(map(str.strip, cells) if self._header.sheet is None else cells))
        return columns

    def rows(
        self, texts: Iterable[list[str]], values: Mapping[str, Array], results: Sequence[Array]
    ) -> Piece:
        parameters, texts = self._header.parameters, iter(texts)
        columns = [
            values[parameters[column]] if column in parameters else next(texts)
            for column in range(len(self._header.names))
            if column not in self._blank
        ]
        return Piece([*columns, *results])

    def _input_names(self, results: list[str]) -> Iterable[str]:
        header = self._header
        names = [header.parameters.get(i, name) for i, name in enumerate(header.names)]
        taken = {*names, *results}
        for column, name in enumerate(names):
            if name in results:
                new = f"{name}_input"
                while new in taken:
                    new += "_input"
                taken.add(new)
                label = header.label(column)
                note(header.path, f"'{name}' names a result, so {label} is now '{new}'")
                yield new
            elif column not in self._blank:
                yield name

    def _require_blank(self, batch: Batch, column: int) -> None:
        for line, cell in zip(batch.lines, batch.columns[column], strict=True):
            if cell.strip():
                text = f"{shown(cell)} stands in a column that has no name: give it one"
                raise self._header.mistake(line, column, text)


def write_table(pieces: Iterable[Piece], target: Path | None) -> None:
    """To `target`, which is replaced only after the last piece, or else to standard output."""
    if target is not None and wants_workbook(target):
        from thermalblock_rb.cli.table.workbook.writer import write_workbook

        write_workbook(pieces, target)
    else:
        write_csv(pieces, target)
