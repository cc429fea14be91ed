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
_CHUNK = 2**20
_LONGEST_TAG = 1000


class Merge(NamedTuple):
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
        return [self.cells.get(column, "") for column in range(width)]

    @property
    def width(self) -> int:
        return max(self.cells, default=-1) + 1


def read_rows(package: Package, sheet: Sheet) -> Generator[Row, None, None]:
    """Cells are placed by their own addresses: the size that a sheet states is often wrong."""
    with (
        reading(package.path, f", sheet {sheet.name!r}"),
        closing(package.elements(sheet.part, "row")) as elements,
    ):
        waiting = sorted(_survey(package, sheet), reverse=True)
        merged: dict[Merge, str] = {}
        number = 0
        for element in elements:
            number = int(float(element.get("r", number + 1)))
            cells = _cells(package, sheet, number, element)
            merged = {merge: cell for merge, cell in merged.items() if merge.bottom >= number}
            while waiting and waiting[-1].top <= number:
                if (merge := waiting.pop()).bottom >= number:
                    merged[merge] = cells.get(merge.left, "") if merge.top == number else ""
            for merge in merged:
                # LibreOffice keeps what a merge hides.
                first = merge.left + (merge.top == number)
                for column in [column for column in cells if first <= column <= merge.right]:
                    del cells[column]
            if cells:
                cells |= {merge.left: cell for merge, cell in merged.items() if cell}
                yield Row(number, cells, list(merged))


def _cells(package: Package, sheet: Sheet, number: int, row: Element) -> dict[int, str]:
    cells, column = {}, -1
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


def _survey(package: Package, sheet: Sheet) -> set[Merge]:
    """Merges are listed after the last row, and a search finds them far sooner than a parser."""
    names: set[str] = set()
    rows, tail = 0, ""
    with package.archive.open(sheet.part) as stream:
        wide = stream.read(2) in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
        stream.seek(0)
        text = io.TextIOWrapper(stream, "utf-16" if wide else "latin-1", newline="")
        while chunk := text.read(_CHUNK):
            names.update(_MERGE.findall(tail + chunk))
            rows += (tail[-5:] + chunk).count("</row>")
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
