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
_PATCH_SHARE = 0.08  # of the free dofs
_MAX_PATCH = 30_000
_PATCH_WORK = 300  # multiplications for each of a rank's entries of X


class ConjugateGradients:
    """For symmetric terms on all dofs. Collective."""

    def __init__(
        self, terms: Sequence[Matrix], product: InnerProduct, precondition: Callable[[Array], Array]
    ) -> None:
        self._terms = terms
        self._product = product
        self._precondition = precondition
        self._layout = product.matrix.layout
        chosen = _patch_of(terms, product.free)
        patch = None if chosen is None else _Patch(terms, Subset(self._layout, chosen))
        most = _PATCH_WORK * float(largest(product.comm, product.matrix.local.nnz))
        self._patch = patch if patch is not None and patch.multiplications <= most else None

    def solve(self, theta: Array, load: Array, rtol: float, limit: int) -> tuple[Array | None, int]:
        """The solution, or None after `limit` steps; and the steps that it took."""
        product = self._product
        comm = product.comm
        x = np.zeros(len(load))
        rest = load.copy()
        try:
            relax = None if self._patch is None else self._patch.relaxation(theta)
        except SingularError:
            return None, limit
        if relax is not None:
            relax(x, rest)
            rest -= self._image(theta, x)
        size = float(product.dual_floor(rest))
        direction = np.zeros(len(load))
        previous = np.inf
        goal = 0.0
        for step in range(1, limit + 1):
            if size == 0:
                return x, step - 1
            z = self._precondition(rest)
            if relax is not None:
                relax(z, rest)
            square = float(total(comm, rest @ z))
            if not goal:
                goal = rtol**2 * square
            add_multiple(z, square / previous, direction)
            direction = z
            image = self._image(theta, direction)
            energy = float(total(comm, direction @ image))
            if not (0 < square < np.inf and 0 < energy < np.inf):
                return None, limit
            add_multiple(x, square / energy, direction)
            add_multiple(rest, -square / energy, image)
            previous = square
            before = size
            size = float(product.dual_floor(rest))
            # The next square would take a solve, so it is predicted from a norm that takes none.
            if square * (size / before) ** 2 <= goal:
                return x, step
        return None, limit

    def _image(self, theta: Array, x: Array) -> Array:
        full = self._layout.with_ghosts(x)
        image = np.zeros(len(x))
        for weight, term in zip(theta, self._terms, strict=True):
            term.add_product(image, full, weight)
        image[self._product.fixed] = 0.0
        return image


class _Patch:
    def __init__(self, terms: Sequence[Matrix], subset: Subset) -> None:
        self._subset = subset
        self._layout = terms[0].layout
        self._matrix = Replicated(subset, subset.entries_of(terms))
        self.multiplications = self._matrix.structure.multiplications
        self._rows = [Matrix(term.layout, term.local[subset.owned]) for term in terms]

    def relaxation(self, theta: Array) -> Callable[[Array, Array], None]:
        """A function that changes x on the patch, so that it solves the patch's equations."""
        factor = self._matrix.factorise(theta)
        subset = self._subset

        def relax(x: Array, load: Array) -> None:
            full = self._layout.with_ghosts(x)
            rest = np.zeros((1, subset.size))
            rest[0, subset.own] = load[subset.owned]
            for weight, rows in zip(theta, self._rows, strict=True):
                rows.add_product(rest[0, subset.own], full, -weight)
            x[subset.owned] += subset.solve(factor, rest)[0, subset.own]

        return relax


def _patch_of(terms: Sequence[Matrix], free: Mask) -> Mask | None:
    """The dofs of as many of the smallest terms as fit."""
    if not can_factorise(terms):
        return None
    layout = terms[0].layout
    rows = [free & (np.diff(term.local.indptr) > 0) for term in terms]
    counts = total(layout.comm, [own.sum() for own in rows])
    patch: Mask | None = None
    most = min(_PATCH_SHARE * float(total(layout.comm, free.sum())), _MAX_PATCH)
    for q in np.argsort(counts, kind="stable"):
        larger = rows[q] if patch is None else patch | rows[q]
        if 0 < total(layout.comm, larger.sum()) <= most:
            patch = larger
    return patch
