"""Numbers with a decimal point or a decimal comma: one of the two in a file."""

import re
from collections.abc import Iterable, Sequence

import numpy as np

from thermalblock_rb.arrays import Array
from thermalblock_rb.errors import InputError
from thermalblock_rb.tables.cells import Typed
from thermalblock_rb.tables.places import shown

_MARKS = {"point": ".", "comma": ","}
_NAMES = {mark: name for name, mark in _MARKS.items()}
_OTHER = {".": ",", ",": "."}
# Typeset minus signs, and the spaces and apostrophes that group thousands.
_TYPESET = str.maketrans("\u2212\u2013\xa0\u202f\u2009\u2019'", "--     ")
_FULL_WIDTH = 0xFEE0  # how far Unicode's full-width digits and signs lie from those of ASCII
_TYPESET |= {code + _FULL_WIDTH: code for code in range(ord("+"), ord("9") + 1)}
# The mark in 12,500 may group thousands, or start the decimals.
_AMBIGUOUS = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
# By the decimal mark: a number, in which the other mark or a space may group thousands.
_NUMBER = {
    mark: re.compile(
        rf"[+-]?(?=[{mark}]?[0-9])([0-9]*|[1-9][0-9]{{0,2}}([ {other}][0-9]{{3}})+)"
        rf"([{mark}][0-9]*)?([eE][+-]?[0-9]+)?"
    )
    for mark, other in _OTHER.items()
}
_PLAIN = {mark: re.compile(rf"[0-9eE+\- {mark}]*") for mark in _OTHER}
_NOT_NUMBERS = {
    "date": "is a date or a time of day, not a number: enter a number in a cell formatted as one",
    "boolean": "is not a number",
    "error": "is an error, not a number",
    "unsaved": "is a formula whose result is not saved in the file: "
    "calculate the workbook in a spreadsheet program, and save it",
}


class NumberFormat:
    """The decimal mark of a file: given by the user, or shown by the file's own numbers."""

    def __init__(self, decimal: str | None, delimiter: str) -> None:
        if decimal is not None and decimal not in _MARKS:
            raise InputError(f"the decimal mark is 'point' or 'comma', not {decimal!r}")
        self.mark = _MARKS[decimal] if decimal else None
        self._given = decimal is not None
        self._delimiter = delimiter

    def settle(self, cells: Iterable[str]) -> None:
        """Take the mark from the first number that can be read in one way only."""
        if self.mark is not None:
            return
        has_point = False
        for cell in cells:
            # A workbook's real numbers say nothing about the mark in those that are text.
            if isinstance(cell, Typed) or not ("." in cell or "," in cell):
                continue
            text = _tidy(cell)
            marks = [mark for mark, number in _NUMBER.items() if number.fullmatch(text)]
            if len(marks) == 1:
                self.mark = marks[0]
                return
            has_point |= "." in text
        if has_point and self._delimiter == ",":
            self.mark = "."

    def plain_column(self, cells: Sequence[str]) -> Array | None:
        """The quick way: the values if every cell is a bare number, else None."""
        if Typed in map(type, cells):
            numbers = all(isinstance(cell, Typed) and cell.kind == "number" for cell in cells)
            return np.fromiter(map(float, cells), float, len(cells)) if numbers else None
        text = "".join(cells)
        if not _PLAIN[self.mark or "."].fullmatch(text) or (self.mark is None and "." in text):
            return None
        if self.mark == ",":
            cells = [cell.replace(",", ".") for cell in cells]
        try:
            return np.fromiter(map(float, cells), float, len(cells))
        except ValueError:
            return None

    def read(self, cell: str) -> float:
        """The value, or a ValueError that says what to mend."""
        return float(self.digits(cell))

    def digits(self, cell: str) -> str:
        """The number as Python writes it, with none of its digits lost."""
        if isinstance(cell, Typed):
            if cell.kind != "number":
                raise ValueError(f"{shown(cell)} {_NOT_NUMBERS[cell.kind]}")
            return cell
        text = _tidy(cell)
        mark = self.mark or "."
        if not text:
            raise ValueError("the cell is empty")
        if not self._given and _AMBIGUOUS.fullmatch(text) and text[-4] != self.mark:
            # Even beside decimal commas, 12.500 may be from an instrument that writes points.
            raise ValueError(
                f"{shown(cell)} may mean {float(text.replace(',', '.')):g} or "
                f"{text[:-4]}{text[-3:]}: give --decimal point or --decimal comma"
            )
        if _NUMBER[mark].fullmatch(text):
            return text.replace(" ", "").replace(_OTHER[mark], "").replace(",", ".")
        if _NUMBER[_OTHER[mark]].fullmatch(text):
            reason = "--decimal says" if self._given else "other numbers of the file have a decimal"
            raise ValueError(
                f"{shown(cell)} has a decimal {_NAMES[_OTHER[mark]]}, but {reason} {_NAMES[mark]}"
            )
        raise ValueError(f"{shown(cell)} is not a number")


def _tidy(cell: str) -> str:
    text = cell.translate(_TYPESET).strip()
    # Recorders keep the sign in a place of its own, as in "+ 9.50".
    return text[0] + text[1:].lstrip(" ") if text.startswith(("+ ", "- ")) else text
