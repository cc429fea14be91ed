"""The rows below a header that hold no data: units, comments, rules, and the header once more."""

import re
from collections.abc import Sequence

from thermalblock_rb.online.parameters.units import labelled
from thermalblock_rb.tables.cells import Typed
from thermalblock_rb.tables.header import Header
from thermalblock_rb.tables.headings.parts import (
    COMMENT_MARKS,
    is_bracketed,
    starts_with_digit,
    stated_unit,
    uncommented,
)
from thermalblock_rb.tables.headings.wanted import NO_TIME_UNIT, Wanted
from thermalblock_rb.tables.places import note, shown
from thermalblock_rb.tables.units.conversion import is_same
from thermalblock_rb.tables.units.spelling import is_unit

_PROSE = re.compile(r"\s[^\W\d_]{3}")
_MISSING = ("na", "n/a", "nan", "null", "none", "inf")  # some would pass for units
_SPREADSHEET_ERROR = re.compile(r"#(?:N/[AD]|NV|[^\W_][\w/]*[!?])")
_RULE = re.compile(r"[-=_+|\s]*[-=_]{3}[-=_+|\s]*")
_TIME_FORMAT = re.compile(r"(?i).*(?:h:mm|m:ss|yy).*")
_STATISTICS = ("", "smp", "avg", "min", "max", "tot", "std")  # below Campbell Scientific's units
# Characters that are matched against `_RULE` and `_TIME_FORMAT`, which are slow on long texts.
_LONGEST_RULE = 1000
_LONGEST_FORMAT = 80


class Remarks:
    """Tells rows of data from the others, which it must see in their order.

    A row of units goes into the header.
    """

    def __init__(self, header: Header, wanted: Wanted) -> None:
        self._header = header
        self._wanted = wanted
        self._columns = list(header.parameters)
        self._has_units = False
        self._has_data = False
        self._has_marked_data = False
        self._repeats = [self._read_cells(header.names)]
        self._starts = {cells[0] for cells in self._repeats if cells}

    def passes_over(self, line: int, row: Sequence[str]) -> bool:
        """Whether the row, which is not empty, is no row of data."""
        if self.is_comment(row):
            if not self._has_data and not self._has_units:
                self._take_commented_units(line, row)
            return True
        if not self._columns:
            return False
        if not self._has_marked_data and row[0].lstrip().startswith(COMMENT_MARKS):
            self._has_marked_data = True
            text = f"starts with {shown(row[0])}, but is no comment: it has values, and is read"
            note(self._header.path, f"{self._header.row_label(line)} {text}")
        if self._has_data:  # a logger that starts again writes its header again
            first = self._columns[0]
            may_repeat = first < len(row) and row[first].strip() in self._starts
            return may_repeat and self._read_cells(row) in self._repeats
        if self._is_heading(line, row):
            cells = self._read_cells(row)
            self._repeats.append(cells)
            self._starts.add(cells[0])
            return True
        self._has_data = True
        return False

    def is_comment(self, row: Sequence[str]) -> bool:
        """Whether the row is a comment. Data may start with a mark too: `#1`, or `#N/A`."""
        first = row[0].strip() if row else ""
        if not first.startswith(COMMENT_MARKS):
            return False
        if isinstance(row[0], Typed) or _SPREADSHEET_ERROR.fullmatch(first):
            return False
        if self._header.delimiter == " " and (first in COMMENT_MARKS or len(row) == 1):
            return True
        if 0 in self._columns and first.strip("#"):  # else it is a number too wide for its cell
            return True
        cells = self._read_cells(row)
        return not any(starts_with_digit(cell) and not _PROSE.search(cell) for cell in cells)

    def _read_cells(self, row: Sequence[str]) -> list[str]:
        """The cells of the parameters' columns."""
        return [row[column].strip() if column < len(row) else "" for column in self._columns]

    def _is_heading(self, line: int, row: Sequence[str]) -> bool:
        """Whether a row above the data belongs to the header. Takes the units in it."""
        cells = self._read_cells(row)
        if _RULE.fullmatch("".join(row)[:_LONGEST_RULE]) or cells == self._repeats[0]:
            return True
        if self._has_units:
            return any(cells) and all(cell.casefold() in _STATISTICS for cell in cells)
        units = [cell for cell in cells if stated_unit(cell)]
        if any(starts_with_digit(unit) and not is_unit(unit) for unit in units):
            return False
        # Dashes say "no unit", but beside a name they are a design whose values are missing.
        has_dashes = "-" in cells and all(
            self._is_unit(cell) or cell.strip() in ("", "-") for cell in row
        )
        if not (any(map(self._is_unit, units)) or any(map(is_bracketed, cells)) or has_dashes):
            return False
        self._take_units(line, row)
        return True

    def _take_commented_units(self, line: int, row: Sequence[str]) -> None:
        """Take a comment for the row of units, if it consists of units."""
        cells = [uncommented(row[0]), *row[1:]]
        if not cells[0] and len(cells) > len(self._header.names):
            del cells[0]
        units = [cell for cell in self._read_cells(cells) if stated_unit(cell)]
        is_beyond = any(cells[len(self._header.names) :])
        if not units or is_beyond or len(cells) <= self._columns[-1]:
            return
        if all(map(self._is_unit, units)):
            self._take_units(line, cells)

    def _is_unit(self, cell: str) -> bool:
        unit = stated_unit(cell)
        if unit.casefold() in _MISSING and unit != "nA":
            return False
        is_time = NO_TIME_UNIT.fullmatch(unit) or _TIME_FORMAT.fullmatch(unit[:_LONGEST_FORMAT])
        return bool(is_time) or is_unit(unit) or unit in self._wanted.units.values()

    def _take_units(self, line: int, row: Sequence[str]) -> None:
        header = self._header
        self._has_units = True
        for column, cell in enumerate(row[: len(header.names)]):
            unit = stated_unit(cell.strip())
            if not unit:
                continue
            if column in header.units:
                above = header.units[column]
                if not is_same(unit, above):
                    text = f"{shown(unit)} contradicts the heading's {shown(above)}: remove one"
                    raise header.mistake(line, column, text)
            elif header.names[column]:
                header.names[column] = labelled(header.names[column], unit)
            if column in header.parameters:
                header.units.setdefault(column, unit)
