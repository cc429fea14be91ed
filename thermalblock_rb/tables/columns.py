"""The columns of the result table, and the kind of file that they go to."""

import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from thermalblock_rb.arrays import Array
from thermalblock_rb.errors import InputError
from thermalblock_rb.tables.batches import Batch
from thermalblock_rb.tables.cells import Piece, Typed
from thermalblock_rb.tables.header import Header
from thermalblock_rb.tables.headings.parts import uncommented
from thermalblock_rb.tables.numbers import NumberFormat
from thermalblock_rb.tables.places import note, shown
from thermalblock_rb.tables.registry import format_to_write
from thermalblock_rb.tables.text.writer import print_csv

_COMMA_IN_SECONDS = re.compile(r"(:[0-9]{1,2}),(?=[0-9]+(?![0-9/.]))")


class Layout:
    """The input's columns, then those named `results`.

    A parameter's column holds what the model was given. An echoed one comes as written, too.
    """

    def __init__(self, header: Header, first: Batch, results: list[str]) -> None:
        self._header = header
        self._blank: set[int] = set()
        self._passing: set[int] = set()  # those whose text goes into the results
        for column, name in enumerate(header.names):
            is_parameter = column in header.parameters
            # Spreadsheets save blank columns beside a table; an index column has cells but no name.
            if not (is_parameter or name or "".join(first.columns[column]).strip()):
                self._blank.add(column)
            elif column in header.echoed or not is_parameter:
                self._passing.add(column)
        if twice := [name for name in results if results.count(name) > 1]:
            raise InputError(f"two result columns would be called '{twice[0]}': rename the output")
        self._names = [*self._input_names(results), *results]

    def heading(self, total: int = 0) -> Piece:
        """The first piece of the results, above `total` rows if that is known."""
        return Piece([[name] for name in self._names], total)

    def texts(self, batch: Batch, numbers: NumberFormat) -> list[list[str]]:
        """The columns that pass through. Spaces around a cell are padding only in a CSV file."""
        columns = []
        for column, cells in enumerate(batch.columns):
            if column in self._blank:
                self._require_blank(batch, column)
            elif column in self._header.echoed:
                columns.append([_with_point(cell, numbers) for cell in cells])
            elif column in self._passing:
                columns.append(list(map(str.strip, cells) if self._header.sheet is None else cells))
        return columns

    def rows(
        self, texts: Iterable[list[str]], values: Mapping[str, Array], results: Sequence[Array]
    ) -> Piece:
        """A piece of the results, from what `texts` gave, the parameters and the results."""
        parameters = self._header.parameters
        texts = iter(texts)
        columns: list[list[str] | Array] = []
        for column in range(len(self._header.names)):
            if column in self._passing:
                columns.append(next(texts))
            if column in parameters:
                columns.append(values[parameters[column]])
        return Piece([*columns, *results])

    def _input_names(self, results: list[str]) -> Iterable[str]:
        """The headings of the input's columns, renamed where a result has their name."""
        header = self._header
        reserved = {*results, *header.parameters.values()}
        taken = {*header.names, *reserved}

        def renamed(name: str, column: int) -> str:
            new = f"{name}_input"
            while new in taken:
                new += "_input"
            taken.add(new)
            if column not in header.echoed:
                note(
                    header.path,
                    f"'{name}' names a result, so {header.label(column)} is now '{new}'",
                )
            return new

        for column, heading in enumerate(header.names):
            if column in self._passing:
                if column in header.echoed:
                    heading = uncommented(heading)
                yield renamed(heading, column) if heading in reserved else heading
            if name := header.parameters.get(column):
                yield renamed(name, column) if name in results else name

    def _require_blank(self, batch: Batch, column: int) -> None:
        for line, cell in zip(batch.lines, batch.columns[column], strict=True):
            if cell.strip():
                text = f"{shown(cell)} stands in a column that has no name: give it one"
                raise self._header.mistake(line, column, text)


def _with_point(cell: str, numbers: NumberFormat) -> str:
    """A number or a time that was read, with all its digits and the results' decimal mark."""
    if isinstance(cell, Typed):
        return cell
    if ":" not in cell:
        with suppress(ValueError):
            return Typed.of("number", numbers.digits(cell))
    return _COMMA_IN_SECONDS.sub(r"\1.", cell.strip())


def write_table(pieces: Iterable[Piece], target: Path | None) -> None:
    """Write a table in the format that the name of `target` asks for.

    Args:
        pieces: The heading, and then the rows.
        target: The file, which is replaced only after the last piece. With None, CSV goes to
            standard output.

    Raises:
        InputError: The format cannot be written, or cannot hold the table.
        WriteError: The file could not be written.
    """
    if target is None:
        print_csv(pieces)
    else:
        format_to_write(target).write(pieces, target)
