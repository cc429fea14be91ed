"""Tables of node numbers, handled without a Python loop over their rows."""

import numpy as np

from thermalblock_rb.arrays import Indices


def label_sets(rows: Indices) -> Indices:
    """A label from 0 for each row; rows with the same nodes, in any order, share theirs."""
    rows = np.sort(rows, axis=1)
    bits = int(rows.max(initial=0)).bit_length()
    if bits * rows.shape[1] < 64 and rows.min(initial=0) >= 0:  # one key sorts far faster
        keys = np.zeros(len(rows), dtype=np.int64)
        for column in rows.T[::-1]:
            keys = keys << bits | column
        rows = keys[:, None]
    order = np.lexsort(rows.T) if rows.shape[1] > 1 else np.argsort(rows[:, 0])
    is_new = np.zeros(max(len(rows) - 1, 0), dtype=bool)
    for column in rows.T:  # one at a time, to save memory
        is_new |= np.diff(column[order]) != 0
    labels = np.zeros(len(rows), dtype=np.int64)
    labels[order[1:]] = np.cumsum(is_new)
    return labels


def distinct(numbers: Indices) -> Indices:
    """`np.unique`, which hashes and is several times slower on millions of different numbers."""
    rising = np.sort(numbers, axis=None)
    return np.asarray(rising[np.append(True, rising[1:] != rising[:-1])[: len(rising)]])


def indices_by_label(labels: Indices) -> dict[int, Indices]:
    order = np.argsort(labels, kind="stable")
    values, starts = np.unique(labels[order], return_index=True)
    return dict(zip(values.tolist(), np.split(order, starts[1:]), strict=False))


class Numbered:
    """The positions of a file's nodes or elements, whose numbers may be sparse and unordered."""

    def __init__(self, numbers: Indices, what: str) -> None:
        self._known, self._positions = np.unique(numbers, return_index=True)
        if len(self._known) < len(numbers):
            raise ValueError(f"two {what} have the same number")

    def find(self, numbers: Indices) -> Indices:
        """-1 for a number that is not listed."""
        if not len(self._known):
            return np.full(numbers.shape, -1)
        found = np.minimum(np.searchsorted(self._known, numbers), len(self._known) - 1)
        return np.where(self._known[found] == numbers, self._positions[found], -1)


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
