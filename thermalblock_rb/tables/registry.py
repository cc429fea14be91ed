"""The formats of tables, and which of them takes a file."""

from pathlib import Path

from thermalblock_rb.tables.formats import TableFormat
from thermalblock_rb.tables.text.format import TextFormat
from thermalblock_rb.tables.workbook.format import WorkbookFormat

# The first that claims a file takes it. Text claims every file, so it stays last.
FORMATS: tuple[TableFormat, ...] = (
    WorkbookFormat(),
    TextFormat(),
)


def format_to_read(source: Path) -> TableFormat:
    """The format that the file's content shows."""
    return next(known for known in FORMATS if known.reads(source))


def format_to_write(target: Path) -> TableFormat:
    """The format that the file's name asks for."""
    return next(known for known in FORMATS if known.writes(target))
