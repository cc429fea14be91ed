"""Messages that name a place in the table."""

import sys
from pathlib import Path

from thermalblock_rb.errors import InputError


def mistake(path: Path, line: int, text: str, column: str | None = None) -> InputError:
    where = f", column {column}" if column else ""
    return InputError(f"{path}, line {line}{where}: {text}")


def note(path: Path, text: str) -> None:
    print(f"note: {path}: {text}", file=sys.stderr)


def shown(cell: str) -> str:
    """A cell as a message quotes it: short, and with control characters escaped."""
    return repr(cell if len(cell) <= 40 else cell[:40] + "...")
