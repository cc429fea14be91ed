"""A part of sum_q theta_q A_q that every rank holds whole, and factorises by itself."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sparse

from thermalblock_rb.arrays import Array, Indices, Mask
from thermalblock_rb.offline.linalg.matrix import Layout, Matrix
from thermalblock_rb.offline.solvers.cholesky import Factor, Structure, nested_dissection
from thermalblock_rb.parallel.collective import total

_DENSE = 0.9  # no order of elimination helps a matrix with this share of its entries


class Entries(NamedTuple):
    """Some of one term's upper triangle, in the numbers of a `Subset`. Duplicates add up."""

    term: int
    rows: Indices
    columns: Indices
    values: Array


class Subset:
    """Some dofs, numbered through all ranks. Collective."""

    def __init__(self, layout: Layout, chosen: Mask) -> None:
        self.comm = layout.comm
        self.owned = np.flatnonzero(chosen)
        counts = self.comm.allgather(len(self.owned))
        self.size = sum(counts)
        first = sum(counts[: self.comm.rank])
        self.own = slice(first, first + len(self.owned))
        numbers = np.full(layout.size, -1, dtype=np.int32)
        numbers[self.owned] = np.arange(first, self.own.stop)
        self.numbers = layout.with_ghosts(numbers)  # -1 for the other dofs

    def entries_of(self, terms: Sequence[Matrix]) -> list[Entries]:
        """Those in this rank's rows. Not collective."""
        found = []
        for q, term in enumerate(terms):
            entries = term.local[self.owned].tocoo()
            i = self.own.start + entries.row
            j = self.numbers[entries.col]
            upper = i <= j
            found.append(Entries(q, i[upper], j[upper], entries.data[upper]))
        return found

    def solve(self, factor: Factor, shares: Array) -> Array:
        """With a replicated factor, for a few rows that are the sums of the ranks' `shares`."""
        x = total(self.comm, shares)
        factor.backward(factor.forward(x), 1.0, x)
        return x


class Replicated:
    """The matrix on a subset that is not empty, from the entries that each rank has. Collective."""

    def __init__(self, subset: Subset, own: Iterable[Entries]) -> None:
        shape = (subset.size, subset.size)
        parts = [part for some in subset.comm.allgather(list(own)) for part in some]
        self._terms = [part.term for part in parts]
        i = np.concatenate([part.rows for part in parts])
        j = np.concatenate([part.columns for part in parts])
        values = np.concatenate([part.values for part in parts])
        order = np.arange(subset.size, dtype=np.int32)
        pattern = sparse.csr_array((np.ones(len(i)), (i, j)), shape)
        if 2 * pattern.nnz < _DENSE * subset.size**2:
            order = nested_dissection(pattern + pattern.T, carefully=True)
            places = np.argsort(order).astype(np.int32)
            rows = places[i]
            j = places[j]
            i = np.minimum(rows, j)  # the upper triangle again
            j = np.maximum(rows, j)
            pattern = sparse.csr_array((np.ones(len(i)), (i, j)), shape)
        self.structure = Structure(pattern, order)

        # A matrix that takes the parts' coefficients to the values of the pattern's entries.
        pattern.data = np.arange(pattern.nnz, dtype=np.int32)
        starts = np.cumsum([0, *(len(part.values) for part in parts)], dtype=np.int32)
        self._values = sparse.csc_array((values, pattern[i, j], starts), (pattern.nnz, len(parts)))

    def factorise(self, theta: Sequence[float] | Array) -> Factor:
        """Not collective."""
        return Factor(self.structure, self._values @ np.asarray(theta)[self._terms])
