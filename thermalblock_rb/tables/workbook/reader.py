"""The table in a workbook, in the same batches as that of a CSV file."""

from collections.abc import Generator, Iterable, Iterator
from contextlib import ExitStack, closing
from pathlib import Path
from zipfile import ZipFile

from thermalblock_rb.tables.batches import BATCH_ROWS, Batch
from thermalblock_rb.tables.cells import Typed
from thermalblock_rb.tables.header import Header
from thermalblock_rb.tables.headings.remarks import Remarks
from thermalblock_rb.tables.headings.wanted import Wanted
from thermalblock_rb.tables.places import cell_name, note, shown
from thermalblock_rb.tables.workbook.finding import find_table
from thermalblock_rb.tables.workbook.package import Package, reading
from thermalblock_rb.tables.workbook.rows import Merge, Row, read_rows

_BATCH_CELLS = 1_000_000  # so that a batch of wide rows stays small


def read_workbook(
    source: Path, name: str | None, wanted: Wanted
) -> Generator[tuple[Header, Batch], None, None]:
    """At least one batch, from the sheet `name` or else the one that has the table."""
    with ExitStack() as stack:
        with reading(source):
            package = Package(source, stack.enter_context(ZipFile(source)))
        sheet, header = find_table(package, name, wanted)
        rows = stack.enter_context(closing(read_rows(package, sheet)))
        data_rows = _below(header, rows, Remarks(header, wanted))
        for count, group in enumerate(_groups(header, data_rows)):
            if count == 0:
                # As in a CSV export, a column with cells but no name is part of the table.
                widest = max((row.width for row in group), default=0)
                header.names += [""] * (widest - len(header.names))
            yield header, _batch(header, group)


def _below(header: Header, rows: Iterable[Row], remarks: Remarks) -> Iterator[Row]:
    """The rows of data below the header."""
    wide_names: list[Merge] = []
    noted: set[int] = set()
    for row in rows:
        if row.number <= header.line:
            wide_names = [merge for merge in row.merges if merge.left in header.parameters]
            continue
        if remarks.passes_over(row.number, row.spread(len(header.names))):
            continue
        _check_merges(header, row, wide_names)
        for column, cell in row.cells.items():
            if type(cell) is Typed and cell.kind == "unsaved" and column not in header.parameters:
                row.cells[column] = ""
                if column not in noted:
                    noted.add(column)
                    place = f"sheet {header.sheet!r}, cell {cell_name(row.number, column)}"
                    note(header.path, f"{place}: formulas without a saved result are left empty")
        yield row


def _check_merges(header: Header, row: Row, wide_names: list[Merge]) -> None:
    """Refuse a parameter's cell that is merged sideways, or whose name covers another cell."""
    for merge in row.merges:
        for column in header.parameters:
            if merge.left < column <= merge.right:
                text = f"{merge.name} is merged across columns: give this one a cell of its own"
                raise header.mistake(row.number, column, text)
    for merge in wide_names:
        for column in row.cells:
            if merge.left < column <= merge.right:
                text = (
                    f"the merged name in {merge.name} stands above this column too: "
                    "give each column a name of its own"
                )
                raise header.mistake(row.number, column, text)


def _groups(header: Header, rows: Iterable[Row]) -> Iterator[list[Row]]:
    group: list[Row] = []
    width = len(header.names)
    for row in rows:
        if len(group) == BATCH_ROWS or len(group) * width > _BATCH_CELLS:
            yield group
            group = []
        group.append(row)
        width = max(width, row.width)
    yield group


def _batch(header: Header, rows: list[Row]) -> Batch:
    width = len(header.names)
    for row in rows:
        if row.width > width:
            text = f"{shown(row.cells[row.width - 1])} stands in a column that has no name"
            raise header.mistake(row.number, row.width - 1, f"{text}: give it one")
    columns = [tuple(row.cells.get(column, "") for row in rows) for column in range(width)]
    return Batch([row.number for row in rows], columns)
