"""Which faces of two lists lie on each other, node on node. One process compares them."""

from typing import NamedTuple

import numpy as np

from thermalblock_rb.arrays import Array, Indices, Mask
from thermalblock_rb.meshes.outline import Place
from thermalblock_rb.meshes.touching.contacts import lowest_touch
from thermalblock_rb.meshes.touching.skin import (
    HALVES,
    Skin,
    ends_of,
    negligible_gap,
    scaled_normals,
)

MATCH_FACES = (
    "mesh the parts with the same faces where they touch (in Gmsh, BooleanFragments; in Abaqus, "
    "merge the instances and keep their boundaries)"
)

# Across a gap between curved faces, a node lies aside of its partner by up to this share of it.
_SLANT = 0.5


class Faces(NamedTuple):
    """Outer facets. Each array has a row for each, and a row may repeat a node."""

    nodes: Indices  # [face, node]
    points: Array  # [face, node, axis]
    corners: Array  # the first of those points
    inward: Array  # the normal, of unit length; zero for a face without an area
    depths: Array  # of the cell's centre
    slack: Array  # a distance between two nodes that is too small to be meant

    @staticmethod
    def of(nodes: Indices, points: Array, vertices: int, centres: Array, size: float) -> "Faces":
        """The faces of cells with these `centres`, in a mesh whose longest extent is `size`."""
        corners = points[:, :vertices]
        if vertices == 4:  # by the diagonals, since two corners may be one
            normals = np.cross(corners[:, 3] - corners[:, 0], corners[:, 2] - corners[:, 1])
        else:
            normals = scaled_normals(corners)
        lengths = np.linalg.norm(normals, axis=1, keepdims=True)
        normals = normals / np.where(lengths > 0, lengths, 1.0)
        depths = np.vecdot(centres - corners.mean(axis=1), normals)
        one, other = np.triu_indices(points.shape[1], 1)
        spans = np.linalg.norm(points[:, one] - points[:, other], axis=2)
        shortest = spans.min(axis=1, where=spans > 0, initial=np.inf)
        slack = negligible_gap(size, np.minimum(np.abs(depths), shortest))
        inward = normals * np.sign(depths)[:, None]
        return Faces(nodes, points, corners, inward, np.abs(depths), slack)

    @property
    def centres(self) -> Array:
        """Those of their boxes, which a repeated node does not move."""
        return np.asarray(np.mean(ends_of(self.corners), axis=0))

    def take(self, chosen: Indices | Mask) -> "Faces":
        return Faces._make(array[chosen] for array in self)

    def without(self, rows: Indices) -> "Faces":
        return Faces._make(np.delete(array, rows, axis=0) for array in self)


class Matches(NamedTuple):
    """The faces of two lists that lie on each other."""

    first: Indices  # rows of the first list
    second: Indices  # and those of their partners
    nodes: Indices  # rows of a node of the first, and the node of the second that is to be the same
    gap: float  # the largest distance between two such, or 0 if it is too small to be meant


def match_faces(first: Faces, second: Faces, tolerance: float = 0.0) -> Matches:
    """The faces that face each other with the same nodes, across a gap of up to `tolerance`."""
    from scipy.spatial import KDTree  # slow to load

    if not len(first.nodes) or not len(second.nodes):
        none = np.zeros(0, dtype=np.int64)
        return Matches(none, none, none.reshape(0, 2), 0.0)
    # Two candidates, since the nearest is the face itself if it is in both lists.
    distances, found = np.atleast_2d(*KDTree(second.centres).query(first.centres, k=2))
    rows, candidate = np.nonzero(np.isfinite(distances))
    partners = found[rows, candidate]
    is_facing = np.vecdot(first.inward[rows], second.inward[partners]) < 0
    is_near = distances[rows, candidate] <= 2 * (tolerance + first.slack[rows])
    rows = rows[is_facing & is_near]
    partners = partners[is_facing & is_near]
    one = first.take(rows)
    other = second.take(partners)

    nearest, gaps, fits = _nearest_nodes(one, other, tolerance)
    fits &= _nearest_nodes(other, one, tolerance)[2]
    _, once = np.unique(rows[fits], return_index=True)  # the nearer of two that both fit
    kept = np.flatnonzero(fits)[once]
    nodes = np.stack([one.nodes[kept], nearest[kept]], axis=2).reshape(-1, 2)
    gap = gaps[kept].max(where=gaps[kept] > one.slack[kept], initial=0.0)
    return Matches(rows[kept], partners[kept], nodes, float(gap))


def _nearest_nodes(one: Faces, other: Faces, tolerance: float) -> tuple[Indices, Array, Mask]:
    """For each pair of faces: the partners of one's nodes, the widest gap, and whether they fit."""
    distances = np.linalg.norm(one.points[:, :, None] - other.points[:, None], axis=3)
    nearest = (np.arange(len(distances))[:, None], distances.argmin(axis=2))
    steps = other.points[nearest] - one.points
    inward = np.vecdot(steps, one.inward[:, None])
    aside = np.linalg.norm(steps - inward[:, :, None] * one.inward[:, None], axis=2)
    slack = np.minimum(one.slack, other.slack)[:, None]
    fits = (np.abs(inward) <= slack + tolerance) & (aside <= slack + _SLANT * np.abs(inward))
    fits &= inward <= one.depths[:, None]  # a longer step could fold the cell
    return other.nodes[nearest], distances.min(axis=2).max(axis=1), fits.all(axis=1)


def touching_place(first: Faces, second: Faces, tolerance: float) -> Place | None:
    """A place where a face of one list lies on one of the other, within the tolerance."""
    one = _as_skin(first, tolerance)
    other = _as_skin(second, tolerance)
    return lowest_touch(one, other) or lowest_touch(other, one)


def _as_skin(faces: Faces, tolerance: float) -> Skin:
    corners = faces.corners
    rows = np.arange(len(corners))
    if corners.shape[1] == 4:
        corners = corners[:, HALVES].reshape(-1, 3, 3)
        rows = np.repeat(rows, 2)
    zeros = np.zeros(len(rows), dtype=np.int64)
    slack = faces.slack[rows] + tolerance
    skin = Skin(corners, -faces.inward[rows], slack, np.zeros(len(rows)), zeros, zeros)
    return skin.take(np.flatnonzero(scaled_normals(corners).any(axis=1)))
