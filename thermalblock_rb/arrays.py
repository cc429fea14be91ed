"""Array types, the unit round-off, and products of one query or of many."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Indices = NDArray[np.integer]
Mask = NDArray[np.bool_]
PerQuery = float | Array  # a number for one query, or one number for each query of a batch

UNIT = 2.0**-53  # the unit round-off: the largest relative error of one operation
# Below this, products with a model's data may be subnormal and have no relative accuracy.
TINY = 2.0**-970
CHUNK = 256  # queries solved together: memory stays flat, and the work stays in cache


def require_shapes(**arrays: tuple[Array, tuple[int, ...]]) -> None:
    """Raise ValueError unless each named array has the shape that stands beside it."""
    for name, (array, shape) in arrays.items():
        if array.shape != shape:
            raise ValueError(f"{name} has shape {array.shape}, not {shape}")


def relative(values: Array, norms: Array) -> Array:
    """values / norms, where a zero solution with a zero bound counts as exact."""
    return np.divide(values, norms, out=np.where(values > 0, np.inf, 0.0), where=norms > 0)


def dot(a: Array, b: Array) -> PerQuery:
    """The inner product of one pair of vectors, or of each pair of rows."""
    # For one pair, the method is much the quickest call.
    product: PerQuery = a.dot(b) if a.ndim == 1 else np.vecdot(a, b)
    return product


def outer(slow: Array, fast: Array) -> Array:
    """The flattened outer product, for one pair of vectors or for each pair of rows."""
    if slow.ndim == 1:
        product: Array = slow[:, None].dot(fast[None])
        return product.ravel()
    product = np.empty((*slow.shape, fast.shape[1]))
    for q in range(fast.shape[1]):
        np.multiply(slow, fast[:, q, None], out=product[:, :, q])
    return product.reshape(len(slow), -1)


def cofactors_of(matrices: Array) -> tuple[Array, Array]:
    """The cofactors and determinants of many 2 x 2 or 3 x 3 matrices [row, column, ...].

    LAPACK would take one call for each matrix.
    """
    if len(matrices) == 2:
        (a, b), (c, d) = matrices
        cofactors = np.array([[d, -c], [-b, a]])
    else:
        cofactors = np.array([[_cofactor(matrices, i, j) for j in range(3)] for i in range(3)])
    return cofactors, (matrices[0] * cofactors[0]).sum(axis=0)


def _cofactor(m: Array, i: int, j: int) -> Array:
    """Of 3 x 3 matrices. The other rows and columns in cyclic order give the sign too."""
    cofactor: Array = m[i - 2, j - 2] * m[i - 1, j - 1] - m[i - 2, j - 1] * m[i - 1, j - 2]
    return cofactor
