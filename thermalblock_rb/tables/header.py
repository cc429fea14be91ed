"""A table's header: its place, its names, and the column of each parameter."""

from dataclasses import dataclass, field
from pathlib import Path

from thermalblock_rb.errors import InputError
from thermalblock_rb.tables.places import cell_name, mistake, sheet_mistake, shown

SEARCHED_LINES = 200  # at the top of a table, in which its header is looked for


@dataclass
class Header:
    """What is known about a table's columns. They are counted from 0.

    Attributes:
        path: The file.
        line: Where the header is, counted from 1.
        delimiter: What separates the cells of a text file; empty in a workbook.
        names: The heading of each column.
        parameters: The parameter that each column gives, from left to right.
        sheet: The name of a workbook's sheet.
        units: Of the parameters' columns, where the table states them.
        chosen: The columns that the user chose, each with the words of its heading that may be
            units.
        echoed: The parameters' columns that also go into the results as they were written.
    """

    path: Path
    line: int
    delimiter: str
    names: list[str]
    parameters: dict[int, str]
    sheet: str | None = None
    units: dict[int, str] = field(default_factory=dict)
    chosen: dict[int, tuple[str, ...]] = field(default_factory=dict)
    echoed: set[int] = field(default_factory=set)

    def mistake(self, line: int, column: int | None, text: str) -> InputError:
        """The error for a mistake in one cell or, without a column, in a whole row."""
        heading = ""
        if column is not None and column < len(self.names) and self.names[column]:
            heading = f" ({shown(self.names[column])})"
        if self.sheet is not None:
            return sheet_mistake(self.path, self.sheet, line, text, column, heading)
        return mistake(self.path, line, text, None if column is None else f"{column + 1}{heading}")

    def label(self, column: int) -> str:
        """A column as the user's program shows it."""
        if self.sheet is None:
            return f"column {column + 1}"
        return f"cell {cell_name(self.line, column)}"

    def titled(self, column: int) -> str:
        """A column's label, with its heading."""
        return f"{self.label(column)} ({shown(self.names[column])})"

    def row_label(self, line: int) -> str:
        """A row as the user's program shows it."""
        return f"line {line}" if self.sheet is None else f"row {line}"
