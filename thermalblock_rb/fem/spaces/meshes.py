"""A DOLFINx mesh from arrays."""

import numpy as np
import ufl
from dolfinx import cpp, fem
from dolfinx import mesh as meshes

from thermalblock_rb.arrays import Array, Indices
from thermalblock_rb.fem.real_types import Element, Mesh
from thermalblock_rb.offline.linalg.collective import Comm


def mesh_from_arrays(
    comm: Comm, cells: Indices, x: Array, element: Element, *, partition: bool
) -> Mesh:
    """Each rank gives a slab of the cells and of the nodes; without `partition` cells stay put.

    `dolfinx.mesh.create_mesh` does the same, but its binding first tries each row of `cells`
    as an array of its own, which takes three times as long as making the mesh.
    """
    partitioner = None
    if partition and comm.size > 1:
        partitioner = meshes.create_cell_partitioner(meshes.GhostMode.none, 2)  # type: ignore[call-arg]
    cmap = fem.coordinate_element(element.basix_element)._cpp_object  # type: ignore[call-arg]
    nodes = np.ascontiguousarray(cells, dtype=np.int64).ravel()
    mesh = cpp.mesh.create_mesh(comm, [nodes], [cmap], np.ascontiguousarray(x), partitioner, 2)
    return meshes.Mesh(mesh, ufl.Mesh(element))
