"""The results as CSV: UTF-8, commas and decimal points, whatever came in."""

import csv
import io
import re
import sys
from collections.abc import Iterable
from pathlib import Path

from thermalblock_rb.files.atomic import replacing
from thermalblock_rb.tables.cells import Piece

_FORMULA_STARTS = tuple("=+-@\uff1d\uff0b\uff0d\uff20")
# Dashes, or a signed number with its unit: nothing that could call a function or a program.
_HARMLESS = re.compile(r"[+-]+|[+-][.,]?[0-9](?:[\w .,%°/-]|(?<=[eE])\+)*")


def write_csv(pieces: Iterable[Piece], target: Path) -> None:
    """Write a CSV file, which replaces `target` only after the last piece."""
    with replacing(target) as stream:
        stream.writelines(_csv(piece).encode() for piece in pieces)


def _csv(piece: Piece) -> str:
    columns = [
        map(_as_text, column) if isinstance(column, list) else column.tolist()
        for column in piece.columns
    ]
    text = io.StringIO()
    # The csv module writes a float as its repr: the shortest text that reads back the same.
    csv.writer(text, lineterminator="\n").writerows(zip(*columns, strict=True))
    return text.getvalue()


def _as_text(cell: str) -> str:
    """The trimmed cell, behind an apostrophe if a spreadsheet would run it as a formula."""
    cell = cell.strip()
    if "\r" in cell:  # the csv module would not quote it, and it would end the row
        cell = cell.replace("\r\n", "\n").replace("\r", "\n")
    if cell.startswith(_FORMULA_STARTS) and not _HARMLESS.fullmatch(cell):
        return "'" + cell
    return cell


def print_csv(pieces: Iterable[Piece]) -> None:
    """Write CSV to standard output, piece by piece.

    It is UTF-8 whatever the locale, unless standard output takes only text, as in a notebook.
    """
    sys.stdout.flush()
    binary = getattr(sys.stdout, "buffer", None)
    for text in map(_csv, pieces):
        if binary is None:
            sys.stdout.write(text)
        else:
            binary.write(text.encode())
        sys.stdout.flush()
