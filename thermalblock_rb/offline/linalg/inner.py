"""Inner products of long local vectors. Not collective."""

import math

import numpy as np

from thermalblock_rb.arrays import Array

_PANEL = 2**17  # entries of the basis in one product: small enough to skip BLAS's packing


def _panel_width(few: int, many: int) -> int:
    return max(256, min(_PANEL // max(many, 1), 2**19 // max(few * many, 1)))


def inner(few: Array, many: Array) -> Array:
    """few @ many.T on this rank, by panels, which runs at the speed of memory."""
    if len(few) == 1:
        return few @ many.T
    result = np.zeros((len(few), len(many)))
    width = _panel_width(len(few), len(many))
    for start in range(0, few.shape[1], width):
        result += few[:, start : start + width] @ many[:, start : start + width].T
    return result


def combinations(weights: Array, many: Array) -> Array:
    """weights @ many, by the same panels."""
    if weights.ndim == 1 or len(weights) == 1:
        return weights @ many
    result = np.empty((len(weights), many.shape[1]))
    width = _panel_width(len(weights), len(many))
    for start in range(0, many.shape[1], width):
        np.matmul(weights, many[:, start : start + width], out=result[:, start : start + width])
    return result


def careful_inner(few: Array, many: Array) -> Array:
    """The same in about sqrt(n) sums of sqrt(n) terms each.

    Equal terms round alike, so the error of one long sum grows with n and not with its root.
    """
    n = few.shape[1]
    width = max(256, math.isqrt(n))
    count = n // width
    left, right = (
        rows[:, : count * width].reshape(len(rows), count, width).swapaxes(0, 1)
        for rows in (few, many)
    )
    rest = few[:, count * width :] @ many[:, count * width :].T
    return np.asarray((left @ right.mT).sum(axis=0) + rest)
