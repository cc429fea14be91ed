"""A case's mesh of simplices with some cells split."""

import basix
import basix.ufl
import numpy as np
from dolfinx import mesh as dmesh

from thermalblock_rb.arrays import Array, Indices, Mask
from thermalblock_rb.fem.enclosures.reference import side_vertices
from thermalblock_rb.fem.real_types import Mesh
from thermalblock_rb.fem.spaces.meshes import mesh_from_arrays
from thermalblock_rb.meshes.data import MeshData
from thermalblock_rb.parallel.routing import Slabs
from thermalblock_rb.thermal.case.enclosing.meshes.tagged import (
    Tagged,
    corners_of,
    inherited,
    sides_of,
    vertices_of,
    with_groups,
)
from thermalblock_rb.thermal.case.meshing import CaseMesh

_AS_LONG = 0.999  # edges of one length count alike, however they are rounded
_OFF_A_SIDE = 0.1  # a child's vertex has barycentric coordinates of 0, 1/2 or 1


def refined(meshed: CaseMesh, marked: Mask, scale: float) -> MeshData:
    """With the longest edge of each `marked` owned cell halved, and those that conformity needs.

    Each cell and facet is in the groups of the one that it comes from. Collective.
    """
    mesh = meshed.domain.mesh
    points, cells = vertices_of(mesh)
    # A copy without ghosts or further nodes, which is what DOLFINx's refinement takes best.
    element = basix.ufl.element("Lagrange", mesh.basix_cell(), 1, shape=(mesh.topology.dim,))
    coarse = mesh_from_arrays(mesh.comm, cells, points, element, partition=False)
    origins = np.array(coarse.topology.original_cell_index)
    slabs = Slabs(mesh.comm, len(cells))
    fine, parents = _split(coarse, slabs.fetch(marked, origins))

    ancestors = origins[parents]
    sides = sides_of(meshed)
    lies_in = _sides_in_parents(corners_of(fine), slabs.fetch(corners_of(mesh), ancestors))
    cell_tags = slabs.fetch(np.array(sides.own[:, 0]), ancestors)
    side_tags = inherited(slabs.fetch(sides.tags, ancestors), lies_in)
    return with_groups(Tagged(*vertices_of(fine), cell_tags, side_tags), meshed, scale)


def _split(coarse: Mesh, marked: Mask) -> tuple[Mesh, Indices]:
    """The finer mesh, and each of its cells' parent on the same rank."""
    dim = coarse.topology.dim
    coarse.topology.create_entities(1)
    coarse.topology.create_connectivity(dim, 1)
    ends = corners_of(coarse)[marked][:, basix.topology(coarse.basix_cell())[1]]
    lengths = np.linalg.norm(ends[:, :, 0] - ends[:, :, 1], axis=2)
    of_cells = coarse.topology.connectivity(dim, 1).array.reshape(-1, lengths.shape[1])
    # Halving all edges of a tetrahedron takes about half as many dofs again for the same width.
    is_longest = lengths >= _AS_LONG * lengths.max(axis=1, keepdims=True)
    edges = np.unique(of_cells[marked][is_longest]).astype(np.int32)
    fine, parents, _ = dmesh.refine(coarse, edges, None, dmesh.RefinementOption.parent_cell)
    numbers = np.arange(len(marked), dtype=np.int32)
    passed = dmesh.transfer_meshtag(dmesh.meshtags(coarse, dim, numbers, numbers), fine, parents)
    return fine, np.asarray(passed.values[np.argsort(passed.indices)])


def _sides_in_parents(children: Array, parents: Array) -> Mask:
    """[cell, side, parent's side]: whether the one lies in the other. Both are given by corners."""
    origins = parents[:, :1]
    local = np.linalg.solve((parents[:, 1:] - origins).mT, (children - origins).mT).mT
    barycentric = np.dstack([1 - local.sum(axis=2), local])  # [cell, vertex, parent's side]
    return np.asarray((barycentric < _OFF_A_SIDE)[:, side_vertices(parents.shape[2])].all(axis=2))
