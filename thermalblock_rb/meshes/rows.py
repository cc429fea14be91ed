"""Tables of node numbers, handled without a Python loop over their rows."""

import itertools
from collections.abc import Sequence
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from thermalblock_rb.arrays import Indices, Mask
from thermalblock_rb.indexing import compacted

Number = TypeVar("Number", bound=np.number)

_KEY_BITS = 63  # of a signed 64-bit sort key
# `leading_run` looks at a window that grows, so that many short runs do not each scan the list.
_FIRST_WINDOW = 16
_WINDOW_GROWTH = 4


def label_sets(rows: Indices) -> Indices:
    """A label from 0 for each row; rows with the same nodes, in any order, share theirs."""
    lowest = int(rows.min(initial=0))
    bits = (int(rows.max(initial=0)) - lowest).bit_length()
    overflows_key = bits + len(rows).bit_length() > _KEY_BITS
    is_sparse = 2**bits > 2 * rows.size
    if overflows_key and is_sparse:
        return label_sets(compacted(rows)[1])
    columns = _sorted_columns(rows)
    keys = np.zeros(len(rows), dtype=np.int64)
    while columns:  # one key sorts far faster than several
        if int(keys.max(initial=0)).bit_length() + bits > _KEY_BITS:
            keys = _dense_labels(keys)
        keys <<= bits
        keys += columns.pop().astype(np.int64) - lowest
    return _dense_labels(keys)


def _sorted_columns(rows: Indices) -> list[Indices]:
    """The columns, with each row sorted. A bubble sort of columns is far faster than `np.sort`."""
    columns = list(rows.T)
    for last in range(len(columns) - 1, 0, -1):
        for k in range(last):
            pair = columns[k : k + 2]
            columns[k] = np.minimum(*pair)
            columns[k + 1] = np.maximum(*pair)
    return columns


def _dense_labels(keys: Indices) -> NDArray[np.int64]:
    """For each key, how many distinct keys are smaller."""
    order = np.argsort(keys)
    labels = np.zeros(len(keys), dtype=np.int64)
    labels[order[1:]] = np.cumsum(np.diff(keys[order]) != 0)
    return labels


def has_repeats(rows: Indices) -> Mask:
    """Which rows have a node more than once."""
    found = np.zeros(len(rows), dtype=bool)
    for one, other in itertools.combinations(rows.T, 2):
        found |= one == other
    return found


def are_unshared(tables: Sequence[Indices]) -> list[Mask]:
    """For each table of facets, the rows whose set of vertices no other row of any table has."""
    labels = label_padded(tables)
    counts = np.bincount(np.concatenate(labels))
    return [counts[own] == 1 for own in labels]


def label_padded(tables: Sequence[Indices]) -> list[Indices]:
    """For each table of facets, labels that the rows with one set of vertices share in all tables.

    A repeated vertex counts once, so the face of a collapsed brick matches a triangle.
    """
    width = max(rows.shape[1] for rows in tables)
    padded = [np.pad(rows, ((0, 0), (0, width - rows.shape[1])), "edge") for rows in tables]
    rising = np.sort(np.concatenate(padded), axis=1)
    rising[:, 1:][rising[:, 1:] == rising[:, :-1]] = -1
    ends = np.cumsum([len(rows) for rows in tables])
    return np.split(label_sets(rising), ends[:-1])


def indices_by_label(labels: Indices) -> dict[int, Indices]:
    """For each label, in rising order, the indices at which it stands."""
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
        """The position of each of `numbers` in the file's list, or -1 if it is not listed."""
        if not len(self._known):
            return np.full(numbers.shape, -1)
        first, last = self._known[[0, -1]]
        if int(last) - int(first) + 1 == len(self._known):  # no gaps, so no search
            found = np.clip(numbers, first, last)
            return np.where(found == numbers, self._positions[found - first], -1)
        found = np.minimum(np.searchsorted(self._known, numbers), len(self._known) - 1)
        return np.where(self._known[found] == numbers, self._positions[found], -1)


def leading_run(numbers: NDArray[Number], width: int, header: slice) -> NDArray[Number]:
    """The first records of `width` numbers, for as long as their `header` stays the same."""
    records = numbers[: len(numbers) // width * width].reshape(-1, width)
    if not len(records):
        raise ValueError("a list of elements ends early")
    window = _FIRST_WINDOW
    while True:
        differs = (records[:window, header] != records[0, header]).any(axis=1)
        if differs.any():
            return records[: int(np.argmax(differs))]
        if window >= len(records):
            return records
        window *= _WINDOW_GROWTH
