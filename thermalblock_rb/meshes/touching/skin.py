"""The outer facets of a mesh as flat simplices: triangles in 3D, and segments in 2D."""

import functools
import itertools
from typing import NamedTuple

import numpy as np

from thermalblock_rb.arrays import Array, Indices
from thermalblock_rb.meshes.rows import label_sets
from thermalblock_rb.meshes.shapes import Shape
from thermalblock_rb.parallel.communicator import Communicator
from thermalblock_rb.parallel.routing import Route, route_by_nodes

# A gap counts as none if it is below both of these.
_GAP_BY_SIZE = 1e-5  # of the mesh's size, since files round their coordinates
_GAP_BY_DEPTH = 0.1  # of the depth of the cell's centre, so a thin film does not touch itself
_SMOOTH = np.radians(40)  # facets that meet at a larger angle make an edge, and no curved face
HALVES = [[0, 1, 3], [0, 3, 2]]  # of a quadrilateral


class Cells(NamedTuple):
    """This rank's cells."""

    shape: Shape
    points: Array
    rows: Indices  # of `points`
    nodes: Indices  # the same, as numbered through all ranks
    bodies: Indices
    tags: Indices

    def corners(self, chosen: Indices | slice) -> Array:
        """The positions of the vertices of some cells, as [cell, vertex, axis]."""
        return self.points[self.rows[chosen, : self.shape.vertices]]


class Skin(NamedTuple):
    """The outer facets as flat simplices. Each array has a row for each simplex."""

    corners: Array  # [simplex, vertex, axis]
    normals: Array  # outward, of unit length
    slack: Array  # a gap that is too small to be meant
    bulge: Array  # how far a curved face that was drawn may lie from the simplex
    bodies: Indices
    tags: Indices

    @property
    def centres(self) -> Array:
        return _centres(self.corners)

    def take(self, chosen: Indices) -> "Skin":
        return Skin._make(array[chosen] for array in self)

    def send(self, route: Route) -> "Skin":
        """The simplices that this route brings to this rank. Collective."""
        return Skin._make(route.send(array) for array in self)


def skin_of(cells: Cells, outer: Indices, size: float, comm: Communicator) -> Skin:
    """The `outer` sides of `cells`, in a mesh whose longest extent is `size`. Collective."""
    cell, side = np.divmod(outer, len(cells.shape.facets))
    columns = np.array(cells.shape.facets)[side]
    if columns.shape[1] == 4:
        cell = np.repeat(cell, 2)
        columns = columns[:, HALVES].reshape(-1, 3)
    corners = cells.points[cells.rows[cell[:, None], columns]]
    normals = scaled_normals(corners)
    measures = np.linalg.norm(normals, axis=1)
    kept = measures > 0  # a stored mesh may have collapsed cells
    cell = cell[kept]
    columns = columns[kept]
    corners = corners[kept]
    normals = normals[kept] / measures[kept, None]

    depths = np.vecdot(normals, _centres(corners) - _centres(cells.corners(cell)))
    normals[depths < 0] *= -1
    slack = negligible_gap(size, np.abs(depths))
    bulge = _bulges(cells.nodes[cell[:, None], columns], corners, normals, measures[kept], comm)
    return Skin(corners, normals, slack, bulge, cells.bodies[cell], cells.tags[cell])


def negligible_gap(size: float, depths: Array) -> Array:
    """The widest gap that is not meant, at cells of these depths in a mesh of this size."""
    return np.minimum(_GAP_BY_SIZE * size, _GAP_BY_DEPTH * depths)


def ends_of(values: Array) -> tuple[Array, Array]:
    """The least and the greatest along axis 1, which is so short that `min` would be slow."""
    columns = values.swapaxes(0, 1)
    return functools.reduce(np.minimum, columns), functools.reduce(np.maximum, columns)


def _centres(corners: Array) -> Array:
    return np.asarray(sum(corners.swapaxes(0, 1)) / corners.shape[1])


def scaled_normals(corners: Array) -> Array:
    """Normals to either side, as long as the segment or as twice the triangle's area."""
    first = corners[:, 1] - corners[:, 0]
    if corners.shape[2] == 2:
        return np.column_stack([first[:, 1], -first[:, 0]])
    return np.asarray(np.cross(first, corners[:, 2] - corners[:, 0]))


def _bulges(
    nodes: Indices, corners: Array, normals: Array, measures: Array, comm: Communicator
) -> Array:
    """How far the curved face that was drawn may lie from each simplex. Collective.

    It is twice the height of an arc over the simplex that turns as much as its neighbours do.
    """
    dim = corners.shape[2]
    ridges = np.array(list(itertools.combinations(range(dim), dim - 1)))
    rows = nodes[:, ridges].reshape(-1, dim - 1)
    route = route_by_nodes(comm, rows)
    labels = label_sets(route.send(rows))
    arrived = route.send(np.repeat(normals, dim, axis=0))
    # Two unit normals at an angle t have a sum of length 2 cos(t / 2).
    lengths = np.sqrt(sum(np.bincount(labels, axis) ** 2 for axis in arrived.T))
    angles = 2 * np.arccos(np.minimum(lengths / 2, 1))
    angles[(angles > _SMOOTH) | (np.bincount(labels) != 2)] = 0
    widths = measures[:, None]  # at right angles to each ridge
    if dim == 3:
        starts, ends = ridges.T
        widths = widths / np.linalg.norm(corners[:, ends] - corners[:, starts], axis=2)
    turns = route.back(angles[labels]).reshape(-1, dim)
    # An arc of width w that turns by the angle t has a height of about w t / 8.
    return np.asarray((widths * turns).max(axis=1) / 4)
