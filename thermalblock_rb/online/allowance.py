"""The online side of round-off: what is added to the estimate, and norms that stay in range."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.linalg.blas import dasum

from thermalblock_rb.arrays import TINY, Array, Mask

_SMALL = 1e-90  # in a norm above this, no square that matters has underflowed


class Allowance:
    """How far the true dual norm can lie above the stable estimate (docs/theory/mathematics.md)."""

    def __init__(self, defects: Array, noise: Array, bias: Array, size: int) -> None:
        self._defects, self._ones = defects, np.ones(len(bias) + 1)
        # One column for each root: each term's bias on the `size` basis vectors, then the noise.
        self._variances = np.zeros((len(defects), len(bias) + 1))
        first = len(defects) - len(bias) * size
        self._variances[first:, :-1] = np.tile(np.diag(bias**2), (size, 1))
        self._variances[:, -1] = noise**2

    def __call__(self, alpha: Array) -> Any:
        roots = np.sqrt((alpha * alpha).dot(self._variances))
        return abs(alpha).dot(self._defects) + roots.dot(self._ones)


def in_range(
    norm: Callable[[Array], Any], x: Array, margin: float = TINY, nonzero: Mask | bool = True
) -> Any:
    """norm(x) for a vector or for rows, also where the squares in it underflow or overflow.

    There it is raised by `margin`, unless x is zero. The norm depends on the `nonzero` entries
    alone, so no other may set the scale.
    """
    if x.size and dasum(x.ravel()) < 1 / _SMALL:  # BLAS is by far the quickest way to look
        value = norm(x)
        if (value if x.ndim == 1 else value.min()) > _SMALL:
            return value
    x = x * nonzero
    sizes = abs(x).max(axis=-1, initial=0.0)
    exponents = np.frexp(sizes)[1]
    return np.ldexp(norm(np.ldexp(x, -exponents[..., None])), exponents) + margin * (sizes > 0)
