"""A supernodal Cholesky factorisation on one rank, in the compiled kernel.

A build makes hundreds of solves with one factor, so the factor is laid out for those. It may stop
at a border of rows and columns, and then gives their Schur complement.
"""

from collections.abc import Sequence
from copy import copy
from typing import Any

import numpy as np
from petsc4py import PETSc

from thermalblock_rb.arrays import Array, Indices
from thermalblock_rb.compiled import kernel_of
from thermalblock_rb.errors import SingularError
from thermalblock_rb.offline.linalg.matrix import Matrix, Sparse
from thermalblock_rb.parallel.collective import anywhere

LANES = 4  # the right-hand sides that share one sweep


def can_factorise(terms: Sequence[Matrix]) -> bool:
    """Whether every rank has the kernel, and few enough entries for its indices. Collective."""
    entries = sum(term.local.nnz for term in terms)
    return not anywhere(terms[0].layout.comm, kernel_of("offline") is None or entries >= 2**31)


def nested_dissection(matrix: Sparse, *, carefully: bool) -> Indices:
    """An order of elimination for a symmetric pattern. METIS takes longer and finds less fill."""
    matrix.sort_indices()
    csr = (matrix.indptr.astype(PETSc.IntType), matrix.indices.astype(PETSc.IntType), matrix.data)
    mat = PETSc.Mat().createAIJ(matrix.shape, csr=csr, comm=PETSc.COMM_SELF)
    has_metis = carefully and PETSc.Sys.hasExternalPackage("metis")
    rows, columns = mat.getOrdering("metisnd" if has_metis else "nd")  # type: ignore[arg-type]
    order = np.array(rows.getIndices())
    for item in (rows, columns, mat):
        item.destroy()
    return order


class Structure:
    """Of the factor for the pattern of `upper`, whose row i stands for `dofs[i]` of a vector.

    `upper` has the rows to eliminate, in that order and from their diagonal on. Any further
    columns are the border.
    """

    def __init__(self, upper: Sparse, dofs: Indices) -> None:
        self.kernel, (n, self.size) = kernel_of("offline"), upper.shape
        lower = _pattern(upper.tocsc())
        parents, counts = np.empty((2, n), dtype=np.int32)
        places, scratch = np.arange(self.size, dtype=np.int32), np.empty(n + 1, dtype=np.int32)
        self.kernel.tree(*lower, parents, counts, places, scratch)
        order = np.empty_like(places)
        order[places] = np.arange(self.size)
        parents, counts = np.append(places[:n], np.int32(n))[parents[order[:n]]], counts[order[:n]]

        count = int(self.kernel.partition(parents, counts, scratch))
        firsts = scratch[: count + 1].copy()
        widths, below = np.diff(firsts).astype(np.int64), counts[firsts[1:] - 1].astype(np.int64)
        owners = np.repeat(np.arange(count + 1, dtype=np.int32), np.append(widths, 1))
        self.parents = owners[parents[firsts[1:] - 1]]
        starts = np.append(0, np.cumsum(widths + below))
        self.supernodes = firsts, starts, np.empty(starts[-1], dtype=np.int32)
        ends = np.empty(count, dtype=np.int64)
        self.kernel.rows(*lower, order, owners[places[:n]], self.parents, *self.supernodes, ends)

        self.upper, self.orders = _pattern(upper), (order, places)
        self.dofs = dofs[order[:n]].astype(np.int32)
        self.entries = int(widths @ (widths - 1) // 2 + widths @ below)
        self.multiplications = float(widths @ ((below + widths / 2) ** 2 + widths**2 / 12) / 2)
        updates = below * (below + 1) // 2
        # A root's update passes through the stack, and the others wait there for their parents.
        is_root = self.parents == count
        taken = np.bincount(self.parents, updates, count + 1)[:count].astype(np.int64)
        levels = np.cumsum(updates * ~is_root - taken) + updates * is_root
        self.stack, self.front = int(levels.max()), int((widths + below).max())

    @property
    def peak_bytes(self) -> float:
        """Of a factor with its rounded twin, and of the work space in which it is made."""
        return 12.0 * self.entries + 8.0 * (self.stack + self.front**2)


class Factor:
    """L D L^T for the `values` of the entries of `upper`, which must be positive definite."""

    def __init__(self, structure: Structure, values: Array) -> None:
        self._kernel, self._size = structure.kernel, structure.size
        self._dofs, n = structure.dofs, len(structure.dofs)
        self._lower: tuple[Any, ...] = (*structure.supernodes, np.empty(structure.entries))
        self._inverse_pivots, border = np.empty(n), np.zeros(2 * [self._size - n])
        numbers = (np.empty(structure.front**2), np.empty(structure.stack))
        is_definite = self._kernel.factorise(
            *(*structure.upper, values, *structure.orders, *structure.supernodes),
            *(structure.parents, *numbers, *np.empty((3, self._size), dtype=np.int32)),
            *(self._lower[-1], self._inverse_pivots, border),
        )
        if not is_definite:
            raise SingularError("the matrix is singular or not positive definite")
        self._border = border

    def take_complement(self) -> Array:
        """The upper triangle of -B^T A^-1 B, for the rows [A B]. It is handed over once."""
        complement: Array = self.__dict__.pop("_border")
        return complement

    def rounded(self) -> "Factor":
        """With L in single precision, for one side at a time: a faster preconditioner."""
        twin = copy(self)
        with np.errstate(all="ignore"):
            twin._lower = (*self._lower[:-1], self._lower[-1].astype(np.float32))
        return twin

    def forward(self, b: Array) -> Array:
        """[unknown, side] for at most `LANES` sides. Its rows on the border hold -B^T A^-1 b."""
        half = np.empty((self._size, 1 if len(b) == 1 else LANES))
        self._kernel.forward(*self._lower, self._dofs, b, half)
        return half

    def backward(self, half: Array, scale: float, x: Array) -> None:
        """Writes A^-1 (scale b - B y) to the dofs of `x`, once `half` has y on the border."""
        self._kernel.backward(*self._lower, self._inverse_pivots, scale, self._dofs, x, half)


def _pattern(matrix: Sparse) -> tuple[Indices, Indices]:
    return matrix.indptr.astype(np.int32, copy=False), matrix.indices.astype(np.int32, copy=False)
