"""The lines of a drawing: outlines, sharp edges, borders between materials, and silhouettes."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from thermalblock_rb.arrays import Array, Indices
from thermalblock_rb.indexing import compacted
from thermalblock_rb.pictures.scene import Patches

_GRID = 2**20  # corners are one if they agree to this part of the size; three such fit 64 bits
_GRID_SHIFT = 0.381966  # keeps round coordinates away from the grid's lines
_SHARP = np.cos(np.radians(35))  # a hole that is meshed with 11 sides or more counts as round


class Edges:
    """How triangles meet. That is found from positions, since they come from many ranks and cells.

    Attributes:
        outline: [segment, end, axis]: free edges and sharp ones.
        borders: The same for the other edges between two materials.
    """

    def __init__(self, patches: Patches) -> None:
        corners = patches.corners
        self._points = corners.reshape(-1, corners.shape[2])
        self._vertices = welded(self._points)
        pairs, unpaired = _paired_sides(self._vertices.reshape(-1, 3))
        is_sharp = np.zeros(len(pairs), dtype=bool)
        if corners.shape[2] == 3:
            one, other = self._wings(pairs)
            lengths = np.linalg.norm(one, axis=1) * np.linalg.norm(other, axis=1)
            is_sharp = -np.vecdot(one, other) < _SHARP * lengths
        self._smooth = pairs[~is_sharp]
        materials = patches.materials[self._smooth // 3]
        self.outline = self._segments(np.concatenate([unpaired, pairs[is_sharp, 0]]))
        self.borders = self._segments(self._smooth[materials[:, 0] != materials[:, 1], 0])

    def silhouette(self, towards_viewer: Array) -> Array:
        """The edges at which a round surface turns away."""
        one, other = self._wings(self._smooth)
        is_folded = (one @ towards_viewer) * (other @ towards_viewer) > 0
        return self._segments(self._smooth[is_folded, 0])

    def smoothed(self, values: Array, weights: Array) -> Array:
        """[triangle, corner]: the triangles' mean around each corner, up to the sharp edges."""
        count = len(values)
        one, other = (self._smooth // 3).T
        links = coo_array((np.ones(len(one)), (one, other)), shape=(count, count))
        _, faces = connected_components(links, directed=False)
        _, groups = compacted(self._vertices * count + faces.repeat(3))
        sums = np.bincount(groups, (values * weights).repeat(3))
        totals = np.bincount(groups, weights.repeat(3))
        return np.asarray(sums / np.where(totals > 0, totals, 1))[groups].reshape(count, 3)

    def _segments(self, sides: Indices) -> Array:
        """Side 3 t + k is that of triangle t which lies opposite its corner k."""
        firsts = sides[:, None] // 3 * 3
        return self._points[firsts + (sides[:, None] + np.arange(1, 3)) % 3]

    def _wings(self, pairs: Indices) -> tuple[Array, Array]:
        """Normals of the two triangles at each edge. They are opposite if these lie in a plane."""
        start, end = self._segments(pairs[:, 0]).transpose(1, 0, 2)
        one, other = (np.cross(end - start, self._points[sides] - start) for sides in pairs.T)
        return one, other


def welded(points: Array) -> Indices:
    """A number for each point, which is the same for those that coincide."""
    offsets = points - points.min(axis=0)
    cells = (offsets / (offsets.max() or 1.0) * _GRID + _GRID_SHIFT).astype(np.int64)
    return compacted(cells @ (_GRID + 1) ** np.arange(points.shape[1], dtype=np.int64))[1]


def _paired_sides(triangles: Indices) -> tuple[Indices, Indices]:
    """[edge, 2]: the sides at the edges with two triangles. Then one side at each other edge."""
    starts = np.roll(triangles, -1, axis=1)
    ends = np.roll(triangles, -2, axis=1)
    sides = np.flatnonzero((starts != ends).all(axis=1).repeat(3))
    keys = (np.minimum(starts, ends) * triangles.size + np.maximum(starts, ends)).ravel()
    sides = sides[np.argsort(keys[sides])]
    firsts = np.flatnonzero(np.diff(keys[sides], prepend=-1))
    is_pair = np.diff(firsts, append=len(sides)) == 2
    return sides[firsts[is_pair, None] + [0, 1]], sides[firsts[~is_pair]]
