"""A direct solver for sum_q theta_q A_q that factorises nearly everything only once.

A dof whose row has entries in one term alone is interior: its equation only scales with
theta_q. The interiors are eliminated once, each on its own rank, and a new theta costs one dense
factorisation on the small interface. Cuts between ranks join the interface, so solves run in
parallel with one reduction each.
"""

from collections.abc import Callable, Sequence

import numpy as np
import scipy.sparse as sparse
from petsc4py import PETSc
from scipy.linalg.lapack import dpotrf, dpotrs
from scipy.sparse.linalg import splu

from thermalblock_rb.arrays import Array, Indices, Mask
from thermalblock_rb.errors import SingularError, SolverError
from thermalblock_rb.offline.linalg.collective import anywhere, together, total
from thermalblock_rb.offline.linalg.matrix import Matrix, Sparse

_MAX_INTERFACE = 6000  # its dense matrix is held by every rank
_MAX_INTERIOR = 1_500_000  # SuperLU counts in 32 bits
# SuperLU's work grows with the cube of the widest front. Beyond this, as in a bulky 3D body, the
# dense kernels of MUMPS win back what its slower solves lose.
_MAX_FRONT = 2200
_SINGULAR = "the matrix is singular or not positive definite"


def interface_of(terms: Sequence[Matrix], free: Mask) -> Mask | None:
    """The interface dofs of symmetric `terms`, or None if they are too many to pay."""
    layout = terms[0].layout
    interface = free & (sum(np.diff(term.local.indptr) > 0 for term in terms) != 1)
    # Of two interior dofs that meet across ranks, the one on the lower rank joins.
    higher = np.concatenate([np.zeros(layout.size, bool), layout.ghosts > layout.start])
    across = 1.0 * (higher & ~layout.with_ghosts(interface))
    if across.any():
        for term in terms:
            interface |= abs(term.local) @ across > 0
    count = float(total(layout.comm, interface.sum()))
    too_large = anywhere(
        layout.comm, [np.count_nonzero(np.diff(t.local.indptr)) > _MAX_INTERIOR for t in terms]
    )
    if too_large or count > min(_MAX_INTERFACE, (40 * layout.global_size) ** 0.5):
        return None
    return interface


def interiors_of(terms: Sequence[Matrix], inside: Mask, dimension: int) -> list[Indices] | None:
    """Each term's interior dofs in the order of elimination, or None if that would be slow."""
    orders: list[Indices] = []
    front = 0
    for term in terms:
        dofs = np.flatnonzero(inside & (np.diff(term.local.indptr) > 0))
        if len(dofs):
            own = term.local[dofs][:, dofs]
            order = _nested_dissection(own, dimension)
            dofs, front = dofs[order], max(front, _widest_front(own, order) if dimension > 2 else 0)
        orders.append(dofs)
    return None if anywhere(terms[0].layout.comm, front > _MAX_FRONT) else orders


def _widest_front(matrix: Sparse, order: Indices) -> int:
    """The most dofs that have an eliminated neighbour and are not yet eliminated."""
    places = np.argsort(order)
    firsts = np.minimum.reduceat(
        places[matrix.indices], matrix.indptr[:-1].clip(max=matrix.nnz - 1)
    )
    return int(np.cumsum(np.bincount(firsts, minlength=len(order)) - 1).max())


class Substructuring:
    def __init__(self, terms: Sequence[Matrix], interface: Mask, interiors: list[Indices]) -> None:
        layout = terms[0].layout
        self._comm = comm = layout.comm
        self._owned = np.flatnonzero(interface)
        counts = comm.allgather(len(self._owned))
        self._size, first = sum(counts), sum(counts[: comm.rank])
        self._slots = slice(first, first + len(self._owned))
        number = np.full(layout.size, -1, dtype=np.int64)
        number[self._owned] = first + np.arange(len(self._owned))
        number = layout.with_ghosts(number)

        self._interiors: list[tuple[int, _Interior]] = []
        couplings = []
        with together(comm):
            for q, term in enumerate(terms):
                entries = term.local[self._owned].tocoo()
                keep = number[entries.col] >= 0
                flat = (first + entries.row[keep].astype(np.int64)) * self._size
                couplings.append((q, flat + number[entries.col[keep]], entries.data[keep]))
                if len(dofs := interiors[q]):
                    interior = _Interior(term.local, dofs, number)
                    self._interiors.append((q, interior))
                    i, j = np.triu_indices(len(interior.boundary))
                    slots = interior.boundary[i] * self._size + interior.boundary[j]
                    couplings.append((q, slots, -interior.take_complement()[i, j]))
        self._couplings = [item for part in comm.allgather(couplings) for item in part]

    def factorise(self, theta: Sequence[float] | Array) -> Callable[[Array], Array]:
        """A function that solves for each row of its argument. Not collective itself."""
        schur = np.zeros((self._size, self._size))  # only its upper triangle counts
        flat = schur.reshape(-1)
        for q, slots, values in self._couplings:
            flat[slots] += theta[q] * values
        factor, info = (
            dpotrf(schur.T, lower=1, clean=0, overwrite_a=1) if self._size else (schur, 0)
        )
        if info:
            raise SingularError(_SINGULAR)

        def solve(b: Array) -> Array:
            condensed = np.zeros((len(b), self._size))
            condensed[:, self._slots] = b[:, self._owned]
            halves = [interior.forward(b, condensed) for _, interior in self._interiors]
            if self._size:
                condensed = total(self._comm, condensed)
                condensed = dpotrs(factor, condensed.T, lower=1)[0].T
            x = np.zeros_like(b)
            x[:, self._owned] = condensed[:, self._slots]
            for (q, interior), half in zip(self._interiors, halves, strict=True):
                interior.backward(half, float(theta[q]), condensed, x)
            return x

        return solve

    def close(self) -> None:
        for _, interior in self._interiors:
            interior.close()


class _Interior:
    """L D L^T of one term's interior dofs on this rank, bordered by their interface dofs."""

    def __init__(self, local: Sparse, dofs: Indices, number: Indices) -> None:
        self._dofs = dofs
        rows, n = local[dofs], len(dofs)
        touched = np.zeros(local.shape[1], dtype=bool)
        touched[rows.indices] = True
        columns = np.flatnonzero(touched & (number >= 0))
        columns = columns[np.argsort(number[columns])]
        self.boundary = number[columns]
        border = rows[:, columns]
        # Any corner block would do; this one keeps the bordered matrix well away from singular.
        corner = 4 * abs(border).sum(axis=0)
        bordered = sparse.block_array(
            [[rows[:, dofs], border], [border.T, sparse.diags_array(corner)]], format="csc"
        )
        lower, pivots = _ldl(bordered)
        if not np.all(pivots[:n] * pivots[0] > 0):
            raise SingularError(_SINGULAR)
        last = lower[n:, n:].toarray()
        self._complement = np.diag(corner) - (last * pivots[n:]) @ last.T
        self._inverse_pivots = 1 / pivots[:n]

        # With a unit corner, one sweep also condenses onto the interface, or spreads from it.
        end, m = lower.indptr[n], len(columns)
        lower.data[end : end + m] = 1.0
        lower.indices[end : end + m] = n + np.arange(m)
        lower.indptr[n:] = end + np.arange(m + 1)
        index = PETSc.IntType
        csr = (
            lower.indptr.astype(index),
            lower.indices[: end + m].astype(index),
            lower.data[: end + m],
        )
        self._factor = PETSc.Mat().createSBAIJ(lower.shape, 1, csr=csr, comm=PETSc.COMM_SELF)
        self._x, self._b = self._factor.createVecRight(), self._factor.createVecLeft()

    def take_complement(self) -> Array:
        """A_GI A_II^-1 A_IG, handed over once."""
        complement: Array = self.__dict__.pop("_complement")
        return complement

    def forward(self, b: Array, condensed: Array) -> Array:
        n = len(self._dofs)
        half = np.empty((len(b), n))
        for row, out, interface in zip(b, half, condensed, strict=True):
            side = self._b.array_w
            np.take(row, self._dofs, out=side[:n], mode="clip")
            side[n:] = 0.0
            y = self._sweep(PETSc.Mat.SORType.FORWARD_SWEEP)
            np.multiply(y[:n], self._inverse_pivots, out=out)
            interface[self.boundary] += y[n:]
        return half

    def backward(self, half: Array, theta: float, interface: Array, x: Array) -> None:
        n = len(self._dofs)
        for row, values, out in zip(half, interface, x, strict=True):
            side = self._b.array_w
            np.multiply(row, 1 / theta, out=side[:n])
            side[n:] = values[self.boundary]
            out[self._dofs] = self._sweep(PETSc.Mat.SORType.BACKWARD_SWEEP)[:n]

    def _sweep(self, direction: int) -> Array:
        """A Gauss-Seidel sweep from zero is a triangular solve."""
        self._factor.SOR(self._b, self._x, sortype=direction | PETSc.Mat.SORType.ZERO_INITIAL_GUESS)  # type: ignore[arg-type]
        return np.asarray(self._x.array_r)

    def close(self) -> None:
        for item in (self._factor, self._x, self._b):
            item.destroy()


def _nested_dissection(matrix: Sparse, dimension: int) -> Indices:
    csr = (matrix.indptr.astype(PETSc.IntType), matrix.indices.astype(PETSc.IntType), matrix.data)
    mat = PETSc.Mat().createAIJ(matrix.shape, csr=csr, comm=PETSc.COMM_SELF)
    has_metis = dimension > 2 and PETSc.Sys.hasExternalPackage("metis")
    rows, columns = mat.getOrdering("metisnd" if has_metis else "nd")  # type: ignore[arg-type]
    order = np.array(rows.getIndices())
    for item in (rows, columns, mat):
        item.destroy()
    return order


def _ldl(matrix: Sparse) -> tuple[Sparse, Array]:
    """L and D in the given order. SuperLU is the one factoriser at hand that shows its factors."""
    try:
        factors = splu(
            matrix,
            permc_spec="NATURAL",
            diag_pivot_thresh=0.0,
            relax=1,
            panel_size=4,
            options={"SymmetricMode": True, "Equil": False},
        )
    except RuntimeError as error:
        if "singular" not in str(error):
            raise SolverError(f"a factorisation failed in SuperLU: {error}") from error
        raise SingularError(_SINGULAR) from None
    order = np.arange(matrix.shape[0])
    if not (np.array_equal(factors.perm_r, order) and np.array_equal(factors.perm_c, order)):
        raise SingularError(_SINGULAR)
    lower, pivots = factors.L, factors.U.diagonal()
    del factors
    lower.sort_indices()
    return lower, pivots
