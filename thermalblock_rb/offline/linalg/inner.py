"""Inner products of long local vectors. Not collective."""

import math

import numpy as np
from scipy.linalg.blas import daxpy

from thermalblock_rb.arrays import Array
from thermalblock_rb.compiled import kernel_of

# A partial sum has at least this many terms, since shorter ones cost more in overhead.
_LEAST_IN_KERNEL = 32
_LEAST_IN_NUMPY = 256
_KERNEL_LANES = 4  # the kernel keeps this many partial sums side by side


def inner(few: Array, many: Array) -> Array:
    """few @ many.T on this rank, in about sqrt(n) sums of sqrt(n) terms each.

    Equal terms round alike, so the error of one long sum grows with n and not with its root.
    """
    n = few.shape[1]
    kernel = kernel_of("offline")
    if kernel is not None and n == many.shape[1]:
        result = np.zeros((len(few), len(many)))
        width = _KERNEL_LANES * max(_LEAST_IN_KERNEL, math.isqrt(n))
        kernel.inner(_contiguous(few), _contiguous(many), float(width), result)
        return result
    width = max(_LEAST_IN_NUMPY, math.isqrt(n))
    count = n // width
    left, right = (
        rows[:, : count * width].reshape(len(rows), count, width).swapaxes(0, 1)
        for rows in (few, many)
    )
    rest = few[:, count * width :] @ many[:, count * width :].T
    return np.asarray((left @ right.mT).sum(axis=0) + rest)


def combinations(weights: Array, many: Array, out: Array | None = None) -> Array:
    """weights @ many, for one row of weights or several."""
    shape = (*weights.shape[:-1], many.shape[1])
    kernel = kernel_of("offline")
    out = np.empty(shape) if out is None else out
    if kernel is not None and weights.shape[-1] == len(many) > 0 and out.shape == shape:
        kernel.combinations(_contiguous(np.atleast_2d(weights)), _contiguous(many), out)
        return out
    return np.matmul(weights, many, out=out)


def scaled_square(scale: Array, x: Array) -> float:
    """The sum of the squares of scale * x."""
    kernel = kernel_of("offline")
    if kernel is not None and x.shape == scale.shape:
        return float(kernel.square(_contiguous(scale), _contiguous(x)))
    scaled = scale * x
    return float(scaled @ scaled)


def add_multiple(y: Array, factor: float, x: Array) -> None:
    """y += factor x, without a third vector."""
    if not len(y):
        return
    result = daxpy(x, y, a=factor)
    if result is not y:  # BLAS has worked on a copy, since y is not contiguous
        y[:] = result


def _contiguous(values: Array) -> Array:
    return np.ascontiguousarray(values, dtype=float)
