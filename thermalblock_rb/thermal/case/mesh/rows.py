"""Tables of node numbers, handled without a Python loop over their rows."""

import numpy as np

from thermalblock_rb.arrays import Indices


def label_sets(rows: Indices) -> Indices:
    """A label from 0 for each row; rows with the same nodes, in any order, share theirs."""
    rows = np.sort(rows, axis=1)
    order = np.lexsort(rows.T)
    labels = np.zeros(len(rows), dtype=np.int64)
    labels[order[1:]] = np.cumsum(np.diff(rows[order], axis=0).any(axis=1))
    return labels


def leading_run(numbers: Indices, width: int, header: slice) -> Indices:
    """The first records of `width` numbers, for as long as their `header` stays the same."""
    records = numbers[: len(numbers) // width * width].reshape(-1, width)
    if not len(records):
        raise ValueError("a list of elements ends early")
    window = 16  # grows, so that many short runs do not each scan the whole list
    while True:
        differs = (records[:window, header] != records[0, header]).any(axis=1)
        if differs.any():
            return records[: int(np.argmax(differs))]
        if window >= len(records):
            return records
        window *= 4
