"""The distinct values of large arrays of indices, found faster than by `np.unique`."""

import numpy as np

from thermalblock_rb.arrays import Indices, Mask

# A mask of the values that occur saves a sort, if it is at most this many times the array's size.
_MAX_MASK_RATIO = 2


def distinct(numbers: Indices) -> Indices:
    """The distinct numbers in rising order.

    `np.unique` hashes, and is several times slower on millions of different numbers.
    """
    occurs = _occurrence_mask(numbers)
    if occurs is not None:
        return np.flatnonzero(occurs).astype(numbers.dtype, copy=False)
    rising = np.sort(numbers, axis=None)
    is_first = np.ones(len(rising), dtype=bool)
    is_first[1:] = rising[1:] != rising[:-1]
    return rising[is_first]


def compacted(numbers: Indices) -> tuple[Indices, Indices]:
    """The distinct numbers in rising order, and the index of each of `numbers` among them."""
    occurs = _occurrence_mask(numbers)
    if occurs is not None:
        rising = np.flatnonzero(occurs).astype(numbers.dtype)
        return rising, (np.cumsum(occurs) - 1)[numbers]
    rising = distinct(numbers)
    return rising, np.searchsorted(rising, numbers)


def _occurrence_mask(numbers: Indices) -> Mask | None:
    """Which of 0, 1, 2... occur, or None if a number is negative or the mask would be too long."""
    if not numbers.size or numbers.min() < 0:
        return None
    highest = int(numbers.max())
    if highest > _MAX_MASK_RATIO * numbers.size:
        return None
    occurs = np.zeros(highest + 1, dtype=bool)
    occurs[numbers] = True
    return occurs
