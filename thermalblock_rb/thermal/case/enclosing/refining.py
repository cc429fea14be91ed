"""A case's mesh with some cells split, as a mesh of its own that has all the groups."""

import hashlib

import basix
import basix.ufl
import numpy as np
from dolfinx import mesh as dmesh
from numpy.typing import NDArray

from thermalblock_rb.arrays import Array, Indices, Mask
from thermalblock_rb.fem.compat import cell_nodes
from thermalblock_rb.fem.enclosures.reference import side_vertices
from thermalblock_rb.fem.real_types import Mesh
from thermalblock_rb.fem.spaces.meshes import mesh_from_arrays
from thermalblock_rb.meshes.data import GroupKey, MeshData
from thermalblock_rb.meshes.shapes import CELLS
from thermalblock_rb.parallel.routing import Slabs
from thermalblock_rb.thermal.case.geometry.sides import NO_TAG, Sides
from thermalblock_rb.thermal.case.meshing import CaseMesh

_AS_LONG = 0.999  # edges of one length count alike, however they are rounded
_OFF_A_SIDE = 0.1  # a child's vertex has barycentric coordinates of 0, or of at least 1/4
_MIXER = np.uint64(0x9E3779B97F4A7C15)  # an odd number whose bits look random


def refined(meshed: CaseMesh, marked: Mask, scale: float) -> MeshData:
    """With the longest edge of each `marked` owned cell halved, and those that conformity needs.

    Each cell and facet is in the groups of the one that it comes from, so the body and its
    regions stay as they were meshed. The points are in the drawing's units. Collective.
    """
    domain = meshed.domain
    comm = domain.mesh.comm
    dim = meshed.outline.dim
    sides = Sides(domain.mesh, domain.cell_tags, domain.facet_tags)
    points, cells = _arrays(domain.mesh)
    # A copy without ghosts or further nodes, which is what DOLFINx's refinement takes best.
    element = basix.ufl.element("Lagrange", domain.mesh.basix_cell(), 1, shape=(dim,))
    coarse = mesh_from_arrays(comm, cells, points, element, partition=False)
    origins = np.array(coarse.topology.original_cell_index)
    slabs = Slabs(comm, len(cells))
    fine, parents = _split(coarse, slabs.fetch(marked, origins))

    ancestors = origins[parents]
    places = _sides_in_parents(_corners(fine), slabs.fetch(_corners(domain.mesh), ancestors))
    of_parents = np.column_stack([sides.tags, np.full(len(cells), NO_TAG)])
    side_tags = np.take_along_axis(slabs.fetch(of_parents, ancestors), places, axis=1)
    cell_tags = slabs.fetch(np.array(sides.own[:, 0]), ancestors)

    points, cells = _arrays(fine)
    first = Slabs(comm, len(cells)).start
    tagged, side = np.nonzero(side_tags != NO_TAG)
    facets = cells[tagged[:, None], side_vertices(dim)[side]]
    members: dict[GroupKey, Indices] = {}
    names: dict[GroupKey, str] = {}
    for group in meshed.outline.groups:
        if group.origin == "built in" or not group.tags:
            continue
        key = (group.dim, str(group.name) if group.number is None else group.number)
        if group.number is not None and group.name is not None:
            names[key] = group.name
        if group.dim == dim:
            members[key] = first + np.flatnonzero(np.isin(cell_tags, list(group.tags)))
        else:
            members[key] = facets[np.isin(side_tags[tagged, side], list(group.tags))]
    return MeshData(CELLS[domain.mesh.basix_cell().name], points / scale, cells, members, names)


def mesh_digest(meshed: CaseMesh) -> str:
    """Tells one mesh with its groups from another, on any number of ranks. Collective."""
    domain = meshed.domain
    sides = Sides(domain.mesh, domain.cell_tags, domain.facet_tags)
    # Single precision, since a box's coordinates may be rounded otherwise on other ranks.
    bits = _corners(domain.mesh).astype(np.float32).view(np.uint32).astype(np.uint64)
    of_corners = np.zeros(bits.shape[:2], dtype=np.uint64)
    for axis in np.moveaxis(bits, -1, 0):
        of_corners = _mixed(of_corners + axis)
    of_cells = _mixed(of_corners.sum(axis=1, dtype=np.uint64))
    of_sides = _mixed(of_corners + of_cells[:, None])
    digest = hashlib.sha256()
    for group in meshed.outline.groups:
        tags = sides.own if group.dim == meshed.outline.dim else sides.tags
        own = int(of_sides[np.isin(tags, list(group.tags))].sum(dtype=np.uint64))
        digest.update(f"{group}: {sum(domain.mesh.comm.allgather(own)) % 2**64}\n".encode())
    return digest.hexdigest()


def _mixed(bits: NDArray[np.uint64]) -> NDArray[np.uint64]:
    spread = bits * _MIXER
    return np.asarray((spread ^ (spread >> np.uint64(32))) * _MIXER)


def _split(coarse: Mesh, marked: Mask) -> tuple[Mesh, Indices]:
    """The finer mesh, and each of its cells' parent on the same rank."""
    dim = coarse.topology.dim
    coarse.topology.create_entities(1)
    coarse.topology.create_connectivity(dim, 1)
    ends = _corners(coarse)[marked][:, basix.topology(coarse.basix_cell())[1]]
    lengths = np.linalg.norm(ends[:, :, 0] - ends[:, :, 1], axis=2)
    of_cells = coarse.topology.connectivity(dim, 1).array.reshape(-1, lengths.shape[1])
    # Halving all edges of a tetrahedron takes about half as many dofs again for the same width.
    is_longest = lengths >= _AS_LONG * lengths.max(axis=1, keepdims=True)
    edges = np.unique(of_cells[marked][is_longest]).astype(np.int32)
    fine, parents, _ = dmesh.refine(coarse, edges, None, dmesh.RefinementOption.parent_cell)
    numbers = np.arange(len(marked), dtype=np.int32)
    inherited = dmesh.transfer_meshtag(dmesh.meshtags(coarse, dim, numbers, numbers), fine, parents)
    return fine, np.asarray(inherited.values[np.argsort(inherited.indices)])


def _sides_in_parents(children: Array, parents: Array) -> Indices:
    """[cell, side]: the parent's side that it lies in, or the number of sides if there is none."""
    origins = parents[:, :1]
    local = np.linalg.solve((parents[:, 1:] - origins).mT, (children - origins).mT).mT
    barycentric = np.dstack([1 - local.sum(axis=2), local])  # [cell, vertex, parent's side]
    dim = parents.shape[2]
    lies_in = (barycentric < _OFF_A_SIDE)[:, side_vertices(dim)].all(axis=2)
    return np.where(lies_in.any(axis=2), lies_in.argmax(axis=2), dim + 1)


def _corners(mesh: Mesh) -> Array:
    """[owned cell, vertex, axis]."""
    dim = mesh.topology.dim
    nodes = cell_nodes(mesh)[: mesh.topology.index_map(dim).size_local, : dim + 1]
    return np.asarray(mesh.geometry.x[nodes, :dim])


def _arrays(mesh: Mesh) -> tuple[Array, Indices]:
    """This rank's slab of the vertices, and its owned cells as rows of their global numbers."""
    topology = mesh.topology
    corners = _corners(mesh)
    local = topology.connectivity(topology.dim, 0).array[: corners[..., 0].size]
    cells = np.array(topology.index_map(0).local_to_global(local), dtype=np.int64)
    slabs = Slabs(mesh.comm, topology.index_map(0).size_local)
    vertices, firsts = np.unique(cells, return_index=True)
    route = slabs.route(vertices)
    points = np.empty((slabs.length, topology.dim))
    points[route.send(vertices) - slabs.start] = route.send(
        corners.reshape(-1, topology.dim)[firsts]
    )
    return points, cells.reshape(corners.shape[:2])
