"""Cells on their way through a table. Text is a plain `str`, from whichever kind of file."""

from typing import Literal, NamedTuple, Self

from thermalblock_rb.arrays import Array

# "unsaved" is a formula whose result is not in the file.
Kind = Literal["number", "date", "boolean", "error", "unsaved"]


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


class Piece(NamedTuple):
    """Some rows of the results. The first piece is the heading."""

    columns: list[list[str] | Array]
    total: int = 0  # of all rows below the heading, if known, so that too many are refused at once
