"""A distributed orthonormal basis: Gram-Schmidt with re-iteration (the paper's Algorithm 1)."""

import math

import numpy as np

from thermalblock_rb.arrays import UNIT, Array
from thermalblock_rb.errors import SolverError
from thermalblock_rb.offline.collective import total
from thermalblock_rb.offline.matrix import Matrix

_RESERVE = 2**32  # bytes; pages that are never written cost no memory
_MAX_ROUNDS = 40
_PANEL = 2**17  # entries of the basis in one product: small enough to skip BLAS's packing


class Basis:
    """Vectors orthonormal in `product`, held as the rows of one local array."""

    def __init__(self, product: Matrix, capacity: int) -> None:
        self.product = product
        self._comm, n = product.layout.comm, product.layout.size
        self._store = np.empty((min(capacity, max(8, _RESERVE // (8 * n + 1))), n))
        self.size = 0

    @property
    def vectors(self) -> Array:
        return self._store[: self.size]

    def apply(self, functionals: Array) -> Array:
        """Each functional applied to each basis vector."""
        return total(self._comm, inner(functionals, self.vectors))

    def expand(self, coefficients: Array) -> Array:
        """The combinations of the first basis vectors. Not collective."""
        return coefficients @ self._store[: coefficients.shape[-1]]

    def extend(self, block: Array, drop: Array) -> tuple[Array, Array]:
        """Append what is new in the rows of `block`, which is overwritten.

        Returns each row's coefficients in the grown basis, and the norm of what was left out of
        it: at most `drop`, or else a few roundings. Unlike the printed algorithm this
        treats a block at once, so a round is two passes of BLAS and two reductions, and it
        never divides by a vanishing norm.
        """
        count = len(block)
        old, mixing, lost = np.zeros((count, self.size)), np.eye(count), np.zeros(count)
        # Throughout: the original block = old @ vectors + mixing @ block + what was lost.
        for round_ in range(_MAX_ROUNDS):
            image = self.product @ block
            gram = total(self._comm, inner(block, image))
            norms = np.sqrt(abs(np.diag(gram)))
            if round_ == 0:
                rounding = 8 * UNIT * norms
            keep = np.ones(len(block), dtype=bool)
            for j in np.argsort((abs(mixing) * norms).max(axis=0, initial=0.0)):
                loss = abs(mixing[:, j]) * norms[j]
                if np.all((lost + loss <= drop) | (loss <= rounding)):
                    keep[j], lost = False, lost + loss
            if not keep.all():
                block, image, norms = block[keep], image[keep], norms[keep]
                mixing, gram = mixing[:, keep], gram[np.ix_(keep, keep)]
            if not len(block):
                return old, lost

            gram = gram / np.outer(norms, norms)
            settled = False
            if np.linalg.eigvalsh(gram)[0] > 0.05:  # else first sort out the block by itself
                overlap = self.apply(image)
                block -= self.expand(overlap)
                old += mixing @ overlap
                overlap /= norms[:, None]
                # With at most a quarter of any direction's square taken off, the old basis's
                # own loss of orthogonality shrinks in the new vectors instead of growing.
                if np.trace(np.linalg.solve(gram, overlap @ overlap.T)) > 0.25:
                    continue
                gram -= overlap @ overlap.T
                settled = True
            values, directions = np.linalg.eigh(gram)
            lengths = np.sqrt(np.maximum(values, UNIT))
            rotation = directions.T / norms / lengths[:, None]
            mixing = (mixing * norms) @ directions * lengths
            if settled:
                np.dot(rotation, block, out=self._new_rows(len(block)))
                return np.hstack([old, mixing]), lost
            block = rotation @ block
        raise SolverError("orthonormalisation failed: the inner product is too ill-conditioned")

    def _new_rows(self, count: int) -> Array:
        size = self.size + count
        if size > len(self._store):
            store = np.empty((size + size // 2, self._store.shape[1]))
            store[: self.size] = self.vectors
            self._store = store
        self.size = size
        return self._store[size - count : size]


def inner(few: Array, many: Array) -> Array:
    """few @ many.T on this rank, by panels, which runs at the speed of memory."""
    if len(few) == 1:
        return few @ many.T
    result = np.zeros((len(few), len(many)))
    width = max(256, min(_PANEL // max(len(many), 1), 2**19 // max(result.size, 1)))
    for start in range(0, few.shape[1], width):
        result += few[:, start : start + width] @ many[:, start : start + width].T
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
