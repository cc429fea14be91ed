"""A direct solver for sum_q theta_q A_q that factorises nearly everything only once.

A dof whose row has entries in one term alone is interior: its equation only scales with
theta_q. The interiors are eliminated once, each on its own rank, and a new theta costs one
factorisation on the small interface. Cuts between ranks join the interface, so solves run in
parallel with one reduction each.
"""

from collections.abc import Callable, Sequence

import numpy as np
import scipy.sparse as sparse

from thermalblock_rb.arrays import Array, Indices, Mask
from thermalblock_rb.offline.linalg.collective import largest, together, total
from thermalblock_rb.offline.linalg.matrix import Matrix, Sparse
from thermalblock_rb.offline.solvers.cholesky import (
    LANES,
    Factor,
    Structure,
    can_factorise,
    nested_dissection,
)
from thermalblock_rb.offline.solvers.replicated import Entries, Replicated, Subset

_MAX_INTERFACE = 6000  # every rank holds its matrix


def interface_of(terms: Sequence[Matrix], free: Mask) -> Mask | None:
    """The interface dofs of symmetric `terms`, or None if this method cannot pay."""
    layout = terms[0].layout
    interface = free & (sum(np.diff(term.local.indptr) > 0 for term in terms) != 1)
    # Of two interior dofs that meet across ranks, the one on the lower rank joins.
    higher = np.concatenate([np.zeros(layout.size, bool), layout.ghosts > layout.start])
    across = 1.0 * (higher & ~layout.with_ghosts(interface))
    if across.any():
        for term in terms:
            interface |= abs(term.local) @ across > 0
    count = float(total(layout.comm, interface.sum()))
    if not can_factorise(terms) or count > min(_MAX_INTERFACE, (40 * layout.global_size) ** 0.5):
        return None
    return interface


class Substructuring:
    """For symmetric `terms`, each of which is definite on its interior. Collective."""

    def __init__(
        self, terms: Sequence[Matrix], free: Mask, interface: Mask, dimension: int
    ) -> None:
        self._subset = subset = Subset(terms[0].layout, interface)
        self._interiors: list[tuple[int, _Interior]] = []
        with together(subset.comm):
            entries = subset.entries_of(terms)
            for q, term in enumerate(terms):
                dofs = np.flatnonzero(free & ~interface & (np.diff(term.local.indptr) > 0))
                if len(dofs):
                    interior = _Interior(term.local, dofs, subset.numbers, dimension)
                    self._interiors.append((q, interior))
                    entries.append(Entries(q, *interior.take_couplings()))
        self._schur = Replicated(subset, entries) if subset.size else None
        own = [interior.work for _, interior in self._interiors]
        self.multiplications, self.entries = largest(subset.comm, np.sum([(0, 0), *own], axis=0))

    def factorise(self, theta: Sequence[float] | Array) -> Callable[[Array], Array]:
        """A function that solves for each row of its argument. Not collective itself."""
        factor = self._schur.factorise(theta) if self._schur else None

        def solve(b: Array) -> Array:
            b, x = np.ascontiguousarray(b, dtype=float), np.zeros(b.shape)
            for start in range(0, len(b), LANES):
                self._solve(theta, factor, b[start : start + LANES], x[start : start + LANES])
            return x

        return solve

    def _solve(
        self, theta: Sequence[float] | Array, factor: Factor | None, b: Array, x: Array
    ) -> None:
        subset = self._subset
        condensed = np.zeros((len(b), subset.size))
        condensed[:, subset.own] = b[:, subset.owned]
        halves = [interior.forward(b, condensed) for _, interior in self._interiors]
        if self._schur and factor:
            condensed = self._schur.solve(factor, condensed)
        x[:, subset.owned] = condensed[:, subset.own]
        for (q, interior), half in zip(self._interiors, halves, strict=True):
            interior.backward(half, float(theta[q]), condensed, x)


class _Interior:
    """One term's interior dofs on this rank, bordered by the interface dofs that they touch."""

    def __init__(self, local: Sparse, dofs: Indices, number: Indices, dimension: int) -> None:
        dofs = dofs[nested_dissection(local[dofs][:, dofs], carefully=dimension > 2)]
        rows, self._count = local[dofs], len(dofs)
        touched = np.zeros(local.shape[1], dtype=bool)
        touched[rows.indices] = True
        columns = np.flatnonzero(touched & (number >= 0))
        columns = columns[np.argsort(number[columns])]
        self._boundary = number[columns]
        upper = sparse.triu(rows[:, np.append(dofs, columns)], format="csr")
        self._sign = -1.0 if upper[0, 0] < 0 else 1.0  # its coefficient is then negative too
        structure = Structure(upper, dofs)
        self._factor = Factor(structure, self._sign * upper.data)
        self.work = structure.multiplications, structure.entries

    def take_couplings(self) -> tuple[Indices, Indices, Array]:
        """The upper triangle of -A_GI A_II^-1 A_IG, handed over once."""
        complement = self._factor.take_complement()
        i, j = np.nonzero(complement)
        return self._boundary[i], self._boundary[j], self._sign * complement[i, j]

    def forward(self, b: Array, condensed: Array) -> Array:
        half = self._factor.forward(b)
        condensed[:, self._boundary] += half[self._count :, : len(b)].T
        return half

    def backward(self, half: Array, theta: float, interface: Array, x: Array) -> None:
        half[self._count :, : len(x)] = interface[:, self._boundary].T
        self._factor.backward(half, self._sign / theta, x)
