"""Messages that name a place in the table."""

import sys
import warnings
from pathlib import Path

from thermalblock_rb.errors import InputError


def mistake(path: Path, line: int, text: str, column: str | None = None) -> InputError:
    where = f", column {column}" if column else ""
    return InputError(f"{path}, line {line}{where}: {text}")


def sheet_mistake(
    path: Path, sheet: str, row: int, text: str, column: int | None = None, name: str = ""
) -> InputError:
    where = f"row {row}" if column is None else f"cell {cell_name(row, column)}{name}"
    return InputError(f"{path}, sheet {sheet!r}, {where}: {text}")


def cell_name(row: int, column: int) -> str:
    """Such as B3, with columns counted from 0."""
    return f"{_letters(column)}{row}"


def _letters(column: int) -> str:
    before, last = divmod(column, 26)
    return (_letters(before - 1) if before else "") + chr(ord("A") + last)


def note(path: Path, text: str) -> None:
    print(f"note: {path}: {text}", file=sys.stderr)


def doubt(path: Path, text: str) -> None:
    """Of a reading that may not be what the file means."""
    warnings.warn(f"{path}: {text}", stacklevel=2)


def shown(cell: str) -> str:
    """A cell as a message quotes it: short, and with control characters escaped."""
    return repr(cell if len(cell) <= 40 else cell[:40] + "...")
