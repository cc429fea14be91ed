"""Excel workbooks as a format of tables. openpyxl is slow to load, so it waits for a workbook."""

from collections.abc import Iterable
from pathlib import Path

from thermalblock_rb.tables.cells import Piece
from thermalblock_rb.tables.formats import (
    Batches,
    ReadOptions,
    TableFormat,
    is_workbook,
    wants_workbook,
)
from thermalblock_rb.tables.headings.wanted import Wanted


class WorkbookFormat(TableFormat):
    """Reads and writes `.xlsx` files."""

    def reads(self, source: Path) -> bool:
        return is_workbook(source)

    def read(self, source: Path, wanted: Wanted, options: ReadOptions) -> Batches:
        from thermalblock_rb.tables.workbook.reader import read_workbook

        return read_workbook(source, options.sheet, wanted)

    def writes(self, target: Path) -> bool:
        return wants_workbook(target)

    def write(self, pieces: Iterable[Piece], target: Path) -> None:
        from thermalblock_rb.tables.workbook.writer import write_workbook

        write_workbook(pieces, target)
