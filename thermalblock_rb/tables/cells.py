"""Cells on their way through a table. Text is a plain `str`, from whichever kind of file."""

import json
from typing import Literal, NamedTuple, Self

from thermalblock_rb.arrays import Array

# "unsaved" is a formula whose result is not in the file.
Kind = Literal["number", "date", "boolean", "error", "unsaved"]
FIRST_DATE = 366  # in days; a date cell with less is taken for a clock time or a duration

_Fields = tuple[Kind, str, str, str]  # the arguments of `Typed.of`


class Typed(str):
    """A workbook's cell that is not text. As a string, it is the cell's spelling in CSV.

    Its attributes are all that it takes to write the cell back to a workbook.
    """

    __slots__ = ("kind", "number_format", "stored")
    kind: Kind
    stored: str  # as in the file, so that no digit is lost
    number_format: str

    @classmethod
    def of(cls, kind: Kind, text: str, stored: str = "", number_format: str = "General") -> Self:
        cell = cls(text)
        cell.kind = kind
        cell.stored = stored or text
        cell.number_format = number_format
        return cell


def as_line(count: int, columns: list[list[str]]) -> bytes:
    """Columns of `count` cells as a line of JSON, in which typed cells keep their types."""
    return json.dumps([count, [_to_json(cells) for cells in columns]]).encode() + b"\n"


def from_line(line: bytes) -> tuple[int, list[list[str]]]:
    """The count and the columns that `as_line` was given."""
    count, columns = json.loads(line)
    return count, [_from_json(cells) for cells in columns]


def _to_json(cells: list[str]) -> list[str | _Fields]:
    return [
        (cell.kind, str(cell), cell.stored, cell.number_format) if isinstance(cell, Typed) else cell
        for cell in cells
    ]


def _from_json(cells: list[str | _Fields]) -> list[str]:
    return [cell if isinstance(cell, str) else Typed.of(*cell) for cell in cells]


class Piece(NamedTuple):
    """Some rows of the results. The first piece is the heading."""

    columns: list[list[str] | Array]
    total: int = 0  # of all rows below the heading, if known, so that too many are refused at once
