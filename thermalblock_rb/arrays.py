"""Array types, the unit round-off, and products of one query or of many."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Indices = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]
PerQuery = float | Array  # a number for one query, or one number for each query of a batch

UNIT = 2.0**-53
# Below this, products with a model's data may be subnormal and have no relative accuracy.
TINY = 2.0**-970
CHUNK = 256  # queries solved together: memory stays flat, and the work stays in cache


def require_shapes(**arrays: tuple[Array, tuple[int, ...]]) -> None:
    for name, (array, shape) in arrays.items():
        if array.shape != shape:
            raise ValueError(f"{name} has shape {array.shape}, not {shape}")


def relative(values: Array, norms: Array) -> Array:
    """values / norms, where a zero solution with a zero bound counts as exact."""
    return np.divide(values, norms, out=np.where(values > 0, np.inf, 0.0), where=norms > 0)


def dot(a: Array, b: Array) -> Any:
    """For one pair of vectors, where the method is much the quickest call, or for pairs of rows."""
    return a.dot(b) if a.ndim == 1 else np.vecdot(a, b)


def outer(slow: Array, fast: Array) -> Any:
    """The flattened outer product, for one pair of vectors or for each pair of rows."""
    if slow.ndim == 1:
        return slow[:, None].dot(fast[None]).ravel()
    product = np.empty((*slow.shape, fast.shape[1]))
    for q in range(fast.shape[1]):
        np.multiply(slow, fast[:, q, None], out=product[:, :, q])
    return product.reshape(len(slow), -1)


def cofactors_of(matrices: Array) -> tuple[Array, Array]:
    """Of many 2 x 2 or 3 x 3 matrices [row, column, ...]: the cofactors and the determinants.

    LAPACK would take one call for each matrix.
    """
    if len(matrices) == 2:
        (a, b), (c, d) = matrices
        cofactors = np.array([[d, -c], [-b, a]])
    else:
        m = matrices
        cofactors = np.array(
            [
                [
                    m[i - 2, j - 2] * m[i - 1, j - 1] - m[i - 2, j - 1] * m[i - 1, j - 2]
                    for j in range(3)
                ]
                for i in range(3)
            ]
        )
    return cofactors, (matrices[0] * cofactors[0]).sum(axis=0)
