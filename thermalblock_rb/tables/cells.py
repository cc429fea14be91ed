"""Cells on their way through a table. Text is a plain `str`, from whichever kind of file."""

import json
from typing import Literal, NamedTuple, Self

from thermalblock_rb.arrays import Array

# "unsaved" is a formula whose result is not in the file.
Kind = Literal["number", "date", "boolean", "error", "unsaved"]
FIRST_DATE = 366  # in days; a date cell with less is taken for a clock time or a duration


class Typed(str):
    """A workbook's cell that is not text: its spelling in CSV, and all that writes it back."""

    __slots__ = ("kind", "number_format", "stored")
    kind: Kind
    stored: str  # as in the file, so that no digit is lost
    number_format: str

    @classmethod
    def of(cls, kind: Kind, text: str, stored: str = "", number_format: str = "General") -> Self:
        cell = cls(text)
        cell.kind, cell.stored, cell.number_format = kind, stored or text, number_format
        return cell


def as_line(count: int, columns: list[list[str]]) -> bytes:
    """Columns of `count` cells as a line of JSON, in which typed cells keep their types."""
    plain = [
        [[c.kind, str(c), c.stored, c.number_format] if isinstance(c, Typed) else c for c in cells]
        for cells in columns
    ]
    return json.dumps([count, plain]).encode() + b"\n"


def from_line(line: bytes) -> tuple[int, list[list[str]]]:
    count, plain = json.loads(line)
    return count, [[c if isinstance(c, str) else Typed.of(*c) for c in cells] for cells in plain]


class Piece(NamedTuple):
    """Some rows of the results. The first piece is the heading."""

    columns: list[list[str] | Array]
    total: int = 0  # of all rows below the heading, if known, so that too many are refused at once
