"""What can be seen of a mesh, and the values of fields at its vertices."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import basix
import numpy as np

from thermalblock_rb.arrays import Array, Indices
from thermalblock_rb.errors import InputError
from thermalblock_rb.fem.compat import cell_nodes
from thermalblock_rb.fem.real_types import Function, Mesh
from thermalblock_rb.fem.spaces.meshes import outer_facets
from thermalblock_rb.fem.storage.export import nodal_function, sample


class Surface(NamedTuple):
    """Simplices that cover the mesh, or its boundary in 3D, with the field at their corners."""

    corners: Array  # [simplex, corner, axis]
    values: Array  # [simplex, corner]


class Places(NamedTuple):
    """Vertices, each as a corner of a cell. Those name it in any space on the mesh."""

    cells: Indices
    corners: Indices

    def positions(self, mesh: Mesh) -> Array:
        geometry = mesh.geometry
        return np.asarray(geometry.x[cell_nodes(mesh)[self], : geometry.dim])

    def values(self, functions: Iterable[Function]) -> Iterator[Array]:
        """[..., component] for each of these, which share a space. Collective."""
        linear = None
        for function in functions:
            linear = nodal_function(function.function_space, 1) if linear is None else linear
            dofmap = sample(function, linear).function_space.dofmap
            yield linear.x.array.reshape(-1, dofmap.bs)[dofmap.list[self]]


def visible_simplices(mesh: Mesh) -> Places:
    """[simplex, corner]: this rank's cells, or its boundary facets in 3D. Collective."""
    topology, dimension = mesh.topology, mesh.topology.dim
    if topology.cell_name() in ("prism", "pyramid"):
        raise InputError("prisms and pyramids cannot be drawn")
    cells = np.arange(topology.index_map(dimension).size_local)
    corners = np.tile(basix.topology(mesh.basix_cell())[dimension][0], (len(cells), 1))
    if dimension == 3:
        cells, sides = outer_facets(mesh)[1].T
        corners = np.array(basix.topology(mesh.basix_cell())[2])[sides]
    if corners.shape[1] == 4:
        cells, corners = (
            np.tile(cells, 2),
            np.vstack([corners[:, [0, 1, 3]], corners[:, [0, 3, 2]]]),
        )
    return Places(np.broadcast_to(cells[:, None], corners.shape), corners)


def surface(function: Function) -> Surface | None:
    """On rank 0; None elsewhere. A vector field gives its length."""
    mesh = function.function_space.mesh
    places = visible_simplices(mesh)
    (values,) = places.values([function])
    values = values[..., 0] if values.shape[-1] == 1 else np.linalg.norm(values, axis=-1)
    parts = mesh.comm.gather((places.positions(mesh).astype(np.float32), values.astype(np.float32)))
    return None if parts is None else Surface(*map(np.concatenate, zip(*parts, strict=True)))
