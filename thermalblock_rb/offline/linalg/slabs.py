"""Distributed data in an order that does not depend on the partition."""

from collections import deque
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import BinaryIO, Literal, TypeVar, overload

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray

from thermalblock_rb.arrays import Array, Indices
from thermalblock_rb.files.atomic import writing
from thermalblock_rb.online.storage.basisfile import Label, Record, read_bytes, write_record
from thermalblock_rb.parallel.collective import Comm, largest, together

Scalar = TypeVar("Scalar", bound=np.generic)
Bytes = NDArray[np.uint8]

_TAG = 7742  # of the messages to rank 0; any number that no other exchange uses
_ITEM = 8  # bytes of each stored number
_PIECE = 2**22  # bytes that rank 0 holds of another rank's data


class SortedOrder:
    """Moves rows with distinct global `keys` to and from slabs that are sorted by key."""

    def __init__(self, comm: Comm, keys: Indices) -> None:
        self.comm = comm
        width = int(largest(comm, keys.max(initial=0))) // comm.size + 1
        self._order = np.argsort(keys, kind="stable")
        self._sent = np.bincount(keys // width, minlength=comm.size)
        self._received = np.array(comm.alltoall(self._sent.tolist()))
        arrived = self._exchange(keys[self._order], self._sent, self._received)
        self._merge = np.argsort(arrived, kind="stable")
        self.keys = arrived[self._merge]
        counts = comm.allgather(len(arrived))
        self.start = sum(counts[: comm.rank])
        self.count = sum(counts)

    def to_slab(self, rows: NDArray[Scalar]) -> NDArray[Scalar]:
        arrived = self._exchange(rows.take(self._order, axis=0), self._sent, self._received)
        return arrived.take(self._merge, axis=0)

    def from_slab(self, slab: NDArray[Scalar]) -> NDArray[Scalar]:
        arrived = np.empty_like(slab)
        arrived[self._merge] = slab
        back = self._exchange(arrived, self._received, self._sent)
        rows = np.empty_like(back)
        rows[self._order] = back
        return rows

    def _exchange(self, rows: NDArray[Scalar], sent: Indices, received: Indices) -> NDArray[Scalar]:
        # MPI does not check that the ranks' types agree.
        types = set(self.comm.allgather(rows.dtype.str))
        rows = np.ascontiguousarray(rows, np.result_type(*types))
        width = int(np.prod(rows.shape[1:]))
        result = np.empty((received.sum(), *rows.shape[1:]), dtype=rows.dtype)
        self.comm.Alltoallv([rows, sent * width], [result, received * width])
        return result


def write_slabs(
    comm: Comm, stream: BinaryIO | None, name: Path, label: Label, slab: NDArray[np.generic]
) -> None:
    """Write the ranks' slabs as one record. They stream through rank 0, which holds `stream`."""

    def write(length: int, pieces: Iterator[Bytes]) -> None:
        assert stream is not None
        with writing(name):
            write_record(stream, label, length, pieces)

    stream_to_root(comm, slab, write)


def stream_to_root(
    comm: Comm, slab: NDArray[np.generic], write: Callable[[int, Iterator[Bytes]], None]
) -> None:
    """Rank 0 calls `write` with the length of all slabs and their little-endian bytes in pieces.

    If it fails, all ranks raise.
    """
    data = np.ascontiguousarray(slab, dtype=slab.dtype.newbyteorder("<")).reshape(-1).view(np.uint8)
    lengths = comm.gather(len(data))

    def pieces() -> Iterator[Bytes]:
        yield data
        for rank, length in enumerate((lengths or [])[1:], 1):
            for start in range(0, length, _PIECE):
                piece = np.empty(min(_PIECE, length - start), dtype=np.uint8)
                comm.Recv([piece, MPI.BYTE], rank, _TAG)
                yield piece

    with together(comm):
        if lengths is None:
            for start in range(0, len(data), _PIECE):
                comm.Ssend([data[start : start + _PIECE], MPI.BYTE], 0, _TAG)
            return
        remaining = pieces()
        try:
            write(sum(lengths), remaining)
        finally:
            deque(remaining, maxlen=0)  # after a failure the senders must still be let go


@overload
def read_rows(
    path: Path, record: Record, dtype: Literal["f8"], width: int, start: int, count: int
) -> Array: ...


@overload
def read_rows(
    path: Path, record: Record, dtype: Literal["i8"], width: int, start: int, count: int
) -> Indices: ...


def read_rows(
    path: Path, record: Record, dtype: Literal["f8", "i8"], width: int, start: int, count: int
) -> Array | Indices:
    """Rows of a record of eight-byte numbers. Not collective."""
    data = read_bytes(path, record, _ITEM * width * start, _ITEM * width * count)
    return np.frombuffer(data, dtype=f"<{dtype}").astype(dtype).reshape(count, width)
