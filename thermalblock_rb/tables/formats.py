"""Text or workbook: told by a file's content when it is read, and by its name when written."""

from pathlib import Path

from thermalblock_rb.errors import InputError

ZIP = b"PK\x03\x04"
OLD_OFFICE = b"\xd0\xcf\x11\xe0"
SHEET_ROWS = 1_048_576
SHEET_COLUMNS = 16_384
SAVE_AGAIN = "save the sheet as CSV or as an Excel workbook (.xlsx)"
_NOT_WRITTEN = (".xls", ".xlsb", ".xlsm", ".ods")


def is_workbook(source: Path) -> bool:
    """A pipe never is: looking would use up its first bytes."""
    try:
        if not source.is_file():
            return False
        with source.open("rb") as stream:
            return stream.read(len(ZIP)) == ZIP
    except OSError:
        return False  # the reader of text reports it


def wants_workbook(target: Path | None) -> bool:
    """Refuses the name of a kind of workbook that cannot be written."""
    suffix = target.suffix.lower() if target else ""
    if suffix in _NOT_WRITTEN:
        raise InputError(f"{target}: {suffix} files cannot be written: name it .xlsx or .csv")
    return suffix == ".xlsx"


def check_sheet_size(target: Path, rows: int, columns: int = 0) -> None:
    """`rows` does not count the header."""
    if rows >= SHEET_ROWS or columns > SHEET_COLUMNS:
        raise InputError(
            f"{target}: a sheet holds at most {SHEET_ROWS - 1:,} rows below its header and "
            f"{SHEET_COLUMNS:,} columns: write the results to a .csv file"
        )
