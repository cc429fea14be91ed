"""The parameter values in a table, batch by batch, checked against their ranges."""

from collections.abc import Collection, Generator, Mapping, Sequence
from contextlib import closing
from itertools import chain, islice
from pathlib import Path

import numpy as np

from thermalblock_rb.arrays import Array
from thermalblock_rb.cli.table.batches import Batch, read_batches
from thermalblock_rb.cli.table.decoding import read_lines
from thermalblock_rb.cli.table.header import SEARCHED_LINES, Header, find_header
from thermalblock_rb.cli.table.numbers import NumberFormat
from thermalblock_rb.online.parameters.ranges import Range


def read_table(
    source: Path,
    ranges: Sequence[Range],
    fixed: Collection[str],
    *,
    encoding: str | None,
    decimal: str | None,
) -> Generator[tuple[Header, Batch, dict[str, Array]], None, None]:
    """At least one batch with its values; `fixed` names the parameters that have no column."""
    by_name = {entry.name: entry for entry in ranges}
    with closing(read_lines(source, encoding)) as lines:
        head = list(islice(lines, SEARCHED_LINES))
        header = find_header(source, head, ranges, fixed)
        numbers = NumberFormat(decimal, header.delimiter)
        for batch in read_batches(header, chain(head[header.line - 1 :], lines)):
            yield header, batch, _parameter_values(header, batch, by_name, numbers)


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
            try:
                value = numbers.read(batch.columns[column][row])
            except ValueError as error:
                raise header.mistake(line, column, f"{error} ({entry})") from None
            low, high = entry.limits
            if not low <= value <= high:
                raise header.mistake(line, column, f"{value} is out of range: {entry}")
            values[entry.name][row] = value
    return values
