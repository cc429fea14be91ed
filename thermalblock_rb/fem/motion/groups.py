"""Grouping numbers that differ by rounding alone, in the same way on any partition."""

from itertools import chain

import numpy as np

from thermalblock_rb.arrays import Array, Indices
from thermalblock_rb.parallel.collective import Comm, largest

MAX_GROUPS = 100  # each group of cells or facets brings affine terms of its own
_DIGITS = 17  # suffice to write any double


class TooVaried(Exception):
    """On all ranks: the numbers do not fall into so few groups."""


def snapped(comm: Comm, values: Array, tolerances: Array) -> Array:
    """As few short numbers as there can be, each within its value's own tolerance. Collective."""
    result = np.zeros(len(values))
    left = np.arange(len(values))
    lows = values - tolerances
    highs = values + tolerances
    for _ in range(MAX_GROUPS + 1):
        high = -float(largest(comm, -highs[left].min(initial=np.inf)))
        if high == np.inf:
            return result
        is_member = lows[left] <= high
        members = left[is_member]
        left = left[~is_member]
        low = float(largest(comm, lows[members].max(initial=-np.inf)))
        result[members] = _shortest(low, high)
    raise TooVaried


def grouped(comm: Comm, rows: Array) -> tuple[Array, Indices]:
    """The distinct rows of all ranks in order, and the place of each own row. Collective."""
    own, labels = np.unique(rows + 0.0, axis=0, return_inverse=True)  # the sum clears -0.0
    keys = list(map(tuple, own[: MAX_GROUPS + 1].tolist()))
    table = sorted(set(chain.from_iterable(comm.allgather(keys))))
    if len(table) > MAX_GROUPS:
        raise TooVaried
    places = np.array([table.index(key) for key in keys], dtype=np.int64)
    return np.reshape(table, (len(table), rows.shape[1])), places[labels.ravel()]


def _shortest(low: float, high: float) -> float:
    """A number with few digits between these two."""
    if low <= 0 <= high:
        return 0.0
    candidates = (float(f"{(low + high) / 2:.{digits}e}") for digits in range(_DIGITS))
    return next(value for value in candidates if low <= value <= high)
