"""Sparse matrices whose rows are spread over the ranks.

A vector is the NumPy array of its owned entries; several vectors are the rows of one array.
SciPy holds the rows, and multiplies where the compiled kernel cannot.
"""

from collections.abc import Sequence
from functools import cached_property
from types import ModuleType
from typing import TypeAlias, TypeVar

from mpi4py import MPI

import numpy as np
import scipy.sparse as sparse
from numpy.typing import NDArray

from thermalblock_rb.arrays import UNIT, Array, Indices, Mask
from thermalblock_rb.compiled import kernel_of
from thermalblock_rb.parallel.collective import Comm, anywhere, largest

Sparse: TypeAlias = sparse.csr_array
Scalar = TypeVar("Scalar", bound=np.generic)
Real = TypeVar("Real", bound=np.floating)  # double or extended precision
_TAG = 7741  # of the ghosts' messages; any number that no other exchange uses


class Layout:
    """Which entries each rank owns, and which entries of other ranks (ghosts) its rows read."""

    def __init__(self, comm: Comm, size: int, columns: Sequence[Indices]) -> None:
        self.comm = comm
        self.size = size
        self.offsets = np.cumsum([0, *comm.allgather(size)])
        self.start = int(self.offsets[comm.rank])
        self.global_size = int(self.offsets[-1])
        foreign = [c[(c < self.start) | (c >= self.start + size)] for c in columns]
        self.ghosts = np.unique(np.concatenate(foreign)).astype(np.int64)
        self._cuts = np.searchsorted(self.ghosts, self.offsets)
        asked = comm.alltoall(np.split(self.ghosts, self._cuts[1:-1]))
        self._sends = [(rank, rows - self.start) for rank, rows in enumerate(asked) if len(rows)]
        self._sources = np.flatnonzero(np.diff(self._cuts)).tolist()

    def with_ghosts(self, x: NDArray[Scalar]) -> NDArray[Scalar]:
        """The owned entries of `x`, followed by the ghost entries; of each row if it has rows."""
        if not self._sends and not self._sources:
            return x
        cuts = self._cuts
        ghosts = np.empty((len(self.ghosts), *x.shape[:-1]), dtype=x.dtype)
        outgoing = [(rank, np.ascontiguousarray(x.T[rows])) for rank, rows in self._sends]
        requests = [
            self.comm.Irecv(ghosts[cuts[rank] : cuts[rank + 1]].view(np.uint8), rank, _TAG)
            for rank in self._sources
        ]
        requests += [
            self.comm.Isend(values.view(np.uint8), rank, _TAG) for rank, values in outgoing
        ]
        full = np.empty((*x.shape[:-1], self.size + len(ghosts)), dtype=x.dtype)
        full[..., : self.size] = x
        MPI.Request.Waitall(requests)
        full[..., self.size :] = ghosts.T
        return full

    def global_columns(self) -> Indices:
        return np.concatenate([np.arange(self.size) + self.start, self.ghosts])

    def matrix(self, rows: Sparse) -> "Matrix":
        """A matrix from its owned rows with global column numbers."""
        columns = rows.indices - self.start
        foreign = np.flatnonzero((columns < 0) | (columns >= self.size))
        columns[foreign] = self.size + np.searchsorted(self.ghosts, rows.indices[foreign])
        shape = (self.size, self.size + len(self.ghosts))
        index = np.int32 if max(rows.nnz, shape[1]) < 2**31 else np.int64
        local = sparse.csr_array(
            (rows.data, columns.astype(index), rows.indptr.astype(index)), shape
        )
        local.sort_indices()
        return Matrix(self, local)


class Matrix:
    def __init__(self, layout: Layout, local: Sparse) -> None:
        self.layout = layout
        self.local = local  # CSR: owned rows by owned and ghost columns

    def __matmul__(self, x: NDArray[Real]) -> NDArray[Real]:
        """In the precision of `x`."""
        result = np.zeros(x.shape, dtype=np.result_type(x, float))
        self.add_product(result, self.layout.with_ghosts(x))
        return result

    def add_product(
        self,
        y: NDArray[np.floating],
        full: NDArray[np.floating],
        weight: float = 1.0,
        *,
        extended: bool = False,
    ) -> None:
        """y += weight A x, for a vector or rows that have their ghosts. Not collective.

        The sums are in extended precision if that is asked for, or if `y` is.
        """
        local = self.local
        y = np.atleast_2d(y)
        full = np.atleast_2d(full)
        if full.shape != (len(y), local.shape[1]) or y.shape[1] != local.shape[0]:
            raise ValueError(f"{y.shape} and {full.shape} do not fit a matrix of {local.shape}")
        if self._kernel and y.flags.c_contiguous and y.dtype == np.result_type(y, full, float):
            x = np.ascontiguousarray(full, dtype=np.result_type(full, float))
            content = local.indptr, local.indices, local.data, *self._span
            self._kernel.product(*content, float(weight), x, y, float(extended))
            return
        if extended or y.dtype != float:
            local = self._extended
        for row, x in zip(y, full, strict=True):
            row += weight * (local @ x)

    @cached_property
    def _kernel(self) -> ModuleType | None:
        kinds = self.local.indptr.dtype, self.local.indices.dtype, self.local.data.dtype
        return kernel_of("offline") if kinds == (np.int32, np.int32, np.float64) else None

    @cached_property
    def _span(self) -> tuple[float, float]:
        """The rows from the first to the last that has entries; a subdomain's term has few."""
        rows = np.flatnonzero(np.diff(self.local.indptr))
        return (float(rows[0]), float(rows[-1] + 1)) if len(rows) else (0.0, 0.0)

    @cached_property
    def _extended(self) -> Sparse:
        local = self.local
        content = (local.data.astype(np.longdouble), local.indices, local.indptr)
        return sparse.csr_array(content, shape=local.shape)

    @cached_property
    def rounding(self) -> Array:
        """The error of an entry of A x relative to |A| |x|, in double and extended precision."""
        longest = largest(self.layout.comm, np.diff(self.local.indptr).max(initial=1))
        units = np.array([UNIT, float(np.finfo(np.longdouble).eps) / 2])
        return np.asarray(units * float(longest) ** 0.5)

    @cached_property
    def row_sums(self) -> Array:
        """Of the absolute values. Not collective."""
        sums: Array = abs(self.local) @ np.ones(self.local.shape[1])
        return sums

    def restricted(self, free: Mask) -> "Matrix":
        """The matrix without the entries in rows and columns that are not free."""
        local = self.local.copy()
        keep = self.layout.with_ghosts(free)[local.indices]
        local.data *= keep & np.repeat(free, np.diff(local.indptr))
        local.eliminate_zeros()
        return Matrix(self.layout, local)

    def scaled(self, rows: Array, columns: Array) -> "Matrix":
        local = self.local.copy()
        local.data *= np.repeat(rows, np.diff(local.indptr))
        local.data *= self.layout.with_ghosts(columns)[local.indices]
        return Matrix(self.layout, local)

    def plus_diagonal(self, diagonal: Array) -> "Matrix":
        extra = sparse.diags_array(diagonal, shape=self.local.shape, format="csr")
        return Matrix(self.layout, self.local + extra)


def combine(weights: Sequence[float] | Array, matrices: Sequence[Matrix]) -> Matrix:
    """The weighted sum. Not collective."""
    local = float(weights[0]) * matrices[0].local
    for weight, matrix in zip(weights[1:], matrices[1:], strict=True):
        local = local + float(weight) * matrix.local
    return Matrix(matrices[0].layout, local)


def distribute(comm: Comm, matrices: Sequence[Sparse]) -> list[tuple[Matrix, Matrix]]:
    """Matrices on one layout, from owned rows with global columns, each with its transpose.

    The two are the same object if the matrix is exactly symmetric.
    """
    size = matrices[0].shape[0]
    offsets = np.cumsum([0, *comm.allgather(size)])
    pairs = []
    for rows in matrices:
        transposed = _transpose(comm, rows, offsets)
        is_symmetric = not anywhere(comm, (rows != transposed).nnz)
        pairs.append((rows, None if is_symmetric else transposed))
    layout = Layout(comm, size, [m.indices for pair in pairs for m in pair if m is not None])
    result = []
    for rows, transposed in pairs:
        matrix = layout.matrix(rows)
        result.append((matrix, matrix if transposed is None else layout.matrix(transposed)))
    return result


def _transpose(comm: Comm, rows: Sparse, offsets: Indices) -> Sparse:
    if comm.size == 1:
        return rows.T.tocsr()
    start, stop = offsets[comm.rank : comm.rank + 2]
    entries = rows.tocoo()
    i = entries.col  # the transpose's global rows and columns
    j = entries.row + start
    values = entries.data
    own = (i >= start) & (i < stop)
    away = np.flatnonzero(~own)
    away = away[np.argsort(i[away], kind="stable")]
    parts = np.split(away, np.searchsorted(i[away], offsets[1:-1]))
    received = comm.alltoall([(i[part], j[part], values[part]) for part in parts])
    i, j, values = map(np.concatenate, zip((i[own], j[own], values[own]), *received, strict=True))
    return sparse.csr_array((values, (i - start, j)), shape=rows.shape)
