"""A DOLFINx mesh from arrays, and how well its cells are conditioned."""

import basix
import numpy as np
import ufl
from dolfinx import cpp, fem
from dolfinx import mesh as meshes

from thermalblock_rb.arrays import Array, Indices
from thermalblock_rb.fem.real_types import Element, Mesh
from thermalblock_rb.offline.linalg.collective import Comm, largest

_CELLS = 2**15  # at a time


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


def coordinate_element(mesh: Mesh) -> Element:
    return mesh.ufl_domain().ufl_coordinate_element()  # type: ignore[union-attr, no-any-return]


def is_affine(mesh: Mesh) -> bool:
    return bool(mesh.ufl_cell().is_simplex and mesh.geometry.cmaps[0].degree == 1)


def distortion(mesh: Mesh) -> float:
    """The largest relative error of a cell's Jacobian, in units of round-off. Collective.

    It cancels in its determinant if a cell is thin and turned. Unless the cell is affine, where it
    is a difference of neighbours, it also cancels in the sum over the nodes.
    """
    shapes = coordinate_element(mesh).basix_element
    centre = np.mean(basix.geometry(mesh.basix_cell()), axis=0, keepdims=True)
    slopes, nodes, worst = shapes.tabulate(1, centre)[1:, 0, :, 0], mesh.geometry.dofmaps[0], 0.0
    for start in range(0, len(nodes), _CELLS):
        x = mesh.geometry.x[nodes[start : start + _CELLS], : mesh.geometry.dim]
        jacobians = slopes @ (x - x[:, :1])  # transposed
        sizes = abs(jacobians) if is_affine(mesh) else abs(slopes) @ abs(x)
        try:
            inverses = np.linalg.inv(jacobians)
        except np.linalg.LinAlgError:  # cells of a surface, or flat ones
            inverses = np.linalg.pinv(jacobians)
        worst = max(worst, (abs(inverses.mT) * sizes).sum(axis=(1, 2)).max())
    return float(largest(mesh.comm, worst))
