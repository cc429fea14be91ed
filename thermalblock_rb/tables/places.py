"""Errors, warnings and notes that name a place in a table."""

import string
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from thermalblock_rb.errors import InputError

_SHOWN_CHARACTERS = 40  # of a cell that a message quotes

_note_receiver: ContextVar[Callable[[str], None] | None] = ContextVar("notes", default=None)


def mistake(path: Path, line: int, text: str, column: str | None = None) -> InputError:
    """The error for a mistake in a line of a text file, or in one of its cells."""
    where = f", column {column}" if column else ""
    return InputError(f"{path}, line {line}{where}: {text}")


def sheet_mistake(
    path: Path, sheet: str, row: int, text: str, column: int | None = None, name: str = ""
) -> InputError:
    """The error for a mistake in a row of a workbook, or in one of its cells."""
    where = f"row {row}" if column is None else f"cell {cell_name(row, column)}{name}"
    return InputError(f"{path}, sheet {sheet!r}, {where}: {text}")


def cell_name(row: int, column: int) -> str:
    """A cell's address in a spreadsheet, such as B3. Columns are counted from 0."""
    return f"{_letters(column)}{row}"


def _letters(column: int) -> str:
    before, last = divmod(column, len(string.ascii_uppercase))
    prefix = _letters(before - 1) if before else ""
    return prefix + string.ascii_uppercase[last]


def note(path: Path, text: str) -> None:
    """Tell the user how a file was understood, where nothing suggests a mistake."""
    receiver = _note_receiver.get()
    if receiver is None:
        print(f"note: {path}: {text}", file=sys.stderr)
    else:
        receiver(f"{path}: {text}")


@contextmanager
def redirect_notes(receiver: Callable[[str], None]) -> Iterator[None]:
    """Within the block, give each note to `receiver` instead of printing it."""
    token = _note_receiver.set(receiver)
    try:
        yield
    finally:
        _note_receiver.reset(token)


def warn(path: Path, text: str) -> None:
    """Warn of a reading that may not be what the file means."""
    warnings.warn(f"{path}: {text}", stacklevel=2)


def shown(cell: str) -> str:
    """A cell as a message quotes it: short, and with control characters escaped."""
    if len(cell) > _SHOWN_CHARACTERS:
        return repr(cell[:_SHOWN_CHARACTERS] + "...")
    return repr(cell)
