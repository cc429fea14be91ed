"""Sparse matrices whose rows are spread over the ranks.

A vector is the NumPy array of its owned entries; several vectors are the rows of one array.
SciPy holds the rows because it also multiplies in extended precision.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, TypeAlias

from mpi4py import MPI

import numpy as np
import scipy.sparse as sparse

from thermalblock_rb.arrays import UNIT, Array, Indices, Mask
from thermalblock_rb.offline.linalg.collective import Comm, anywhere, largest

Sparse: TypeAlias = Any  # a CSR array; SciPy ships no types
_TAG = 7741


class Layout:
    """Which entries each rank owns, and which entries of other ranks (ghosts) its rows read."""

    def __init__(self, comm: Comm, size: int, columns: Sequence[Indices]) -> None:
        self.comm, self.size = comm, size
        self.offsets = np.cumsum([0, *comm.allgather(size)])
        self.start, self.global_size = int(self.offsets[comm.rank]), int(self.offsets[-1])
        foreign = [c[(c < self.start) | (c >= self.start + size)] for c in columns]
        self.ghosts = np.unique(np.concatenate(foreign)).astype(np.int64)
        self._cuts = np.searchsorted(self.ghosts, self.offsets)
        asked = comm.alltoall(np.split(self.ghosts, self._cuts[1:-1]))
        self._sends = [(rank, rows - self.start) for rank, rows in enumerate(asked) if len(rows)]
        self._sources = np.flatnonzero(np.diff(self._cuts)).tolist()

    def with_ghosts(self, x: Any) -> Any:
        """The owned entries of `x`, followed by the ghost entries."""
        if not self._sends and not self._sources:
            return x
        full = np.empty(self.size + len(self.ghosts), dtype=x.dtype)
        ghosts, cuts = full[self.size :], self._cuts
        outgoing = [(rank, x[rows].view(np.uint8)) for rank, rows in self._sends]
        requests = [
            self.comm.Irecv(ghosts[cuts[rank] : cuts[rank + 1]].view(np.uint8), rank, _TAG)
            for rank in self._sources
        ] + [self.comm.Isend(values, rank, _TAG) for rank, values in outgoing]
        full[: self.size] = x
        MPI.Request.Waitall(requests)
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

    def __matmul__(self, x: Any) -> Any:
        if x.ndim == 1:
            local = self.local if x.dtype == np.float64 else self._extended
            return local @ self.layout.with_ghosts(x)
        result = np.empty_like(x)
        for row, out in zip(x, result, strict=True):
            out[:] = self @ row
        return result

    @cached_property
    def span(self) -> slice:
        """The rows from the first to the last that has entries; a subdomain's term has few."""
        rows = np.flatnonzero(np.diff(self.local.indptr))
        return slice(rows[0], rows[-1] + 1) if len(rows) else slice(0, 0)

    def on_span(self, full: Any) -> Any:
        """Those rows of the product with a vector that has its ghosts. Not collective."""
        local, span = self.local if full.dtype == np.float64 else self._extended, self.span
        content = (local.data, local.indices, local.indptr[span.start : span.stop + 1])
        return sparse.csr_array(content, shape=(span.stop - span.start, local.shape[1])) @ full

    @cached_property
    def _extended(self) -> Any:
        local = self.local
        content = (local.data.astype(np.longdouble), local.indices, local.indptr)
        return sparse.csr_array(content, shape=local.shape)

    @cached_property
    def rounding(self) -> Any:
        """The error of an entry of A x relative to |A| |x|, in double and extended precision."""
        longest = largest(self.layout.comm, np.diff(self.local.indptr).max(initial=1))
        return np.array([UNIT, float(np.finfo(np.longdouble).eps) / 2]) * float(longest) ** 0.5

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
        pairs.append((rows, transposed if anywhere(comm, (rows != transposed).nnz) else None))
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
    i, j, values = entries.col, entries.row + start, entries.data
    own = (i >= start) & (i < stop)
    away = np.flatnonzero(~own)
    away = away[np.argsort(i[away], kind="stable")]
    parts = np.split(away, np.searchsorted(i[away], offsets[1:-1]))
    received = comm.alltoall([(i[part], j[part], values[part]) for part in parts])
    i, j, values = map(np.concatenate, zip((i[own], j[own], values[own]), *received, strict=True))
    return sparse.csr_array((values, (i - start, j)), shape=rows.shape)
