"""Finding the rows of a batch that have the same values in some columns."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from thermalblock_rb.arrays import Array, Indices

_MIXER = np.uint64(0x9E3779B97F4A7C15)  # odd, with irregular bits: 2^64 over the golden ratio
_HALF = np.uint64(32)  # of a key's bits


def equal_rows(points: Array, columns: Sequence[int], least: int) -> list[Indices]:
    """The groups of at least `least` rows that agree in these columns, each in ascending order.

    A batch that has none costs one sort of integers.
    """
    keys = _keys(points, columns)
    ordered = np.sort(keys)
    starts = ordered[: max(len(ordered) - least + 1, 0)]
    is_frequent = starts == ordered[least - 1 :]
    if not is_frequent.any():
        return []
    order = np.argsort(keys, kind="stable")
    groups = []
    for key in np.unique(starts[is_frequent]):
        rows = order[ordered.searchsorted(key) : ordered.searchsorted(key, "right")]
        values = points[np.ix_(rows, columns)]
        groups.append(rows[(values == values[0]).all(axis=1)])  # other values may share a key
    return [rows for rows in groups if len(rows) >= least]


def _keys(points: Array, columns: Sequence[int]) -> NDArray[np.uint64]:
    """A hash of each row's bits."""
    keys = np.zeros(len(points), np.uint64)
    for column in columns:
        keys ^= keys >> _HALF
        keys *= _MIXER
        keys += points[:, column].view(np.uint64)
    return keys
