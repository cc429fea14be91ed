"""Finding the header row, its delimiter, and the column of each parameter."""

import csv
import re
import unicodedata
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from thermalblock_rb.cli.table.places import cell_name, mistake, sheet_mistake, shown
from thermalblock_rb.errors import InputError
from thermalblock_rb.online.parameters.ranges import Range

SEARCHED_LINES = 50
# The first wins for a table of one column, where a comma can only be a decimal mark.
_DELIMITERS = ";,\t|"


class _Time(Range):
    def __str__(self) -> str:
        return "the time"


# A history's column of times is read like that of a parameter, with any span that is finite.
TIME = _Time("time", -1e300, 1e300)


@dataclass
class Header:
    path: Path
    line: int
    delimiter: str  # empty in a workbook
    names: list[str]
    parameters: dict[int, str]  # by column, from left to right
    sheet: str | None = None

    def mistake(self, line: int, column: int | None, text: str) -> InputError:
        """In one cell, or without a column in the whole row."""
        name = self.names[column] if column is not None and column < len(self.names) else ""
        name = f" ({shown(name)})" * bool(name)
        if self.sheet is not None:
            return sheet_mistake(self.path, self.sheet, line, text, column, name)
        return mistake(self.path, line, text, None if column is None else f"{column + 1}{name}")

    def label(self, column: int) -> str:
        """A column as the user's program shows it."""
        if self.sheet is None:
            return f"column {column + 1}"
        return f"cell {cell_name(self.line, column)}"


def find_header(
    path: Path, lines: Sequence[str], ranges: Sequence[Range], fixed: Collection[str]
) -> Header:
    """The first row that names the most parameters; what stands above it is a title."""
    best, header = (0, 0, 0), None
    for start in range(len(lines)):
        for delimiter in _DELIMITERS:
            names = _first_row(lines[start:], delimiter)
            score = (count_named(names, ranges), -start, len(names))
            if score[0] and score > best:
                best, header = score, Header(path, start + 1, delimiter, names, {})
    if header is None:
        if not any(line.strip() for line in lines):
            wanted = ", ".join(map(str, ranges))
            raise InputError(f"{path} is empty: its first row should name the columns ({wanted})")
        wanted = ", ".join(entry.name for entry in ranges)
        raise InputError(
            f"{path}: no header row in the first {SEARCHED_LINES} lines. It names the columns "
            f"({wanted}), separated by commas, semicolons or tabs"
        )
    assign_columns(header, ranges, fixed)
    return header


def count_named(names: Iterable[str], ranges: Sequence[Range]) -> int:
    keys = {_key(entry.name) for entry in ranges}
    return len(keys.intersection(_key(name.strip()) for name in names))


def assign_columns(header: Header, ranges: Sequence[Range], fixed: Collection[str]) -> None:
    found: dict[int, str] = {}
    known = {entry.name for entry in ranges}
    for entry in ranges:
        name = entry.name
        columns = _columns(header, name, known)
        if len(columns) > 1:
            what = "the time" if entry is TIME else f"parameter '{name}'"
            text = f"{header.label(columns[0])} is {what} too: rename or remove one"
            raise header.mistake(header.line, columns[1], text)
        if columns and name in fixed:
            text = f"'{name}' is also given on the command line: leave out one of the two"
            raise header.mistake(header.line, columns[0], text)
        if columns and columns[0] in found:
            text = f"this may be '{found[columns[0]]}' or '{name}': spell it as one of them"
            raise header.mistake(header.line, columns[0], text)
        if columns:
            found[columns[0]] = name
        elif name not in fixed and entry.low < entry.high:
            present = ", ".join(shown(cell) for cell in header.names[:20])
            mend = f"name one '{name}'" if entry is TIME else f"add one, or give {name}=VALUE"
            text = f"no column for {entry} among {present}: {mend}"
            raise header.mistake(header.line, None, text)
    header.parameters = dict(sorted(found.items()))


def _columns(header: Header, name: str, known: Collection[str]) -> list[int]:
    """The exact spelling wins, so that `t` and `T` can be different things."""
    cells = list(enumerate(header.names))
    exact = [i for i, cell in cells if cell == name]
    return exact or [i for i, cell in cells if cell not in known and _key(cell) == _key(name)]


def _key(name: str) -> str:
    # NumPy's savetxt puts "# " before the header.
    return re.sub(r"[\s_-]+", "_", unicodedata.normalize("NFKC", name).casefold().lstrip("# "))


def _first_row(lines: Sequence[str], delimiter: str) -> list[str]:
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        return [cell.strip() for cell in next(reader, [])]
    except csv.Error:
        return []
