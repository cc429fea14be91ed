"""Conjugate gradients for A(theta), preconditioned by the inner product's factor.

A term with few rows, such as a chip's or a thin pad's, spreads the spectrum as much as any other.
The dofs of such terms form a patch, on which each step solves exactly. The iteration is then that
for the Schur complement on the other dofs, which depends far less on those terms.
"""

from collections.abc import Callable, Sequence

import numpy as np

from thermalblock_rb.arrays import Array, Mask
from thermalblock_rb.errors import SingularError
from thermalblock_rb.offline.linalg.inner import add_multiple
from thermalblock_rb.offline.linalg.matrix import Matrix
from thermalblock_rb.offline.linalg.product import InnerProduct
from thermalblock_rb.offline.solvers.cholesky import can_factorise
from thermalblock_rb.offline.solvers.replicated import Replicated, Subset
from thermalblock_rb.parallel.collective import largest, total

# Every rank factorises the patch for each snapshot, which must cost no more than a few steps of CG.
_PATCH_SHARE, _MAX_PATCH = 0.08, 30_000
_PATCH_WORK = 300  # multiplications for each of a rank's entries of X


class ConjugateGradients:
    """For symmetric terms on all dofs. Collective."""

    def __init__(
        self, terms: Sequence[Matrix], product: InnerProduct, precondition: Callable[[Array], Array]
    ) -> None:
        self._terms, self._product, self._precondition = terms, product, precondition
        self._layout = product.matrix.layout
        chosen = _patch_of(terms, product.free)
        patch = None if chosen is None else _Patch(terms, Subset(self._layout, chosen))
        most = _PATCH_WORK * float(largest(product.comm, product.matrix.local.nnz))
        self._patch = patch if patch and patch.multiplications <= most else None

    def solve(self, theta: Array, load: Array, rtol: float, limit: int) -> tuple[Array | None, int]:
        """The solution, or None after `limit` steps; and the steps that it took."""
        product, comm = self._product, self._product.comm
        x, rest = np.zeros(len(load)), load.copy()
        try:
            mend = self._patch and self._patch.mender(theta)
        except SingularError:
            return None, limit
        if mend:
            mend(x, rest)
            rest -= self._image(theta, x)
        size, direction = float(product.dual_floor(rest)), np.zeros(len(load))
        previous, goal = np.inf, 0.0
        for step in range(1, limit + 1):
            if size == 0:
                return x, step - 1
            z = self._precondition(rest)
            if mend:
                mend(z, rest)
            square = float(total(comm, rest @ z))
            goal = goal or rtol**2 * square
            add_multiple(z, square / previous, direction)
            direction, image = z, self._image(theta, z)
            energy = float(total(comm, direction @ image))
            if not (0 < square < np.inf and 0 < energy < np.inf):
                return None, limit
            add_multiple(x, square / energy, direction)
            add_multiple(rest, -square / energy, image)
            before, size, previous = size, float(product.dual_floor(rest)), square
            # The next square would take a solve, so it is foretold by a norm that takes none.
            if square * (size / before) ** 2 <= goal:
                return x, step
        return None, limit

    def _image(self, theta: Array, x: Array) -> Array:
        full, image = self._layout.with_ghosts(x), np.zeros(len(x))
        for weight, term in zip(theta, self._terms, strict=True):
            term.add_product(image, full, weight)
        image[self._product.fixed] = 0.0
        return image


class _Patch:
    def __init__(self, terms: Sequence[Matrix], subset: Subset) -> None:
        self._subset, self._layout = subset, terms[0].layout
        self._matrix = Replicated(subset, subset.entries_of(terms))
        self.multiplications = self._matrix.structure.multiplications
        self._rows = [Matrix(term.layout, term.local[subset.owned]) for term in terms]

    def mender(self, theta: Array) -> Callable[[Array, Array], None]:
        """A function that changes x on the patch, so that it solves the patch's equations."""
        factor, subset = self._matrix.factorise(theta), self._subset

        def mend(x: Array, load: Array) -> None:
            full, rest = self._layout.with_ghosts(x), np.zeros((1, subset.size))
            rest[0, subset.own] = load[subset.owned]
            for weight, rows in zip(theta, self._rows, strict=True):
                rows.add_product(rest[0, subset.own], full, -weight)
            x[subset.owned] += subset.solve(factor, rest)[0, subset.own]

        return mend


def _patch_of(terms: Sequence[Matrix], free: Mask) -> Mask | None:
    """The dofs of as many of the smallest terms as fit."""
    if not can_factorise(terms):
        return None
    layout, rows = terms[0].layout, [free & (np.diff(term.local.indptr) > 0) for term in terms]
    counts, patch = total(layout.comm, [own.sum() for own in rows]), None
    most = min(_PATCH_SHARE * float(total(layout.comm, free.sum())), _MAX_PATCH)
    for q in np.argsort(counts, kind="stable"):
        larger = rows[q] if patch is None else patch | rows[q]
        if 0 < total(layout.comm, larger.sum()) <= most:
            patch = larger
    return patch
