"""Grouping numbers that differ by rounding alone, in the same way on any partition."""

from itertools import chain

import numpy as np

from thermalblock_rb.arrays import UNIT, Array, Indices
from thermalblock_rb.errors import NotAffineError
from thermalblock_rb.offline.linalg.collective import Comm, anywhere

MAX_GROUPS = 100


def snapped(comm: Comm, values: Array, tolerance: float, refusal: str) -> Array:
    """Each run of values with gaps up to `tolerance` becomes one short number. Collective."""
    ordered = np.sort(values)
    own = _runs(ordered, ordered, tolerance)
    if anywhere(comm, len(own) > MAX_GROUPS):
        raise NotAffineError(refusal)
    runs = np.vstack(comm.allgather(own))
    lows, highs = runs[np.argsort(runs[:, 0])].T
    runs = _runs(lows, highs, tolerance)
    table = np.array([_shortest(low, high, tolerance) for low, high in runs])
    return np.asarray(table[np.searchsorted(runs[:, 0], values, side="right") - 1])


def grouped(comm: Comm, rows: Array, refusal: str) -> tuple[Array, Indices]:
    """The distinct rows of all ranks in order, and the place of each own row. Collective."""
    own, labels = np.unique(rows + 0.0, axis=0, return_inverse=True)  # the sum clears -0.0
    keys = list(map(tuple, own[: MAX_GROUPS + 1].tolist()))
    table = sorted(set(chain.from_iterable(comm.allgather(keys))))
    if len(table) > MAX_GROUPS:
        raise NotAffineError(refusal)
    places = np.array([table.index(key) for key in keys], dtype=np.int64)
    return np.reshape(table, (len(table), rows.shape[1])), places[labels.ravel()]


def _runs(lows: Array, highs: Array, tolerance: float) -> Array:
    """Merges intervals that are in the order of their lower ends."""
    if not len(lows):
        return np.zeros((0, 2))
    reach = np.maximum.accumulate(highs)
    ends = np.flatnonzero(lows[1:] - reach[:-1] > tolerance)
    return np.column_stack([lows[np.r_[0, ends + 1]], reach[np.r_[ends, -1]]])


def _shortest(low: float, high: float, tolerance: float) -> float:
    if low - tolerance <= 0 <= high + tolerance:
        return 0.0
    middle, slack = (low + high) / 2, 8 * UNIT * abs(high)
    candidates = (float(f"{middle:.{digits}e}") for digits in range(17))
    return next(value for value in candidates if low - slack <= value <= high + slack)
