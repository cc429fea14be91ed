"""What a format of tables provides, and how a workbook is told from text."""

from abc import ABC, abstractmethod
from collections.abc import Generator, Iterable
from pathlib import Path
from typing import NamedTuple

from thermalblock_rb.errors import InputError
from thermalblock_rb.tables.batches import Batch
from thermalblock_rb.tables.cells import Piece
from thermalblock_rb.tables.header import Header
from thermalblock_rb.tables.headings.wanted import Wanted

# The first bytes of an .xlsx file, and of an .xls file or an encrypted workbook.
ZIP = b"PK\x03\x04"
OLD_OFFICE = b"\xd0\xcf\x11\xe0"
# Excel's limits.
SHEET_ROWS = 1_048_576
SHEET_COLUMNS = 16_384
SAVE_AGAIN = "save the sheet as CSV or as an Excel workbook (.xlsx)"
_NOT_WRITTEN = (".xls", ".xlsb", ".xlsm", ".ods")


Batches = Generator[tuple[Header, Batch], None, None]


class ReadOptions(NamedTuple):
    """What the user says about a file. A format passes over what it has no use for."""

    encoding: str | None
    sheet: str | None


class TableFormat(ABC):
    """A kind of file that holds a table. It deals in cells, and leaves numbers to its caller."""

    @abstractmethod
    def reads(self, source: Path) -> bool:
        """Whether the file is in this format. Must not use up the first bytes of a pipe."""

    @abstractmethod
    def read(self, source: Path, wanted: Wanted, options: ReadOptions) -> Batches:
        """At least one batch of rows, each with the header as `assign_columns` completes it."""

    @abstractmethod
    def writes(self, target: Path) -> bool:
        """Whether the file's name asks for this format."""

    @abstractmethod
    def write(self, pieces: Iterable[Piece], target: Path) -> None:
        """Write the table, which replaces `target` only after the last piece."""


def is_workbook(source: Path) -> bool:
    """Whether the file is a workbook. A pipe never is: looking would use up its first bytes."""
    try:
        if not source.is_file():
            return False
        with source.open("rb") as stream:
            return stream.read(len(ZIP)) == ZIP
    except OSError:
        return False  # the reader of text reports it


def wants_workbook(target: Path | None) -> bool:
    """Whether the name asks for a workbook. Refuses the kinds that cannot be written."""
    suffix = target.suffix.lower() if target else ""
    if suffix in _NOT_WRITTEN:
        raise InputError(f"{target}: {suffix} files cannot be written: name it .xlsx or .csv")
    return suffix == ".xlsx"


def check_sheet_size(target: Path, rows: int, columns: int = 0) -> None:
    """Refuse a table that is too large for a sheet. `rows` does not count the header."""
    if rows >= SHEET_ROWS or columns > SHEET_COLUMNS:
        raise InputError(
            f"{target}: a sheet holds at most {SHEET_ROWS - 1:,} rows below its header and "
            f"{SHEET_COLUMNS:,} columns: write the results to a .csv file"
        )
