"""A table's header: its place, its names, and the column of each parameter."""

from dataclasses import dataclass, field
from pathlib import Path

from thermalblock_rb.errors import InputError
from thermalblock_rb.tables.places import cell_name, mistake, sheet_mistake, shown

SEARCHED_LINES = 200


@dataclass
class Header:
    path: Path
    line: int
    delimiter: str  # empty in a workbook
    names: list[str]
    parameters: dict[int, str]  # by column, from left to right
    sheet: str | None = None
    units: dict[int, str] = field(default_factory=dict)  # of those columns, where stated
    # Those from --column, each with the words of its heading that may be units.
    chosen: dict[int, tuple[str, ...]] = field(default_factory=dict)
    # The parameters' columns that also go into the results as they were written.
    echoed: set[int] = field(default_factory=set)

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

    def titled(self, column: int) -> str:
        """The same, with its heading."""
        return f"{self.label(column)} ({shown(self.names[column])})"

    def row_label(self, line: int) -> str:
        return f"line {line}" if self.sheet is None else f"row {line}"
