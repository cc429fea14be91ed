"""Distributed data in an order that does not depend on the partition."""

from collections import deque
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, BinaryIO

from mpi4py import MPI

import numpy as np

from thermalblock_rb.arrays import Indices
from thermalblock_rb.files.atomic import writing
from thermalblock_rb.online.storage.basisfile import Record, read_bytes, write_record
from thermalblock_rb.parallel.collective import Comm, largest, together

_TAG = 7742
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
        self.start, self.count = sum(counts[: comm.rank]), sum(counts)

    def to_slab(self, rows: Any) -> Any:
        arrived = self._exchange(rows.take(self._order, axis=0), self._sent, self._received)
        return arrived.take(self._merge, axis=0)

    def from_slab(self, slab: Any) -> Any:
        arrived = np.empty_like(slab)
        arrived[self._merge] = slab
        back = self._exchange(arrived, self._received, self._sent)
        rows = np.empty_like(back)
        rows[self._order] = back
        return rows

    def _exchange(self, rows: Any, sent: Indices, received: Indices) -> Any:
        # MPI does not check that the ranks' types agree.
        rows = np.ascontiguousarray(rows, np.result_type(*set(self.comm.allgather(rows.dtype.str))))
        width = int(np.prod(rows.shape[1:]))
        result = np.empty((received.sum(), *rows.shape[1:]), dtype=rows.dtype)
        self.comm.Alltoallv([rows, sent * width], [result, received * width])
        return result


def write_slabs(
    comm: Comm, stream: BinaryIO | None, name: Path, label: dict[str, Any], slab: Any
) -> None:
    """Write the ranks' slabs as one record. They stream through rank 0, which holds `stream`."""

    def write(length: int, pieces: Iterator[Any]) -> None:
        assert stream is not None
        with writing(name):
            write_record(stream, label, length, pieces)

    stream_to_root(comm, slab, write)


def stream_to_root(comm: Comm, slab: Any, write: Callable[[int, Iterator[Any]], None]) -> None:
    """Rank 0 calls `write` with the length of all slabs and their little-endian bytes in pieces.

    If it fails, all ranks raise.
    """
    data = np.ascontiguousarray(slab, dtype=slab.dtype.newbyteorder("<")).reshape(-1).view(np.uint8)
    lengths = comm.gather(len(data))

    def pieces() -> Iterator[Any]:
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


def read_rows(path: Path, record: Record, dtype: str, width: int, start: int, count: int) -> Any:
    """Rows of a record of eight-byte numbers. Not collective."""
    data = read_bytes(path, record, 8 * width * start, 8 * width * count)
    return np.frombuffer(data, dtype=f"<{dtype}").astype(dtype).reshape(count, width)
