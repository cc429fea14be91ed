"""A mesh as the bytes that a model stores. The ranks' bytes in turn make the whole.

After `MAGIC` come the length of a JSON header, the header, and each rank's slabs of the points,
the cells and the groups. All is in little-endian words of eight bytes, so any number of ranks
can read their shares of the rows, however the bytes are split among them.
"""

import io
import itertools
import json
import math
from typing import NotRequired, TypedDict

import numpy as np
from numpy.typing import NDArray

from thermalblock_rb.arrays import Array, Indices
from thermalblock_rb.meshes.data import Label, MeshData, from_first_rank
from thermalblock_rb.meshes.shapes import CELLS, Element
from thermalblock_rb.parallel.collective import anywhere, own_share
from thermalblock_rb.parallel.communicator import SERIAL, Communicator
from thermalblock_rb.parallel.routing import Slabs, gather_rows

MAGIC = b"rb mesh\n"
_WORD = 8  # bytes
_REAL = "<f8"
_INTEGER = "<i8"
_ARCHIVE_MAGIC = b"PK"  # of a NumPy archive, which is a ZIP file


class _Header(TypedDict):
    """The JSON header. The arrays are the points, the cells, and the members of each group."""

    shape: str
    groups: list[tuple[int, Label, str | None]]  # the dimension, label and name of each
    rows: list[tuple[int, ...]]  # the shape of one row of each array
    counts: list[list[int]]  # of rows: [rank, array]
    axisymmetric: NotRequired[bool]


def pack(data: MeshData, comm: Communicator = SERIAL) -> bytes:
    """This rank's part of the bytes. Collective."""
    arrays = [data.points, data.cells, *data.members.values()]
    header = _Header(
        shape=data.shape.name,
        groups=[(*key, data.names.get(key)) for key in data.members],
        rows=[array.shape[1:] for array in arrays],
        counts=comm.allgather([len(array) for array in arrays]),
    )
    if data.axisymmetric:
        header["axisymmetric"] = True
    text = json.dumps(header).encode()
    text += b" " * (-len(text) % _WORD)
    head = [MAGIC, len(text).to_bytes(_WORD, "little"), text] if comm.rank == 0 else []
    words = [np.ascontiguousarray(data.points, _REAL)]
    words += [np.ascontiguousarray(indices, _INTEGER) for indices in arrays[1:]]
    return b"".join([*head, *(array.ravel().data for array in words)])


def unpack(content: bytes, comm: Communicator = SERIAL) -> MeshData:
    """The mesh in even slabs, from each rank's part of the bytes. Collective.

    Damage raises ValueError or the like on all ranks.
    """
    if comm.bcast(content[: len(_ARCHIVE_MAGIC)] == _ARCHIVE_MAGIC):
        whole = gather_rows(comm, np.frombuffer(content, np.uint8))
        data = from_first_rank(comm, lambda: _from_archive(whole.tobytes()))
    else:
        data = _from_stream(_Stream(content, comm))
    _check(data, comm)
    return data


class _Stream:
    """Bytes that are split among the ranks, of which each rank can read any part."""

    def __init__(self, content: bytes, comm: Communicator) -> None:
        self._local = np.frombuffer(content, np.uint8)
        self.comm = comm
        self.slabs = Slabs(comm, len(content))

    def read(self, ranges: list[tuple[int, int]]) -> NDArray[np.uint8]:
        """The bytes of these rising ranges, from the ranks that have them. Collective."""
        requests = self.comm.allgather(ranges)
        for start, stop in itertools.chain.from_iterable(requests):
            if not 0 <= start <= stop <= self.slabs.total:
                raise ValueError("it ends early")
        # The ranks are served in turn, so that no copy is larger than one rank's share.
        arrived = []
        for rank, request in enumerate(requests):
            parts = [self._local_part(start, stop) for start, stop in request]
            arrived.append(gather_rows(self.comm, np.concatenate(parts), rank))
        return arrived[self.comm.rank]

    def _local_part(self, start: int, stop: int) -> NDArray[np.uint8]:
        offset = self.slabs.start
        return self._local[max(start - offset, 0) : max(stop - offset, 0)]


def _from_stream(stream: _Stream) -> MeshData:
    magic, header_length = stream.read([(0, 2 * _WORD)]).view(_INTEGER)
    if magic.tobytes() != MAGIC:
        raise ValueError("it is no mesh")
    header_end = 2 * _WORD + int(header_length)
    header: _Header = json.loads(stream.read([(2 * _WORD, header_end)]).tobytes())

    # These tables are [rank that wrote, array].
    counts = np.array(header["counts"], dtype=np.int64)
    row_sizes = [_WORD * math.prod(row) for row in header["rows"]]
    sizes = counts * row_sizes
    offsets = header_end + (np.cumsum(sizes) - sizes.ravel()).reshape(sizes.shape)
    if header_end + sizes.sum() != stream.slabs.total:
        raise ValueError("it is longer or shorter than it says")

    def own_rows(array: int) -> NDArray[np.uint8]:
        """This rank's share of an array, from the slabs that overlap it."""
        written = counts[:, array]
        first_rows = np.cumsum(written) - written
        share = np.array(own_share(stream.comm, int(written.sum())))
        overlaps = np.clip(share - first_rows[:, None], 0, written[:, None])
        return stream.read((offsets[:, [array]] + overlaps * row_sizes[array]).tolist())

    point_shape, *index_shapes = header["rows"]
    points = own_rows(0).view(_REAL).reshape(-1, *point_shape)
    indices = [
        own_rows(array).view(_INTEGER).reshape(-1, *shape)
        for array, shape in enumerate(index_shapes, 1)
    ]
    return _mesh(header, points, indices)


def _from_archive(content: bytes) -> MeshData:
    """Earlier models store a NumPy archive of the whole arrays, and `shape` and `groups`."""
    with np.load(io.BytesIO(content), allow_pickle=False) as stored:
        text, points, *indices = (stored[f"arr_{i}"] for i in range(len(stored.files)))
    return _mesh(json.loads(str(text)), points, indices)


def _mesh(header: _Header, points: Array, indices: list[Indices]) -> MeshData:
    cells, *members = indices
    keys = [(dim, label) for dim, label, _ in header["groups"]]
    names = {(dim, label): name for dim, label, name in header["groups"] if name}
    groups = dict(zip(keys, members, strict=True))
    axisymmetric = header.get("axisymmetric") is True
    return MeshData(CELLS[header["shape"]], points, cells, groups, names, axisymmetric)


def _check(data: MeshData, comm: Communicator) -> None:
    """Refuse indices out of range: DOLFINx checks none, and NumPy counts back from the end."""
    are_tables = data.cells.ndim == data.points.ndim == 2 and data.points.shape[1] <= 3
    if not (are_tables and Element(data.shape, data.cells.shape[1]).is_native):
        raise ValueError("its rows are not those of its cells and nodes")
    node_count = Slabs(comm, len(data.points)).total
    cell_count = Slabs(comm, len(data.cells)).total
    faults = [not np.isfinite(data.points).all(), _leaves_range(data.cells, 0, node_count)]
    for members in data.members.values():
        if members.ndim == 1:
            faults.append(_leaves_range(members, 0, cell_count))
        else:
            faults.append(_leaves_range(members, -1, node_count))
    if anywhere(comm, faults):
        raise ValueError("it names a cell or a node that is not there")


def _leaves_range(indices: Indices, start: int, stop: int) -> bool:
    return bool(np.any((indices < start) | (indices >= stop)))
