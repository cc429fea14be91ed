"""Inner products of long local vectors. Not collective."""

import math

import numpy as np
from scipy.linalg.blas import daxpy

from thermalblock_rb.arrays import Array
from thermalblock_rb.compiled import kernel_of


def inner(few: Array, many: Array) -> Array:
    """few @ many.T on this rank, in about sqrt(n) sums of sqrt(n) terms each.

    Equal terms round alike, so the error of one long sum grows with n and not with its root.
    """
    n = few.shape[1]
    if (kernel := kernel_of("offline")) and n == many.shape[1]:
        result = np.zeros((len(few), len(many)))
        kernel.inner(_plain(few), _plain(many), 4.0 * max(32, math.isqrt(n)), result)
        return result
    width = max(256, math.isqrt(n))
    count = n // width
    left, right = (
        rows[:, : count * width].reshape(len(rows), count, width).swapaxes(0, 1)
        for rows in (few, many)
    )
    rest = few[:, count * width :] @ many[:, count * width :].T
    return np.asarray((left @ right.mT).sum(axis=0) + rest)


def combinations(weights: Array, many: Array, out: Array | None = None) -> Array:
    """weights @ many, for one row of weights or several."""
    shape, kernel = (*weights.shape[:-1], many.shape[1]), kernel_of("offline")
    out = np.empty(shape) if out is None else out
    if kernel and weights.shape[-1] == len(many) > 0 and out.shape == shape:
        kernel.combinations(_plain(np.atleast_2d(weights)), _plain(many), out)
        return out
    return np.matmul(weights, many, out=out)


def scaled_square(scale: Array, x: Array) -> float:
    """The sum of the squares of scale * x."""
    if (kernel := kernel_of("offline")) and x.shape == scale.shape:
        return float(kernel.square(_plain(scale), _plain(x)))
    scaled = scale * x
    return float(scaled @ scaled)


def add_multiple(y: Array, factor: float, x: Array) -> None:
    """y += factor x, without a third vector."""
    if len(y) and (result := daxpy(x, y, a=factor)) is not y:
        y[:] = result


def _plain(values: Array) -> Array:
    return np.ascontiguousarray(values, dtype=float)
