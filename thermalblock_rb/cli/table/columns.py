"""The columns of the result table: UTF-8, commas and decimal points, whatever came in."""

import csv
import io
import re
import sys
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from thermalblock_rb.arrays import Array
from thermalblock_rb.cli.table.batches import Batch
from thermalblock_rb.cli.table.header import Header
from thermalblock_rb.cli.table.places import note, shown
from thermalblock_rb.errors import InputError
from thermalblock_rb.online.storage.atomic import replacing

_FORMULA_STARTS = tuple("=+-@\uff1d\uff0b\uff0d\uff20")
# Dashes, or a signed number with its unit: nothing that could call a function or a program.
_HARMLESS = re.compile(r"[+-]+|[+-][.,]?[0-9](?:[\w .,%°/-]|(?<=[eE])\+)*")


def output_names(outputs: Iterable[str]) -> list[str]:
    return [name + end for name in outputs for end in ("", "_bound")]


def output_columns(outputs: Mapping[str, Array], bounds: Mapping[str, Array]) -> list[Array]:
    return [column[name] for name in outputs for column in (outputs, bounds)]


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

    def heading(self) -> str:
        return _csv([map(as_text, self._names)])

    def texts(self, batch: Batch) -> list[list[str]]:
        """The columns that pass through as text."""
        columns = []
        for column, cells in enumerate(batch.columns):
            if column in self._blank:
                self._require_blank(batch, column)
            elif column not in self._header.parameters:
                columns.append(list(map(as_text, cells)))
        return columns

    def rows(
        self, texts: Iterable[list[str]], values: Mapping[str, Array], results: Sequence[Array]
    ) -> str:
        parameters, texts = self._header.parameters, iter(texts)
        columns = [
            values[parameters[column]].tolist() if column in parameters else next(texts)
            for column in range(len(self._header.names))
            if column not in self._blank
        ]
        columns += [result.tolist() for result in results]
        # The csv module writes a float as its repr: the shortest text that reads back the same.
        return _csv(zip(*columns, strict=True))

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
                note(header.path, f"'{name}' names a result, so column {column + 1} is now '{new}'")
                yield new
            elif column not in self._blank:
                yield name

    def _require_blank(self, batch: Batch, column: int) -> None:
        for line, cell in zip(batch.lines, batch.columns[column], strict=True):
            if cell.strip():
                text = f"{shown(cell)} stands in a column that has no name: give it one"
                raise self._header.mistake(line, column, text)


def as_text(cell: str) -> str:
    """The trimmed cell, behind an apostrophe if a spreadsheet would run it as a formula."""
    cell = cell.strip()
    if cell.startswith(_FORMULA_STARTS) and not _HARMLESS.fullmatch(cell):
        return "'" + cell
    return cell


def write_table(pieces: Iterable[str], target: Path | None) -> None:
    """To `target`, which is replaced only after the last piece, or else to standard output."""
    if target is None:
        _print(pieces)
        return
    with replacing(target) as stream:
        stream.writelines(piece.encode() for piece in pieces)


def _print(pieces: Iterable[str]) -> None:
    """UTF-8 whatever the locale, unless standard output takes only text, as in a notebook."""
    sys.stdout.flush()
    binary = getattr(sys.stdout, "buffer", None)
    for piece in pieces:
        if binary is None:
            sys.stdout.write(piece)
        else:
            binary.write(piece.encode())
        sys.stdout.flush()


def _csv(rows: Iterable[Iterable[str | float]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue()
