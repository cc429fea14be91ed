"""Finding the sheet that holds the table, and the header row in it."""

from contextlib import closing
from itertools import islice
from typing import NamedTuple

from thermalblock_rb.errors import InputError
from thermalblock_rb.tables.header import SEARCHED_LINES, Header
from thermalblock_rb.tables.headings.assigning import assign_columns
from thermalblock_rb.tables.headings.parts import COMMENT_MARKS, starts_with_digit
from thermalblock_rb.tables.headings.wanted import Wanted
from thermalblock_rb.tables.places import cell_name, note
from thermalblock_rb.tables.workbook.package import Package, Sheet
from thermalblock_rb.tables.workbook.rows import Row, read_rows


class _Merit(NamedTuple):
    """How good a header a row would make. The fields are compared in their order."""

    needed: int
    is_no_comment: bool
    named: int


class _Candidate(NamedTuple):
    sheet: Sheet
    rows: list[Row]  # the header's, and some below it
    needed: int  # how many it names of the parameters that need a column


def find_table(package: Package, name: str | None, wanted: Wanted) -> tuple[Sheet, Header]:
    """The sheet so named, or else the one visible sheet that names the most parameters."""
    sheets = _searched(package, name)
    candidates = [_candidate(package, sheet, wanted) for sheet in sheets]
    found = [each for each in candidates if each is not None]
    if not found:
        raise InputError(
            f"{package.path}: no header row in the first {SEARCHED_LINES} filled rows of sheet "
            f"{' or '.join(repr(sheet.name) for sheet in sheets)}. It names the columns "
            f"({', '.join(wanted.ranges)}), one in each cell. "
            "For other headings, give --column NAME=HEADING"
        )
    most = max(each.needed for each in found)
    best = [each for each in found if each.needed == most]
    if len(best) > 1:
        places = " or ".join(
            f"sheet {sheet.name!r}, cell {cell_name(rows[0].number, min(rows[0].cells))}"
            for sheet, rows, _ in best
        )
        raise InputError(f"{package.path}: the table may start at {places}: give --sheet NAME")
    sheet, rows, _ = best[0]
    if len(found) > 1:
        note(package.path, f"read sheet {sheet.name!r}, which names the most parameters")
    names = [cell.strip() for cell in rows[0].spread(rows[0].width)]
    header = Header(package.path, rows[0].number, "", names, {}, sheet.name)
    assign_columns(header, wanted)
    _include_lower_rows(header, rows)
    return sheet, header


def _searched(package: Package, name: str | None) -> list[Sheet]:
    if not package.sheets:
        raise InputError(f"{package.path} has no sheet with cells: is it a workbook?")
    if name is None:
        return [sheet for sheet in package.sheets if sheet.visible] or package.sheets
    if named := [sheet for sheet in package.sheets if sheet.name.casefold() == name.casefold()]:
        return named
    present = ", ".join(repr(sheet.name) for sheet in package.sheets)
    raise InputError(f"{package.path} has no sheet {name!r}, only {present}")


def _candidate(package: Package, sheet: Sheet, wanted: Wanted) -> _Candidate | None:
    """The best header among the first rows of a sheet, if any of them names something."""
    with closing(read_rows(package, sheet)) as all_rows:
        rows = list(islice(all_rows, SEARCHED_LINES))
    best = _Merit(0, False, 0)
    start = None
    columns: list[int] = []
    for index, row in enumerate(rows):
        is_complete = start is not None and best.needed == len(wanted.needed)
        if is_complete and all(starts_with_digit(row.cells.get(k, "")) for k in columns):
            break  # the data have begun
        named = wanted.candidates([cell.strip() for cell in row.spread(row.width)])
        is_comment = row.cells.get(0, "").lstrip().startswith(COMMENT_MARKS)
        merit = _Merit(len(named.keys() & wanted.needed), not is_comment, len(named))
        if named and merit > best:
            best = merit
            start = index
            columns = [column for each in named.values() for column in each]
    return None if start is None else _Candidate(sheet, rows[start:], best.needed)


def _include_lower_rows(header: Header, rows: list[Row]) -> None:
    """Where the parameters' names are merged downwards, the header is that many rows high."""
    merges = [merge for merge in rows[0].merges if merge.left in header.parameters]
    if len(merges) < len(header.parameters):
        return
    header.line = min((merge.bottom for merge in merges), default=header.line)
    for row in rows[1:]:
        if row.number <= header.line:
            header.names += [""] * (row.width - len(header.names))
            for column, cell in row.cells.items():
                header.names[column] = cell.strip()
