"""The results as a workbook. Each cell's type is stated, so that openpyxl never guesses one."""

import math
import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from tempfile import gettempdir
from zipfile import ZIP_DEFLATED, ZipFile

from openpyxl import Workbook
from openpyxl.cell import Cell, WriteOnlyCell
from openpyxl.cell.rich_text import CellRichText
from openpyxl.styles import Font
from openpyxl.utils import get_column_letter
from openpyxl.worksheet._write_only import WriteOnlyWorksheet
from openpyxl.writer.excel import ExcelWriter

from thermalblock_rb.files.atomic import replacing
from thermalblock_rb.tables.cells import Piece, Typed
from thermalblock_rb.tables.formats import check_sheet_size
from thermalblock_rb.tables.places import sheet_mistake, shown
from thermalblock_rb.tables.workbook.escapes import escaped_runs

SHEET = "results"
MAX_TEXT = 32_767  # UTF-16 units
_TYPES = {"number": "n", "date": "n", "boolean": "b", "error": "e"}
_END = b"</worksheet>"
_NARROWEST = 20  # characters of a column: a date in too narrow a one is shown as ####
_WIDEST = 50


def write_workbook(pieces: Iterable[Piece], target: Path) -> None:
    """Write one sheet of results, which replaces `target` only after the last piece."""
    book = Workbook(write_only=True)
    sheet = book.create_sheet(SHEET)
    sheet.freeze_panes = "A2"
    with replacing(target) as stream, ZipFile(stream, "w", ZIP_DEFLATED) as archive:
        try:
            _fill(sheet, pieces, target)
            _finish(sheet)
            ExcelWriter(book, archive).write_data()
        except BaseException as error:
            _discard(sheet)
            # Where lxml is installed, openpyxl writes with it, and a full disk is no OSError.
            if type(error).__name__ == "SerialisationError":
                raise _no_room() from error
            raise


def _fill(sheet: WriteOnlyWorksheet, pieces: Iterable[Piece], target: Path) -> None:
    written = 0
    for piece in pieces:
        rows = max(piece.total, written - 1 + len(piece.columns[0]))
        check_sheet_size(target, rows, len(piece.columns))
        columns = [each if isinstance(each, list) else each.tolist() for each in piece.columns]
        for row in zip(*columns, strict=True):
            written += 1
            _check_lengths(target, written, row)
            cells = [_cell(sheet, value) for value in row]
            if written == 1:
                _style_heading(sheet, row, cells)
            sheet.append(cells)


def _cell(sheet: WriteOnlyWorksheet, value: str | float) -> Cell | None:
    """The cell for a value. It sets `_value`, as `value` would cut an escaped text short."""
    if value == "":
        return None
    cell = WriteOnlyCell(sheet)
    if isinstance(value, float):
        # Given a float, openpyxl writes 16 of its 17 digits, and nothing for an infinite bound.
        cell._value = repr(value)
        cell.data_type = "n" if math.isfinite(value) else "s"
    elif isinstance(value, Typed):
        cell._value = value.stored
        cell.data_type = _TYPES[value.kind]
        if value.number_format != "General":
            cell.number_format = value.number_format
    else:
        runs = escaped_runs(value)
        cell._value = CellRichText(runs) if runs[1:] else runs[0]
        cell.data_type = "s"
        if not value[0].isalpha():
            cell.quotePrefix = True  # it stays text when someone edits it
    return cell


def _check_lengths(target: Path, number: int, row: tuple[str | float, ...]) -> None:
    for column, value in enumerate(row):
        if isinstance(value, str) and len(value.encode("utf-16-le", "replace")) > 2 * MAX_TEXT:
            text = (
                f"{shown(value)} is longer than the {MAX_TEXT:,} characters that a cell holds: "
                "shorten it, or write the results to a .csv file"
            )
            raise sheet_mistake(target, SHEET, number, text, column)


def _style_heading(
    sheet: WriteOnlyWorksheet, names: tuple[str, ...], cells: list[Cell | None]
) -> None:
    for column, (name, cell) in enumerate(zip(names, cells, strict=True), 1):
        width = min(max(len(name) + 2, _NARROWEST), _WIDEST)
        sheet.column_dimensions[get_column_letter(column)].width = width
        if cell is not None:
            cell.font = Font(name="Calibri", size=11, bold=True)


def _finish(sheet: WriteOnlyWorksheet) -> None:
    """Close the sheet, and check its scratch file: lxml hides a failure of its last write."""
    sheet.close()
    with open(sheet._writer.out, "rb") as scratch:
        scratch.seek(max(os.path.getsize(scratch.name) - len(_END), 0))
        if scratch.read() != _END:
            raise _no_room()


def _no_room() -> OSError:
    return OSError(f"no room for a scratch file in {gettempdir()}: set TMPDIR to another folder")


def _discard(sheet: WriteOnlyWorksheet) -> None:
    """Drop an unfinished sheet, which would print a traceback and keep its scratch file."""
    with suppress(Exception):
        sheet.close()
    with suppress(Exception):
        sheet._writer.cleanup()
