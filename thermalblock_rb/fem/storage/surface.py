"""What can be seen of a mesh, and the values of fields at its vertices."""

from collections.abc import Iterable, Iterator
from itertools import chain
from typing import NamedTuple

import basix
import numpy as np

from thermalblock_rb.arrays import Array, Indices
from thermalblock_rb.errors import InputError
from thermalblock_rb.fem.compat import cell_nodes
from thermalblock_rb.fem.real_types import Function, Mesh, Space
from thermalblock_rb.fem.spaces.cut import is_cut
from thermalblock_rb.fem.spaces.meshes import outer_facets
from thermalblock_rb.fem.storage.export import nodal_function, sample


class Places(NamedTuple):
    """Vertices, each given as a corner of a cell, which finds it in any space on the mesh."""

    cells: Indices
    corners: Indices

    def positions(self, mesh: Mesh) -> Array:
        geometry = mesh.geometry
        return np.asarray(geometry.x[cell_nodes(mesh)[self], : geometry.dim])

    def take(self, rows: Indices) -> "Places":
        return Places(self.cells[rows], self.corners[rows])

    def distinct(self, space: Space) -> tuple["Places", Indices]:
        """These vertices without repeats, and the row of each given one in that list.

        A vertex on a cut of the space counts once for each side.
        """
        nodes = (space.dofmap.list if is_cut(space) else cell_nodes(space.mesh))[self]
        _, firsts, rows = np.unique(nodes, return_index=True, return_inverse=True)
        flat = Places(self.cells.ravel(), self.corners.ravel())
        return flat.take(firsts), rows.reshape(nodes.shape)

    def values(self, functions: Iterable[Function]) -> Iterator[Array]:
        """[..., component] at these vertices, for each Function of one space. Collective."""
        linear = None
        for function in functions:
            if linear is None:
                linear = nodal_function(function.function_space, 1)
            dofmap = sample(function, linear).function_space.dofmap
            yield linear.x.array.reshape(-1, dofmap.bs)[dofmap.list[self]]


def visible_simplices(mesh: Mesh) -> Places:
    """[simplex, corner]: this rank's cells, or its boundary facets in 3D. Collective."""
    topology = mesh.topology
    dimension = topology.dim
    if topology.cell_name() in ("prism", "pyramid"):
        raise InputError("prisms and pyramids cannot be drawn")
    cells = np.arange(topology.index_map(dimension).size_local)
    corners = np.tile(basix.topology(mesh.basix_cell())[dimension][0], (len(cells), 1))
    if dimension == 3:
        cells, sides = outer_facets(mesh)[1].T
        corners = np.array(basix.topology(mesh.basix_cell())[2])[sides]
    if corners.shape[1] == 4:  # a quadrilateral makes two triangles
        cells = np.tile(cells, 2)
        corners = np.vstack([corners[:, [0, 1, 3]], corners[:, [0, 3, 2]]])
    return Places(np.broadcast_to(cells[:, None], corners.shape), corners)


def peaks(space: Space, functions: Iterable[Function], limit: int, depth: int) -> Places:
    """This rank's share of the vertices where these fields are highest. Collective.

    Each field names its `depth` highest vertices, inside the body too. Where that makes more than
    `limit` on all ranks, the highest of each field stay.
    """
    mesh = space.mesh
    comm = mesh.comm
    topology = mesh.topology
    shape = (topology.index_map(topology.dim).size_local, len(basix.geometry(mesh.basix_cell())))
    vertices, _ = Places(*np.indices(shape)).distinct(space)
    rankings = []
    for values in vertices.values(functions):
        heights = heights_of(values)
        own = [(-heights[k], comm.rank, k) for k in np.argsort(-heights)[:depth]]
        rankings.append(sorted(chain(*comm.allgather(own)))[:depth])
    highest_first = chain(*zip(*rankings, strict=True))
    chosen = list(dict.fromkeys((rank, k) for _, rank, k in highest_first))[:limit]
    return vertices.take(np.array([k for rank, k in chosen if rank == comm.rank], dtype=int))


def heights_of(values: Array) -> Array:
    """A scalar field itself, and a vector field's length."""
    return values[..., 0] if values.shape[-1] == 1 else np.linalg.norm(values, axis=-1)
