"""The sides of the cells, and what lies beyond each.

A face is a mask [owned cell, side]. It has a direction: out of the cells that it lists.
"""

import basix
import numpy as np
from dolfinx import la
from dolfinx.mesh import MeshTags

from thermalblock_rb.arrays import Array, Indices, Mask
from thermalblock_rb.fem.compat import cell_nodes
from thermalblock_rb.fem.real_types import Mesh
from thermalblock_rb.fem.spaces.facets import cell_facets, marked
from thermalblock_rb.meshes.data import point_text
from thermalblock_rb.parallel.collective import total
from thermalblock_rb.thermal.case.geometry.groups import TagSet

NO_TAG = -1


class Sides:
    """The arrays are [owned cell, side]. Making it is collective.

    Attributes:
        facets: The local number of each side's facet.
        own: The tag of its cell.
        beyond: That of the other cell, or `NO_TAG` on the outer surface.
        tags: That of its facet, or `NO_TAG`.
    """

    def __init__(self, mesh: Mesh, cell_tags: MeshTags, facet_tags: MeshTags) -> None:
        self._mesh = mesh
        dim = mesh.topology.dim
        self.facets = cell_facets(mesh)[: mesh.topology.index_map(dim).size_local]
        self._facet_map = mesh.topology.index_map(dim - 1)
        self.own = np.broadcast_to(cell_tags.values[: len(self.facets), None], self.facets.shape)
        # The sums are of each tag plus one, so that they are zero where there is none.
        self.beyond = self._summed(self.facets, self.own + 1) - (self.own + 1) - 1
        is_owned = facet_tags.indices < self._facet_map.size_local
        self.tags = self._summed(facet_tags.indices[is_owned], facet_tags.values[is_owned] + 1) - 1

    @property
    def are_inner(self) -> Mask:
        return np.asarray(self.beyond != NO_TAG)

    def leaving(self, cells: TagSet) -> Mask:
        """The face between these cells and all others, out of these."""
        return _among(self.own, cells) & ~_among(self.beyond, cells) & self.are_inner

    def entering(self, cells: TagSet) -> Mask:
        """The same face, into these cells."""
        return _among(self.beyond, cells) & ~_among(self.own, cells)

    def between(self, first: TagSet, second: TagSet) -> Mask:
        """The face from the first cells to the second."""
        return self.leaving(first) & self.entering(second)

    def on(self, facets: TagSet) -> Mask:
        """Both sides of the facets with these tags."""
        return _among(self.tags, facets - {NO_TAG})

    def both_ways(self, face: Mask) -> Mask:
        """A face together with its opposite. Collective."""
        return np.asarray(marked(self._facet_map, self.facets[face])[self.facets])

    def count(self, face: Mask) -> int:
        """Its sides on all ranks. Collective."""
        return int(total(self._mesh.comm, face.sum()))

    def describe(self, face: Mask, scale: float) -> str:
        """How many sides a face has, and where one is as drawn, for a message. Collective."""
        own = self._corners(face).mean(axis=1) / scale
        firsts = self._mesh.comm.allgather(min(own.tolist(), default=None))
        place = min(first for first in firsts if first is not None)
        return f"({self.count(face)} in all, one at {point_text(place)})"

    def normals(self, face: Mask) -> Array:
        """[side, axis]: the unit normals of a face, out of its cells, taken from the vertices."""
        corners = self._corners(face)
        edges = corners[:, 1:] - corners[:, :1]
        if edges.shape[2] == 2:
            normals = edges[:, 0, ::-1] * [1.0, -1.0]
        else:
            normals = np.cross(edges[:, 0], edges[:, 1])
        cells, _ = np.nonzero(face)
        centres = self._positions(cell_nodes(self._mesh)[cells]).mean(axis=1)
        signs = np.sign(np.vecdot(corners.mean(axis=1) - centres, normals))
        return np.asarray(normals * (signs / np.linalg.norm(normals, axis=1))[:, None])

    def _corners(self, face: Mask) -> Array:
        """[side, vertex, axis]."""
        cells, sides = np.nonzero(face)
        vertices = np.array(basix.topology(self._mesh.basix_cell())[-2])[sides]
        return self._positions(cell_nodes(self._mesh)[cells[:, None], vertices])

    def _positions(self, nodes: Indices) -> Array:
        geometry = self._mesh.geometry
        return np.asarray(geometry.x[nodes, : geometry.dim])

    def _summed(self, facets: Indices, values: Indices) -> Indices:
        """For each side, the sum of the values that all ranks give its facet."""
        sums = la.vector(self._facet_map)
        np.add.at(sums.array, facets, values)
        sums.scatter_reverse(la.InsertMode.add)
        sums.scatter_forward()
        return np.asarray(sums.array[self.facets], dtype=np.int64)


def _among(tags: Indices, wanted: TagSet) -> Mask:
    return np.isin(tags, list(wanted))
