"""A DOLFINx mesh from arrays, and how well its cells are conditioned."""

import basix
import numpy as np
from dolfinx import mesh as meshes

from thermalblock_rb.arrays import Array, Indices, cofactors_of
from thermalblock_rb.fem.compat import (
    cell_nodes,
    coordinate_map,
    created_mesh,
    ghosted_mesh,
    integration_entities,
    is_simplex,
)
from thermalblock_rb.fem.real_types import Element, Mesh
from thermalblock_rb.parallel.collective import Comm, largest

_CELLS = 2**12  # at a time, which keeps the temporary arrays small


def mesh_from_arrays(
    comm: Comm,
    cells: Indices,
    x: Array,
    element: Element,
    *,
    partition: bool | Indices,
    ghosted: bool = False,
) -> Mesh:
    """Each rank gives a slab of the cells and of the nodes.

    `partition` may name each cell's rank. If it is False, the cells may stay where they are.
    A `ghosted` mesh can carry `dS` on several ranks, and is always shared out by its graph.
    """
    connectivity = np.ascontiguousarray(cells, dtype=np.int64)
    if ghosted and comm.size > 1:
        return ghosted_mesh(comm, connectivity, np.ascontiguousarray(x), element)
    return created_mesh(comm, connectivity, np.ascontiguousarray(x), element, partition=partition)


def coordinate_element(mesh: Mesh) -> Element:
    """The element that maps the reference cell to the mesh's cells."""
    domain = mesh.ufl_domain()
    assert domain is not None
    element: Element = domain.ufl_coordinate_element()
    return element


def is_affine(mesh: Mesh) -> bool:
    """Whether the cells are straight simplices, whose Jacobians are constant."""
    return bool(is_simplex(mesh) and coordinate_map(mesh).degree == 1)


def outer_facets(mesh: Mesh) -> tuple[Indices, Indices]:
    """The boundary facets' numbers, and rows of (cell, local facet). Collective."""
    topology = mesh.topology
    topology.create_connectivity(topology.dim - 1, topology.dim)
    topology.create_connectivity(topology.dim, topology.dim - 1)
    numbers = meshes.exterior_facet_indices(topology)
    return numbers, integration_entities(mesh, "exterior_facet", numbers).reshape(-1, 2)


def beyond_cell(kind: basix.CellType, place: Array) -> float:
    """How far a reference point lies outside the cell's furthest facet; negative inside."""
    on_facets = basix.geometry(kind)[[facet[0] for facet in basix.topology(kind)[-2]]]
    return float(np.vecdot(place - on_facets, basix.cell.facet_outward_normals(kind)).max())


def distortion(mesh: Mesh) -> float:
    """The largest relative error of a cell's Jacobian, in units of round-off. Collective.

    It cancels in its determinant if a cell is thin and turned. Unless the cell is affine, where it
    is a difference of neighbours, it also cancels in the sum over the nodes.
    """
    shapes = coordinate_element(mesh).basix_element
    centre = np.mean(basix.geometry(mesh.basix_cell()), axis=0, keepdims=True)
    slopes = shapes.tabulate(1, centre)[1:, 0, :, 0]
    nodes = cell_nodes(mesh)
    coordinates = np.ascontiguousarray(mesh.geometry.x[:, : mesh.geometry.dim].T)
    worst = 0.0
    for start in range(0, len(nodes), _CELLS):
        x = coordinates.take(nodes[start : start + _CELLS].T, axis=1)  # [axis, node, cell]
        jacobians = slopes @ (x - x[:, :1])
        sizes = abs(jacobians) if is_affine(mesh) else abs(slopes) @ abs(x)
        errors = (abs(_inverse_transposes(jacobians)) * sizes).sum(axis=(0, 1))
        worst = max(worst, errors.max())
    return float(largest(mesh.comm, worst))


def _inverse_transposes(matrices: Array) -> Array:
    """[row, column, cell]; pseudo-inverses for the cells of a surface, or flat ones."""
    if len(matrices) == matrices.shape[1] > 1:
        with np.errstate(all="ignore"):
            inverses: Array = np.divide(*cofactors_of(matrices))
        if np.isfinite(inverses).all() and inverses.any(axis=(0, 1)).all():
            return inverses
    stacked = matrices.transpose(2, 0, 1)
    try:
        return np.asarray(np.linalg.inv(stacked).T)
    except np.linalg.LinAlgError:
        return np.asarray(np.linalg.pinv(stacked).T)
