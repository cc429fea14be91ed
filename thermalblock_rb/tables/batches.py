"""The rows below a header come in batches, so that a table of any length fits in memory."""

from typing import NamedTuple

BATCH_ROWS = 4096


class Batch(NamedTuple):
    """Some consecutive rows of data, as text."""

    lines: list[int]  # where each row starts
    columns: list[tuple[str, ...]]  # one for each cell of the header
