"""The rows of a sheet that hold something, with merged cells as a spreadsheet shows them."""

import codecs
import io
import re
from collections.abc import Generator
from contextlib import closing
from functools import lru_cache
from typing import NamedTuple
from xml.etree.ElementTree import Element

from openpyxl.utils.cell import column_index_from_string, range_boundaries

from thermalblock_rb.errors import InputError
from thermalblock_rb.tables.formats import SHEET_ROWS
from thermalblock_rb.tables.places import sheet_mistake
from thermalblock_rb.tables.workbook.contents import content
from thermalblock_rb.tables.workbook.package import Package, Sheet, reading

_MERGE = re.compile(r"""mergeCell\s[^<>]{0,200}?ref\s*=\s*["']([A-Z]+\d+:[A-Z]+\d+)["']""")
_CHUNK = 2**20  # characters of a sheet that are searched at a time
_LONGEST_TAG = 1000  # chunks overlap by so many characters, so that no tag is cut in two
_ROW_END = "</row>"


class Merge(NamedTuple):
    """A range of merged cells, called `name`, such as B2:C3."""

    top: int
    bottom: int
    left: int  # columns count from 0
    right: int
    name: str


class Row(NamedTuple):
    number: int
    cells: dict[int, str]  # by column, without the empty ones
    merges: list[Merge]  # those that reach into this row

    def spread(self, width: int) -> list[str]:
        """The first `width` cells, with the empty ones."""
        return [self.cells.get(column, "") for column in range(width)]

    @property
    def width(self) -> int:
        return max(self.cells, default=-1) + 1


def read_rows(package: Package, sheet: Sheet) -> Generator[Row, None, None]:
    """The rows that hold something.

    Cells are placed by their own addresses: the size that a sheet states is often wrong.
    """
    with (
        reading(package.path, f", sheet {sheet.name!r}"),
        closing(package.elements(sheet.part, "row")) as elements,
    ):
        waiting = sorted(_find_merges(package, sheet), reverse=True)
        merged: dict[Merge, str] = {}
        number = 0
        for element in elements:
            number = int(float(element.get("r", number + 1)))
            cells = _cells(package, sheet, number, element)
            merged = {merge: cell for merge, cell in merged.items() if merge.bottom >= number}
            while waiting and waiting[-1].top <= number:
                merge = waiting.pop()
                if merge.bottom >= number:
                    merged[merge] = cells.get(merge.left, "") if merge.top == number else ""
            for merge in merged:
                # LibreOffice keeps what a merge hides.
                first = merge.left + 1 if merge.top == number else merge.left
                for column in [column for column in cells if first <= column <= merge.right]:
                    del cells[column]
            if cells:
                cells |= {merge.left: cell for merge, cell in merged.items() if cell}
                yield Row(number, cells, list(merged))


def _cells(package: Package, sheet: Sheet, number: int, row: Element) -> dict[int, str]:
    cells = {}
    column = -1
    for element in row:
        address = element.get("r")
        column = _column(address.rstrip("0123456789")) if address else column + 1
        try:
            cell = content(package, element)
        except (ValueError, LookupError, TypeError):
            text = "the file is damaged here: enter the cell again, and save the workbook"
            raise sheet_mistake(package.path, sheet.name, number, text, column) from None
        if cell.strip():
            cells[column] = cell
    return cells


@lru_cache(1024)
def _column(letters: str) -> int:
    return int(column_index_from_string(letters)) - 1


def _find_merges(package: Package, sheet: Sheet) -> set[Merge]:
    """The merges of a sheet. They follow its last row, so a search is far faster than a parser."""
    names: set[str] = set()
    rows = 0
    tail = ""
    with package.archive.open(sheet.part) as stream:
        wide = stream.read(2) in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
        stream.seek(0)
        text = io.TextIOWrapper(stream, "utf-16" if wide else "latin-1", newline="")
        while chunk := text.read(_CHUNK):
            names.update(_MERGE.findall(tail + chunk))
            rows += (tail[1 - len(_ROW_END) :] + chunk).count(_ROW_END)
            tail = chunk[-_LONGEST_TAG:]
            if rows > SHEET_ROWS:
                raise InputError(
                    f"{package.path}, sheet {sheet.name!r}: a sheet may have at most "
                    f"{SHEET_ROWS:,} rows: give the table as CSV"
                )
    merges = set()
    for name in names:
        left, top, right, bottom = range_boundaries(name)
        merges.add(Merge(top, bottom, left - 1, right - 1, name))
    return merges
