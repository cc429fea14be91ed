"""A direct solver for a problem that every rank can hold whole.

No rank then waits for another during a factorisation, so the ranks can take different parameters.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from thermalblock_rb.arrays import Array, Mask
from thermalblock_rb.offline.linalg.matrix import Layout, Matrix
from thermalblock_rb.offline.runtime import memory
from thermalblock_rb.offline.solvers.cholesky import LANES, Factor, can_factorise
from thermalblock_rb.offline.solvers.replicated import Replicated, Subset
from thermalblock_rb.parallel.collective import anywhere, together, total

_SMALL_DOFS = 20_000  # up to here MUMPS gains less from further ranks than its overhead costs
_MOST_BYTES = 1e9  # on each rank, for the matrix and one factor,
_MEMORY_SHARE = 0.25  # and at most this share of what is free, since the bases need the rest
_GATHERING_BYTES = 60.0  # for each entry of a term, while the ranks exchange them
_KEPT_BYTES = 5e7  # of recent factors: a search returns to the same corners again and again
_MOST_KEPT = 32
_BYTES = 8  # of an entry of a factor


def is_small(layout: Layout) -> bool:
    """Whether even a single solve is quickest if each rank makes all of it."""
    return layout.global_size <= _SMALL_DOFS


def fits_each_rank(terms: Sequence[Matrix], free: Mask, dimension: int) -> bool:
    """Collective."""
    layout = terms[0].layout
    comm = layout.comm
    if not can_factorise(terms) or not anywhere(comm, free):
        return False
    counts = [term.local.nnz for term in terms]
    needed = comm.size * memory.factor_bytes(comm, layout.size, max(counts), dimension)
    needed += _GATHERING_BYTES * float(total(comm, sum(counts)))
    return needed <= _MOST_BYTES and needed <= _MEMORY_SHARE * memory.available(comm)


class WholeSolver:
    """For weighted sums of symmetric terms, on the free dofs. Collective.

    A solve raises SingularError if its sum is not positive definite.

    Attributes:
        work_per_entry: The multiplications of a factorisation, for each entry of the factor.
    """

    def __init__(self, terms: Sequence[Matrix], free: Mask) -> None:
        self._subset = Subset(terms[0].layout, free)
        self._comm = self._subset.comm
        self._size = len(free)
        self._ends = np.cumsum(self._comm.allgather(len(self._subset.owned)))
        matrix = Replicated(self._subset, self._subset.entries_of(terms))
        self.work_per_entry = matrix.structure.multiplications / max(matrix.structure.entries, 1)
        kept = _KEPT_BYTES / (_BYTES * (matrix.structure.entries + self._subset.size))
        self._factorise = lru_cache(int(np.clip(kept, 1, _MOST_KEPT)))(matrix.factorise)

    def factorise(self, theta: Array) -> Factor:
        """Not collective."""
        return self._factorise(tuple(theta.tolist()))

    def solve(self, factor: Factor, loads: Array) -> Array:
        """For each row of `loads`, with a factor that all ranks have."""
        subset = self._subset
        shares = np.zeros((len(loads), subset.size))
        shares[:, subset.own] = loads[:, subset.owned]
        whole = total(self._comm, shares)
        _solve_in_place(factor, whole)
        return self._on_all_dofs(whole[:, subset.own])

    def solve_blocks(self, thetas: Sequence[Array], loads: Sequence[Array]) -> list[Array]:
        """For each theta, the solutions of its rows of loads. The ranks take the thetas in turn."""
        comm = self._comm
        owned = self._subset.owned
        outgoing = [
            [own[:, owned] for own in loads[rank :: comm.size]] for rank in range(comm.size)
        ]
        incoming = comm.alltoall(outgoing)  # [rank, block of this rank]
        solved = []
        with together(comm):
            for k, theta in enumerate(thetas[comm.rank :: comm.size]):
                block = np.hstack([parts[k] for parts in incoming])
                _solve_in_place(self.factorise(theta), block)
                solved.append(np.split(block, self._ends[:-1], axis=1))
        returned = comm.alltoall([[parts[rank] for parts in solved] for rank in range(comm.size)])
        return [
            self._on_all_dofs(returned[k % comm.size][k // comm.size]) for k in range(len(loads))
        ]

    def _on_all_dofs(self, rows: Array) -> Array:
        result = np.zeros((len(rows), self._size))
        result[:, self._subset.owned] = rows
        return result


def _solve_in_place(factor: Factor, block: Array) -> None:
    for start in range(0, len(block), LANES):
        sides = np.ascontiguousarray(block[start : start + LANES])
        factor.backward(factor.forward(sides), 1.0, sides)
        block[start : start + LANES] = sides
