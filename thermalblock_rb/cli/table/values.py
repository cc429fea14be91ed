"""The parameter values in a table, batch by batch, checked against their ranges."""

from collections.abc import Collection, Generator, Mapping, Sequence
from contextlib import closing
from itertools import chain, islice
from pathlib import Path

import numpy as np

from thermalblock_rb.arrays import Array
from thermalblock_rb.cli.table.batches import Batch, read_batches
from thermalblock_rb.cli.table.decoding import read_lines
from thermalblock_rb.cli.table.formats import is_workbook
from thermalblock_rb.cli.table.header import SEARCHED_LINES, TIME, Header, find_header
from thermalblock_rb.cli.table.numbers import NumberFormat
from thermalblock_rb.errors import InputError
from thermalblock_rb.online.parameters.ranges import Range


def read_table(
    source: Path,
    ranges: Sequence[Range],
    fixed: Collection[str],
    *,
    encoding: str | None,
    decimal: str | None,
    sheet: str | None = None,
) -> Generator[tuple[Header, Batch, dict[str, Array]], None, None]:
    """At least one batch with its values; `fixed` names the parameters that have no column."""
    by_name = {entry.name: entry for entry in ranges}
    if is_workbook(source):
        from thermalblock_rb.cli.table.workbook.reader import read_workbook

        batches = read_workbook(source, sheet, ranges, fixed)
    else:
        batches = read_text(source, encoding, ranges, fixed)
    numbers = None
    with closing(batches):
        for header, batch in batches:
            if sheet is not None and header.sheet is None:
                raise InputError(f"{source} is not a workbook: leave out --sheet")
            numbers = numbers or NumberFormat(decimal, header.delimiter)
            yield header, batch, _parameter_values(header, batch, by_name, numbers)


def read_text(
    source: Path, encoding: str | None, ranges: Sequence[Range], fixed: Collection[str]
) -> Generator[tuple[Header, Batch], None, None]:
    with closing(read_lines(source, encoding)) as lines:
        head = list(islice(lines, SEARCHED_LINES))
        header = find_header(source, head, ranges, fixed)
        for batch in read_batches(header, chain(head[header.line - 1 :], lines)):
            yield header, batch


def _parameter_values(
    header: Header, batch: Batch, ranges: Mapping[str, Range], numbers: NumberFormat
) -> dict[str, Array]:
    numbers.settle(chain.from_iterable(batch.columns[column] for column in header.parameters))
    values, doubtful = {}, {}
    for column, name in header.parameters.items():
        low, high = ranges[name].limits
        plain = numbers.plain_column(batch.columns[column])
        if plain is None or not np.all((plain >= low) & (plain <= high)):
            plain, doubtful[column] = np.empty(len(batch.lines)), ranges[name]
        values[name] = plain
    # Row by row, so that the mistake reported is the first in reading order.
    for row, line in enumerate(batch.lines if doubtful else ()):
        for column, entry in doubtful.items():
            rule = "a time is a finite number, such as seconds" if entry is TIME else entry
            try:
                value = numbers.read(batch.columns[column][row])
            except ValueError as error:
                raise header.mistake(line, column, f"{error} ({rule})") from None
            low, high = entry.limits
            if not low <= value <= high:
                raise header.mistake(line, column, f"{value} is out of range: {rule}")
            values[entry.name][row] = value
    return values
