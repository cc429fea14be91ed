"""A mesh as the bytes that a model stores. The ranks' bytes in turn make the whole.

After `MAGIC` come the length of a JSON header, the header, and each rank's slabs of the points,
the cells and the groups. All is in little-endian words of eight bytes, so any number of ranks
can read their shares of the rows, however the bytes are split among them.
"""

import io
import json
import math
from typing import Any

import numpy as np

from thermalblock_rb.meshes.data import MeshData, from_first_rank
from thermalblock_rb.meshes.shapes import CELLS, Element
from thermalblock_rb.meshes.team import ALONE, Slabs, Team

MAGIC = b"rb mesh\n"
_WORD = 8


def pack(data: MeshData, team: Team = ALONE) -> bytes:
    """This rank's part of the bytes. Collective."""
    arrays = [data.points, data.cells, *data.members.values()]
    header = {
        "shape": data.shape.name,
        "groups": [[*key, data.names.get(key)] for key in data.members],
        "rows": [array.shape[1:] for array in arrays],
        "counts": team.each([len(array) for array in arrays]),
    }
    text = json.dumps(header).encode()
    text += b" " * (-len(text) % _WORD)
    head = [] if team.rank else [MAGIC, len(text).to_bytes(_WORD, "little"), text]
    words = (np.ascontiguousarray(a, "<i8" if k else "<f8").ravel() for k, a in enumerate(arrays))
    return b"".join([*head, *(array.data for array in words)])


def unpack(content: bytes, team: Team = ALONE) -> MeshData:
    """Even slabs of the mesh. Collective; damage raises ValueError or the like on all ranks."""
    if team.of(0, content[:2] == b"PK"):
        whole = team.collect(np.frombuffer(content, np.uint8))
        return _checked(from_first_rank(team, lambda: _from_archive(whole.tobytes())), team)
    stream = _Stream(content, team)
    magic, length = stream.read([(0, 2 * _WORD)]).view("<i8")
    if magic.tobytes() != MAGIC:
        raise ValueError("it is no mesh")
    start = 2 * _WORD + int(length)
    header = json.loads(stream.read([(2 * _WORD, start)]).tobytes())
    counts = np.array(header["counts"], dtype=np.int64)
    widths = [_WORD * math.prod(row) for row in header["rows"]]
    sizes = counts * widths
    offsets = start + (np.cumsum(sizes) - sizes.ravel()).reshape(sizes.shape)
    if start + sizes.sum() != stream.slabs.total:
        raise ValueError("it is longer or shorter than it says")
    arrays = []
    for k, row in enumerate(header["rows"]):
        firsts = np.cumsum(counts[:, k]) - counts[:, k]
        wanted = np.array(team.share(int(counts[:, k].sum())))
        rows = np.clip(wanted - firsts[:, None], 0, counts[:, [k]])
        words = stream.read((offsets[:, [k]] + rows * widths[k]).tolist())
        arrays.append(words.view("<i8" if k else "<f8").reshape(-1, *row))
    return _checked(_mesh(header, arrays), team)


def _checked(data: MeshData, team: Team) -> MeshData:
    """DOLFINx checks no index, and NumPy takes a negative one from the end."""
    is_whole = data.cells.ndim == data.points.ndim == 2 and data.points.shape[1] <= 3
    if not (is_whole and Element(data.shape, data.cells.shape[1]).is_native):
        raise ValueError("its rows are not those of its cells and nodes")
    nodes, cells = Slabs(team, len(data.points)).total, Slabs(team, len(data.cells)).total
    faults = [np.any((data.cells < 0) | (data.cells >= nodes)), not np.isfinite(data.points).all()]
    for rows in data.members.values():
        lowest, limit = (0, cells) if rows.ndim == 1 else (-1, nodes)
        faults.append(np.any((rows < lowest) | (rows >= limit)))
    if team.anywhere(faults):
        raise ValueError("it names a cell or a node that is not there")
    return data


class _Stream:
    def __init__(self, content: bytes, team: Team) -> None:
        self._own, self._team = np.frombuffer(content, np.uint8), team
        self.slabs = Slabs(team, len(content))

    def read(self, ranges: list[tuple[int, int]]) -> Any:
        """The bytes of these rising ranges, from the ranks that have them. Collective."""
        asked, start = self._team.each(ranges), self.slabs.start
        if not all(0 <= a <= b <= self.slabs.total for own in asked for a, b in own):
            raise ValueError("it ends early")
        result = None
        for rank, own in enumerate(asked):  # in turn, so that no copy is larger than a share
            parts = [self._own[max(a - start, 0) : max(b - start, 0)] for a, b in own]
            arrived = self._team.collect(np.concatenate(parts), rank)
            result = arrived if rank == self._team.rank else result
        return result


def _from_archive(content: bytes) -> MeshData:
    """Earlier models store a NumPy archive of the header and the whole arrays."""
    with np.load(io.BytesIO(content), allow_pickle=False) as stored:
        text, *arrays = (stored[f"arr_{i}"] for i in range(len(stored.files)))
    return _mesh(json.loads(str(text)), arrays)


def _mesh(header: dict[str, Any], arrays: list[Any]) -> MeshData:
    points, cells, *members = arrays
    keys = [(dim, label) for dim, label, _ in header["groups"]]
    names = {(dim, label): name for dim, label, name in header["groups"] if name}
    groups = dict(zip(keys, members, strict=True))
    return MeshData(CELLS[header["shape"]], points, cells, groups, names)
