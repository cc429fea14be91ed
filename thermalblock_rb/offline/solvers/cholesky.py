"""A supernodal Cholesky factorisation on one rank, in the compiled kernel.

A build makes hundreds of solves with one factor, so the factor is laid out for those. It may stop
at a border of rows and columns, and then gives their Schur complement.

It is frozen: it takes mends, but no new features (docs/development.md).
"""

from collections.abc import Sequence
from copy import copy
from types import ModuleType

import numpy as np
from numpy.typing import NDArray
from petsc4py import PETSc

from thermalblock_rb.arrays import Array, Indices
from thermalblock_rb.compiled import kernel_of
from thermalblock_rb.errors import SingularError
from thermalblock_rb.offline.linalg.matrix import Matrix, Sparse
from thermalblock_rb.parallel.collective import anywhere

LANES = 4  # the right-hand sides that share one sweep
_DOUBLE = 8  # bytes
_SINGLE = 4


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
        self.kernel = _kernel()
        n, self.size = upper.shape
        lower = _pattern(upper.tocsc())

        # The elimination tree, with each column's count of entries, in postorder.
        parents = np.empty(n, dtype=np.int32)
        counts = np.empty(n, dtype=np.int32)
        places = np.arange(self.size, dtype=np.int32)
        scratch = np.empty(n + 1, dtype=np.int32)
        self.kernel.tree(*lower, parents, counts, places, scratch)
        order = np.empty_like(places)
        order[places] = np.arange(self.size)
        parents = np.append(places[:n], np.int32(n))[parents[order[:n]]]
        counts = counts[order[:n]]

        # The supernodes, their tree and their rows.
        count = int(self.kernel.partition(parents, counts, scratch))
        firsts = scratch[: count + 1].copy()
        widths = np.diff(firsts).astype(np.int64)
        below = counts[firsts[1:] - 1].astype(np.int64)
        owners = np.repeat(np.arange(count + 1, dtype=np.int32), np.append(widths, 1))
        self.parents = owners[parents[firsts[1:] - 1]]
        starts = np.append(0, np.cumsum(widths + below))
        self.supernodes = firsts, starts, np.empty(starts[-1], dtype=np.int32)
        ends = np.empty(count, dtype=np.int64)
        self.kernel.rows(*lower, order, owners[places[:n]], self.parents, *self.supernodes, ends)

        self.upper = _pattern(upper)
        self.orders = (order, places)
        self.dofs = dofs[order[:n]].astype(np.int32)
        self._count_costs(widths, below)

    def _count_costs(self, widths: Indices, below: Indices) -> None:
        """From each supernode's number of columns, and of rows below those."""
        count = len(widths)
        self.entries = int(widths @ (widths - 1) // 2 + widths @ below)
        self.multiplications = float(widths @ ((below + widths / 2) ** 2 + widths**2 / 12) / 2)
        updates = below * (below + 1) // 2
        # A root's update passes through the stack, and the others wait there for their parents.
        is_root = self.parents == count
        taken = np.bincount(self.parents, updates, count + 1)[:count].astype(np.int64)
        levels = np.cumsum(updates * ~is_root - taken) + updates * is_root
        self.stack = int(levels.max())
        self.front = int((widths + below).max())

    @property
    def peak_bytes(self) -> float:
        """Of a factor with its rounded twin, and of the work space in which it is made."""
        return float((_DOUBLE + _SINGLE) * self.entries + _DOUBLE * (self.stack + self.front**2))


class Factor:
    """L D L^T for the `values` of the entries of `upper`, which must be positive definite."""

    def __init__(self, structure: Structure, values: Array) -> None:
        self._kernel = structure.kernel
        self._size = structure.size
        self._dofs = structure.dofs
        self._supernodes = structure.supernodes
        self.entries: NDArray[np.floating] = np.empty(structure.entries)
        self.inverse_pivots = np.empty(len(self._dofs))
        border = np.zeros(2 * [self._size - len(self._dofs)])
        # Each is an allocation of its own, so that the address sanitizer sees its end.
        work = [np.empty(structure.front**2), np.empty(structure.stack)]
        indices = [np.empty(self._size, dtype=np.int32) for _ in range(3)]
        is_definite = self._kernel.factorise(
            *(*structure.upper, values, *structure.orders),
            *(*structure.supernodes, structure.parents),
            *(*work, *indices),
            *(self.entries, self.inverse_pivots, border),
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
            twin.entries = self.entries.astype(np.float32)
        return twin

    def forward(self, b: Array) -> Array:
        """[unknown, side] for at most `LANES` sides. Its rows on the border hold -B^T A^-1 b."""
        half = np.empty((self._size, 1 if len(b) == 1 else LANES))
        self._kernel.forward(*self._supernodes, self.entries, self._dofs, b, half)
        return half

    def backward(self, half: Array, scale: float, x: Array) -> None:
        """Writes A^-1 (scale b - B y) to the dofs of `x`, once `half` has y on the border."""
        lower = (*self._supernodes, self.entries)
        self._kernel.backward(*lower, self.inverse_pivots, scale, self._dofs, x, half)


def _kernel() -> ModuleType:
    kernel = kernel_of("offline")
    assert kernel is not None, "callers ask `can_factorise` first"
    return kernel


def _pattern(matrix: Sparse) -> tuple[Indices, Indices]:
    return matrix.indptr.astype(np.int32, copy=False), matrix.indices.astype(np.int32, copy=False)
