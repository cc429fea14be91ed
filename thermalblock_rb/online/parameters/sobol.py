"""The points of `scipy.stats.qmc.Sobol`, without the half second that importing it takes.

They are Joe and Kuo's sequence, with a random linear scramble and a random digital shift.
"""

from pathlib import Path

import numpy as np
import scipy

from thermalblock_rb.arrays import Array, Indices

_BITS = 30
_TABLE = Path(scipy.__file__).parent / "stats" / "_sobol_direction_numbers.npz"


def sobol_points(dimension: int, exponent: int, seed: int) -> Array:
    """The first 2^exponent points in the unit cube."""
    try:
        numbers = _direction_numbers(dimension, exponent)
    except (OSError, LookupError):  # the table is no public part of SciPy
        from scipy.stats import qmc

        return np.asarray(qmc.Sobol(dimension, rng=seed).random_base2(exponent))
    random, weights = np.random.default_rng(seed).spawn(1)[0], 1 << np.arange(_BITS)
    points = (random.integers(2, size=(dimension, _BITS), dtype=np.uint32) @ weights)[None]
    scramble = np.tril(random.integers(2, size=(dimension, _BITS, _BITS), dtype=np.uint32), -1)
    digits = numbers[:, None] // weights[::-1, None] % 2  # [dimension, digit, number]
    for number in (weights[::-1] @ ((digits + scramble @ digits) % 2)).T:
        points = np.vstack([points, points[::-1] ^ number])  # the order of a Gray code
    return np.asarray(points / 2**_BITS)


def _direction_numbers(dimension: int, count: int) -> Indices:
    """[dimension, k], as fractions of 2^30."""
    with np.load(_TABLE) as table:
        polynomials, firsts = table["poly"], table["vinit"]
    odd = np.ones((dimension, count), dtype=np.int64)
    for d in range(1, dimension):
        polynomial = int(polynomials[d])
        degree = polynomial.bit_length() - 1
        odd[d, :degree] = firsts[d, : min(degree, count)]
        for k in range(degree, count):
            odd[d, k] = odd[d, k - degree]
            for i in range(1, degree + 1):
                odd[d, k] ^= (polynomial >> degree - i & 1) * odd[d, k - i] << i
    return odd << _BITS - 1 - np.arange(count)
