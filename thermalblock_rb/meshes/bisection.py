"""Sharing out a thin body's cells by planes, which takes far less time than a graph partitioner."""

import numpy as np

from thermalblock_rb.arrays import Array, Indices
from thermalblock_rb.meshes.data import MeshData
from thermalblock_rb.meshes.team import Team

_SAMPLE = 2**15  # cells that place the planes
_MAX_RANKS = 8  # with more, the sample leaves the parts uneven
_MAX_EXCESS = 0.02  # of a part over its share
# All planes may cut this many times the root of the number of cells, about as in 2D. A graph
# partitioner could then gain little.
_MAX_CUT = 8.0


def ranks_by_planes(data: MeshData, team: Team) -> Indices | None:
    """A rank for each cell of this slab, or None if planes cut too many. Collective."""
    if not 1 < team.size <= _MAX_RANKS:
        return None
    points, cells = data.around_cells(team)
    count, vertices = sum(team.each(len(cells))), cells[:, : data.shape.vertices]
    random = np.random.default_rng(team.rank)
    sample = np.concatenate(
        team.each(points[vertices[random.random(len(cells)) * count < _SAMPLE]])
    )
    ranks = np.zeros(len(cells), dtype=np.int32)
    cut, parts = 0, [(0, team.size, sample)]  # the first rank, their number, their cells' corners
    while parts:
        first, size, corners = parts.pop()
        if len(corners) * team.size > (1 + _MAX_EXCESS) * size * len(sample) or not len(corners):
            return None
        if size > 1:
            half = size // 2
            crossed, axis, place = min(
                _plane(corners, axis, half / size) for axis in range(data.shape.dim)
            )
            ranks[(ranks == first) & (_centres(points[:, axis][vertices]) >= place)] += half
            beyond, cut = _centres(corners[:, :, axis]) >= place, cut + crossed
            parts += [(first, half, corners[~beyond]), (first + half, size - half, corners[beyond])]
    return ranks if cut / len(sample) <= _MAX_CUT / count**0.5 else None


def _plane(corners: Array, axis: int, share: float) -> tuple[int, int, float]:
    """How many cells it crosses, its axis, and its place, with this share of the cells below."""
    x = corners[:, :, axis]
    place = float(np.sort(_centres(x))[int(share * len(x))])
    return int(np.sum((x.min(axis=1) <= place) & (place <= x.max(axis=1)))), axis, place


def _centres(x: Array) -> Array:
    return np.asarray(sum(x.T) / x.shape[1])
