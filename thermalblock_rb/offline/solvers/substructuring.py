"""A direct solver for sum_q theta_q A_q that factorises nearly everything only once.

A dof whose row has entries in one term alone is interior: its equation only scales with
theta_q. The interiors are eliminated once, each on its own rank, and a new theta costs one
factorisation on the small interface. Cuts between ranks join the interface, so solves run in
parallel with one reduction each.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sparse

from thermalblock_rb.arrays import Array, Indices, Mask
from thermalblock_rb.offline.linalg.matrix import Matrix, Sparse
from thermalblock_rb.offline.solvers.cholesky import (
    LANES,
    Factor,
    Structure,
    can_factorise,
    nested_dissection,
)
from thermalblock_rb.offline.solvers.replicated import Entries, Replicated, Subset
from thermalblock_rb.parallel.collective import largest, together, total

_MAX_INTERFACE = 6000  # every rank holds its matrix,
_INTERFACE_BYTES = 60.0  # with this much for each entry while it is gathered
_INTERFACE_ENTRIES = 40  # that matrix may have this many entries for each dof of the problem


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
    most = min(_MAX_INTERFACE, (_INTERFACE_ENTRIES * layout.global_size) ** 0.5)
    if not can_factorise(terms) or count > most:
        return None
    return interface


class Substructuring:
    """For symmetric `terms`, each of which is definite on its interior. Collective.

    It first only finds the structure of its factors, and what they will cost on the busiest rank.
    """

    def __init__(
        self, terms: Sequence[Matrix], free: Mask, interface: Mask, dimension: int
    ) -> None:
        subset = Subset(terms[0].layout, interface)
        self._subset = subset
        self._interiors: list[tuple[int, _Interior]] = []
        with together(subset.comm):
            self._couplings = subset.entries_of(terms)
            for q, term in enumerate(terms):
                dofs = np.flatnonzero(free & ~interface & (np.diff(term.local.indptr) > 0))
                if len(dofs):
                    interior = _Interior(term.local, dofs, subset.numbers, dimension)
                    self._interiors.append((q, interior))
        structures = [interior.structure for _, interior in self._interiors]
        own = [(0.0, 0, _INTERFACE_BYTES * subset.size**2)]
        own += [(s.multiplications, s.entries, s.peak_bytes) for s in structures]
        self.multiplications, self.entries, self.peak_bytes = largest(subset.comm, np.sum(own, 0))

    def eliminate_interiors(self) -> None:
        with together(self._subset.comm):
            couplings = [Entries(q, *interior.eliminate()) for q, interior in self._interiors]
        couplings += self._couplings
        self._schur = Replicated(self._subset, couplings) if self._subset.size else None

    def factorise(self, theta: Sequence[float] | Array) -> "Factors":
        """Not collective."""
        schur = self._schur.factorise(theta) if self._schur else None
        return Factors(self._subset, schur, [(theta[q], part) for q, part in self._interiors])


class Factors(NamedTuple):
    subset: Subset
    schur: Factor | None
    interiors: list[tuple[float, "_Interior"]]  # with their coefficients

    def solve(self, b: Array, _rtol: float = 0.0) -> Array:
        """For each row of `b`. Collective."""
        b = np.ascontiguousarray(b, dtype=float)
        x = np.zeros(b.shape)
        factors = [part.factor for _, part in self.interiors]
        for start in range(0, len(b), LANES):
            self._sweep(factors, b[start : start + LANES], x[start : start + LANES])
        return x

    def precondition(self, b: Array) -> Array:
        """For one vector, with the factors rounded to single precision. Collective."""
        x = np.zeros((1, len(b)))
        self._sweep([part.single_factor for _, part in self.interiors], b[None], x)
        return np.asarray(x[0])

    def _sweep(self, factors: list[Factor], b: Array, x: Array) -> None:
        """Condense b onto the interface, solve there, and substitute back into the interiors."""
        subset = self.subset
        halves = []
        condensed = np.zeros((len(b), subset.size))
        condensed[:, subset.own] = b[:, subset.owned]
        for (_, part), factor in zip(self.interiors, factors, strict=True):
            half = factor.forward(b)
            halves.append(half)
            condensed[:, part.boundary] += half[part.size :, : len(b)].T
        if self.schur:
            condensed = subset.solve(self.schur, condensed)
        x[:, subset.owned] = condensed[:, subset.own]
        for (theta, part), factor, half in zip(self.interiors, factors, halves, strict=True):
            half[part.size :, : len(b)] = condensed[:, part.boundary].T
            factor.backward(half, part.sign / float(theta), x)


class _Interior:
    """One term's interior dofs on this rank, bordered by the interface dofs that they touch."""

    def __init__(self, local: Sparse, dofs: Indices, number: Indices, dimension: int) -> None:
        dofs = dofs[nested_dissection(local[dofs][:, dofs], carefully=dimension > 2)]
        self.size = len(dofs)
        rows = local[dofs]
        touched = np.zeros(local.shape[1], dtype=bool)
        touched[rows.indices] = True
        columns = np.flatnonzero(touched & (number >= 0))
        columns = columns[np.argsort(number[columns])]
        self.boundary = number[columns]
        upper = sparse.triu(rows[:, np.append(dofs, columns)], format="csr")
        self.sign = -1.0 if upper[0, 0] < 0 else 1.0  # its coefficient is then negative too
        self.structure = Structure(upper, dofs)
        self._values = self.sign * upper.data

    def eliminate(self) -> tuple[Indices, Indices, Array]:
        """Factorise, and give the upper triangle of -A_GI A_II^-1 A_IG."""
        self.factor = Factor(self.structure, self._values)
        del self.structure, self._values
        complement = self.factor.take_complement()
        i, j = np.nonzero(complement)
        return self.boundary[i], self.boundary[j], self.sign * complement[i, j]

    @cached_property
    def single_factor(self) -> Factor:
        return self.factor.rounded()
