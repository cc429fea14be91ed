"""Gram-Schmidt with re-iteration (the paper's Algorithm 1), on distributed vectors."""

import numpy as np

from thermalblock_rb.arrays import UNIT, Array
from thermalblock_rb.errors import SolverError
from thermalblock_rb.offline.linalg.inner import combinations, inner
from thermalblock_rb.offline.linalg.matrix import Matrix
from thermalblock_rb.offline.rounding.budget import Losses
from thermalblock_rb.offline.runtime.memory import free_addresses
from thermalblock_rb.parallel.collective import total

_RESERVE = 2**32  # bytes; pages that are never written cost no memory
_FEWEST_ROWS = 8  # that are allocated at first
_MAX_ROUNDS = 40
_INDEPENDENT = 0.05  # a block with an eigenvalue below this is first sorted out by itself
# With at most this share of any direction's square taken off, the old basis's own loss of
# orthogonality shrinks in the new vectors. It is the algorithm's test "newnorm > 0.1".
_SETTLED = 0.25
_SLIGHT = 1e-6  # an overlap that an `ImplicitBasis` only notes


class Basis:
    """Vectors orthonormal in `product`, held as the rows of one local array."""

    def __init__(self, product: Matrix, capacity: int) -> None:
        self.product = product
        self._comm = product.layout.comm
        n = product.layout.size
        reserve = _RESERVE if free_addresses() == np.inf else 0
        self._store = np.empty((min(capacity, max(_FEWEST_ROWS, reserve // (8 * n + 1))), n))
        self.size = 0

    @property
    def vectors(self) -> Array:
        return self._store[: self.size]

    def apply(self, functionals: Array) -> Array:
        """Each functional applied to each basis vector."""
        return total(self._comm, inner(functionals, self.vectors))

    def expand(self, coefficients: Array) -> Array:
        """The combinations of the first basis vectors. Not collective."""
        return combinations(coefficients, self._store[: coefficients.shape[-1]])

    def extend(self, block: Array, drop: Array) -> tuple[Array, Array]:
        """Append what is new in the rows of `block`, which is overwritten.

        Returns each row's coefficients in the grown basis, and the norm of what was left out of
        it: at most `drop`, or else a few roundings. Unlike the printed algorithm this
        treats a block at once, so a round is two passes of BLAS and two reductions.
        """
        # Throughout: the original block = old @ vectors + mixing @ block + what was lost.
        old = np.zeros((len(block), self.size))
        mixing = np.eye(len(block))
        losses = Losses(drop)
        for _ in range(_MAX_ROUNDS):
            image = self.product @ block
            gram = total(self._comm, inner(block, image))
            norms = np.sqrt(abs(np.diag(gram)))
            keep = losses.worth_keeping(mixing, norms)
            if not keep.all():
                block = block[keep]
                image = image[keep]
                norms = norms[keep]
                mixing = mixing[:, keep]
                gram = gram[np.ix_(keep, keep)]
            if not len(block):
                return old, losses.lost

            gram = gram / np.outer(norms, norms)
            is_settled = False
            deferred = None
            if np.linalg.eigvalsh(gram)[0] > _INDEPENDENT:
                overlap = self.apply(image)  # lines 4 to 6: take off the old directions
                deferred = self._take_off(block, overlap, norms)
                old += mixing @ overlap
                overlap /= norms[:, None]
                if np.trace(np.linalg.solve(gram, overlap @ overlap.T)) > _SETTLED:
                    continue  # line 9: repeat
                gram = gram - overlap @ overlap.T
                is_settled = True
            values, directions = np.linalg.eigh(gram)  # lines 7 and 8: normalise
            lengths = np.sqrt(np.maximum(values, UNIT))
            rotation = directions.T / norms / lengths[:, None]
            mixing = (mixing * norms) @ directions * lengths
            if is_settled:
                self._append(rotation, block, deferred)
                return np.hstack([old, mixing]), losses.lost
            block = combinations(rotation, block)
        raise SolverError("orthonormalisation failed: the inner product is too ill-conditioned")

    def _take_off(self, block: Array, overlap: Array, norms: Array) -> Array | None:
        """Subtract the old directions, or else return the overlap for `_append` to allow for."""
        block -= self.expand(overlap)
        return None

    def _append(self, rotation: Array, block: Array, deferred: Array | None) -> None:
        size = self.size + len(block)
        if size > len(self._store):
            store = np.empty((size + size // 4, self._store.shape[1]))
            store[: self.size] = self.vectors
            self._store = store
        combinations(rotation, block, self._store[self.size : size])
        self.size = size


class ImplicitBasis(Basis):
    """The orthonormal vectors are (I + E) `vectors`, for a small matrix E.

    The last projection of a block takes off little more than rounding. To note that in E saves one
    pass over the basis.
    """

    def __init__(self, product: Matrix, capacity: int) -> None:
        super().__init__(product, capacity)
        self._correction = np.zeros((0, 0))

    def apply(self, functionals: Array) -> Array:
        values = super().apply(functionals)
        return np.asarray(values + values @ self._correction.T)

    def expand(self, coefficients: Array) -> Array:
        count = coefficients.shape[-1]
        return super().expand(coefficients + coefficients @ self._correction[:count, :count])

    def _take_off(self, block: Array, overlap: Array, norms: Array) -> Array | None:
        if np.all(np.linalg.norm(overlap, axis=1) < _SLIGHT * norms):
            return overlap.copy()
        return super()._take_off(block, overlap, norms)

    def _append(self, rotation: Array, block: Array, deferred: Array | None) -> None:
        size = self.size
        correction = np.pad(self._correction, (0, len(block)))
        if deferred is not None:
            correction[size:, :size] = -rotation @ (deferred + deferred @ self._correction)
        self._correction = correction
        super()._append(rotation, block, deferred)
