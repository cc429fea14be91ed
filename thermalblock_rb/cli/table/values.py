"""The parameter values of a batch of rows, checked against their ranges."""

from collections.abc import Mapping
from itertools import chain

import numpy as np

from thermalblock_rb.arrays import Array
from thermalblock_rb.cli.table.batches import Batch
from thermalblock_rb.cli.table.header import Header
from thermalblock_rb.cli.table.numbers import NumberFormat
from thermalblock_rb.online.parameters.ranges import Range


def parameter_values(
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
