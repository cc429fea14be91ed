"""The online side of round-off: what is added to the estimate, and norms that stay in range."""

from collections.abc import Callable

import numpy as np
from scipy.linalg.blas import dasum

from thermalblock_rb.arrays import TINY, Array, Mask, PerQuery

_SMALL = 1e-90  # in a norm above this, no square that matters has underflowed
_LARGE = 1 / _SMALL  # and for entries below this, none overflows


class Allowance:
    """How far the true dual norm can lie above the stable estimate (docs/theory/mathematics.md).

    The arguments are those of a `ReducedSystem`. Its defects add up, and its rounding errors add
    in squares.
    """

    def __init__(self, defects: Array, noise: Array, bias: Array, size: int) -> None:
        self._defects = defects
        self._ones = np.ones(len(bias) + 1)
        # One column for each root: each term's bias on the `size` basis vectors, then the noise.
        self._variances = np.zeros((len(defects), len(bias) + 1))
        first = len(defects) - len(bias) * size
        self._variances[first:, :-1] = np.tile(np.diag(bias**2), (size, 1))
        self._variances[:, -1] = noise**2

    def __call__(self, alpha: Array) -> PerQuery:
        """For the residual with these weights."""
        roots = np.sqrt((alpha * alpha).dot(self._variances))
        allowance: PerQuery = abs(alpha).dot(self._defects) + roots.dot(self._ones)
        return allowance


def in_range(
    norm: Callable[[Array], PerQuery], x: Array, margin: float = TINY, nonzero: Mask | bool = True
) -> PerQuery:
    """norm(x) for a vector or for rows, also where the squares in it underflow or overflow.

    There x is scaled by a power of two, and the result is raised by `margin` unless x is zero.
    `nonzero` marks the entries that the norm depends on. Only those may set the scale.
    """
    if x.size and dasum(x.ravel()) < _LARGE:  # BLAS is by far the quickest way to look
        value = norm(x)
        least = value if isinstance(value, float) else value.min()
        if least > _SMALL:
            return value
    x = x * nonzero
    sizes = abs(x).max(axis=-1, initial=0.0)
    _, exponents = np.frexp(sizes)
    value = np.ldexp(norm(np.ldexp(x, -exponents[..., None])), exponents)
    raised: PerQuery = value + np.where(sizes > 0, margin, 0.0)
    return raised
