"""Distributed vectors in a basis or checkpoint file."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from pathlib import Path
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray

from thermalblock_rb.arrays import Array
from thermalblock_rb.errors import ModelFileError
from thermalblock_rb.fem.spaces.numbering import Numbering
from thermalblock_rb.files.atomic import writing
from thermalblock_rb.offline.linalg.slabs import read_rows, write_slabs
from thermalblock_rb.online.storage.basisfile import MAGIC, Label, Record, scan, write_record
from thermalblock_rb.parallel.collective import Comm, on_root, together

NUMBER_BYTES = 8  # stored floats and integers alike


class Writer:
    """Appends records to a file whose stream rank 0 holds. Every method is collective."""

    def __init__(self, numbering: Numbering, stream: BinaryIO | None, name: Path) -> None:
        self._numbering = numbering
        self._stream = stream
        self._name = name
        self._comm = numbering.order.comm

    def header(self, label: Label) -> None:
        """Start the file."""
        with together(self._comm), writing(self._name):
            if self._stream is not None:
                self._stream.write(MAGIC)
                write_record(self._stream, {"kind": "header", **label}, 0, [])

    def slabs(self, label: Label, slab: NDArray[np.generic]) -> None:
        """One record that holds the ranks' slabs in turn."""
        write_slabs(self._comm, self._stream, self._name, label, slab)

    def vector(self, space: str, values: Array) -> None:
        """A vector of the reduced space of this name, from its owned entries."""
        self.slabs({"kind": "vector", "space": space}, self._numbering.to_slab(values))


@contextmanager
def opened_on_root(
    comm: Comm, opener: AbstractContextManager[BinaryIO]
) -> Iterator[BinaryIO | None]:
    """Enter and leave `opener` on rank 0; all ranks learn if either fails."""
    with ExitStack() as stack:
        stream = None
        with together(comm):
            if comm.rank == 0:
                stream = stack.enter_context(opener)
        yield stream
        with together(comm):
            stack.close()


def records_of(comm: Comm, path: Path, *, check: bool = True) -> list[Record]:
    """The whole records of a file, of which the first is its header. Collective."""
    records = on_root(comm, lambda: list(scan(path, check=check)))
    if not records or records[0].label.get("kind") != "header":
        raise ModelFileError(f"{path} is damaged: it has no header")
    return records


def vectors_in(records: list[Record], space: str) -> list[Record]:
    """The records of the reduced space of this name."""
    return [record for record in records if record.label.get("space") == space]


def read_vector(numbering: Numbering, path: Path, record: Record) -> Array:
    """The owned entries of a stored vector. Collective."""
    order = numbering.order
    block = numbering.block
    with together(order.comm):
        if record.length != NUMBER_BYTES * block * order.count:
            raise ModelFileError(f"{path} holds vectors of another space")
        slab = read_rows(path, record, "f8", block, order.start, len(order.keys))
        if not np.isfinite(slab).all():
            raise ModelFileError(f"{path} is damaged: it holds numbers that are not finite")
    return numbering.from_slab(slab)
