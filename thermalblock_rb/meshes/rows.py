"""Tables of node numbers, handled without a Python loop over their rows."""

import itertools
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from thermalblock_rb.arrays import Indices, Mask


def label_sets(rows: Indices) -> Indices:
    """A label from 0 for each row; rows with the same nodes, in any order, share theirs."""
    lowest = int(rows.min(initial=0))
    bits = (int(rows.max(initial=0)) - lowest).bit_length()
    if bits + len(rows).bit_length() > 63 and 2**bits > 2 * rows.size:
        return label_sets(compacted(rows)[1])
    columns = list(rows.T)
    for last in range(len(columns) - 1, 0, -1):  # far faster than sorting short rows one by one
        for k in range(last):
            pair = columns[k : k + 2]
            columns[k : k + 2] = np.minimum(*pair), np.maximum(*pair)
    keys = np.zeros(len(rows), dtype=np.int64)
    while columns:  # one key sorts far faster than several
        if int(keys.max(initial=0)).bit_length() + bits > 63:
            keys = _ranks(keys)
        keys <<= bits
        keys += columns.pop().astype(np.int64) - lowest
    return _ranks(keys)


def _ranks(keys: Indices) -> NDArray[np.int64]:
    order = np.argsort(keys)
    ranks = np.zeros(len(keys), dtype=np.int64)
    ranks[order[1:]] = np.cumsum(np.diff(keys[order]) != 0)
    return ranks


def has_repeats(rows: Indices) -> Mask:
    """Which rows have a node more than once."""
    found = np.zeros(len(rows), dtype=bool)
    for one, other in itertools.combinations(rows.T, 2):
        found |= one == other
    return found


def are_unshared(tables: Sequence[Indices]) -> list[Mask]:
    """For each table of facets, the rows whose set of vertices no other row of any table has.

    A repeated vertex counts once, so the face of a collapsed brick matches a triangle.
    """
    width = max(rows.shape[1] for rows in tables)
    padded = [np.pad(rows, ((0, 0), (0, width - rows.shape[1])), "edge") for rows in tables]
    rising = np.sort(np.concatenate(padded), axis=1)
    rising[:, 1:][rising[:, 1:] == rising[:, :-1]] = -1
    labels = label_sets(rising)
    ends = np.cumsum([len(rows) for rows in tables])
    return np.split(np.bincount(labels)[labels] == 1, ends[:-1])


def distinct(numbers: Indices) -> Indices:
    """`np.unique`, which hashes and is several times slower on millions of different numbers."""
    if (is_there := _marks(numbers)) is not None:
        return np.flatnonzero(is_there).astype(numbers.dtype, copy=False)
    rising = np.sort(numbers, axis=None)
    return np.asarray(rising[np.append(True, rising[1:] != rising[:-1])[: len(rising)]])


def compacted(numbers: Indices) -> tuple[Indices, Indices]:
    """The distinct numbers, rising, and the place of each of `numbers` among them."""
    if (is_there := _marks(numbers)) is not None:
        return np.flatnonzero(is_there).astype(numbers.dtype), (np.cumsum(is_there) - 1)[numbers]
    rising = distinct(numbers)
    return rising, np.searchsorted(rising, numbers)


def _marks(numbers: Indices) -> Mask | None:
    """Which numbers from 0 occur, unless that table would be much longer than they are."""
    if not numbers.size or numbers.min() < 0 or (top := numbers.max()) > 2 * numbers.size:
        return None
    is_there = np.zeros(int(top) + 1, dtype=bool)
    is_there[numbers] = True
    return is_there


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
        first, last = self._known[[0, -1]]
        if int(last) - int(first) + 1 == len(self._known):  # no gaps, so no search
            found = np.clip(numbers, first, last)
            return np.where(found == numbers, self._positions[found - first], -1)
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
