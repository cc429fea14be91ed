"""Recursive coordinate bisection: a thin body's cells are shared among the ranks by planes.

That takes far less time than a graph partitioner.
"""

from typing import NamedTuple

import numpy as np

from thermalblock_rb.arrays import Array, Indices
from thermalblock_rb.meshes.data import MeshData
from thermalblock_rb.parallel.communicator import Communicator

_SAMPLE = 2**15  # cells that place the planes
_MAX_RANKS = 8  # with more, the sample leaves the parts uneven
_MAX_EXCESS = 0.02  # of a part over its share
# All planes may cut this many times the root of the number of cells, about as in 2D. A graph
# partitioner could then gain little.
_MAX_CUT = 8.0


class _Part(NamedTuple):
    """A region of space between planes, and the ranks that will share it."""

    first_rank: int
    rank_count: int
    corners: Array  # of the sampled cells in it: [cell, vertex, axis]


class _Plane(NamedTuple):
    """A plane normal to an axis. Of two planes, the lesser crosses fewer cells."""

    crossed: int
    axis: int
    position: float


def ranks_by_planes(data: MeshData, comm: Communicator) -> Indices | None:
    """A rank for each cell of this slab, or None if planes partition the mesh badly. Collective."""
    if not 1 < comm.size <= _MAX_RANKS:
        return None
    points, cells = data.around_cells(comm)
    count = sum(comm.allgather(len(cells)))
    vertices = cells[:, : data.shape.vertices]
    is_sampled = np.random.default_rng(comm.rank).random(len(cells)) * count < _SAMPLE
    sample = np.concatenate(comm.allgather(points[vertices[is_sampled]]))

    ranks = np.zeros(len(cells), dtype=np.int32)
    crossed = 0
    parts = [_Part(0, comm.size, sample)]
    while parts:
        first, size, corners = parts.pop()
        is_too_large = len(corners) * comm.size > (1 + _MAX_EXCESS) * size * len(sample)
        if is_too_large or not len(corners):
            return None
        if size == 1:
            continue
        half = size // 2
        plane = min(_plane(corners, axis, half / size) for axis in range(data.shape.dim))
        crossed += plane.crossed
        cell_is_beyond = _centres(points[:, plane.axis][vertices]) >= plane.position
        ranks[(ranks == first) & cell_is_beyond] += half
        sample_is_beyond = _centres(corners[:, :, plane.axis]) >= plane.position
        parts.append(_Part(first, half, corners[~sample_is_beyond]))
        parts.append(_Part(first + half, size - half, corners[sample_is_beyond]))
    return ranks if crossed / len(sample) <= _MAX_CUT / count**0.5 else None


def _plane(corners: Array, axis: int, share: float) -> _Plane:
    """The plane normal to `axis` that has this share of the cells below it."""
    x = corners[:, :, axis]
    position = float(np.sort(_centres(x))[int(share * len(x))])
    is_crossed = (x.min(axis=1) <= position) & (position <= x.max(axis=1))
    return _Plane(int(np.sum(is_crossed)), axis, position)


def _centres(x: Array) -> Array:
    return np.asarray(sum(x.T) / x.shape[1])
