"""A case's mesh as plain arrays with its tags, and from those a mesh that has all its groups."""

from typing import NamedTuple

import basix
import numpy as np

from thermalblock_rb.arrays import Array, Indices, Mask
from thermalblock_rb.fem.compat import cell_nodes
from thermalblock_rb.fem.enclosures.reference import side_vertices
from thermalblock_rb.fem.real_types import Mesh
from thermalblock_rb.meshes.data import GroupKey, MeshData
from thermalblock_rb.meshes.shapes import CELLS
from thermalblock_rb.parallel.routing import Slabs
from thermalblock_rb.thermal.case.geometry.sides import NO_TAG, Sides
from thermalblock_rb.thermal.case.meshing import CaseMesh


class Tagged(NamedTuple):
    """Each rank has a slab of the vertices, and its own cells."""

    points: Array  # in metres
    cells: Indices  # rows of the vertices' global numbers
    cell_tags: Indices
    side_tags: Indices  # [cell, side]


def sides_of(meshed: CaseMesh) -> Sides:
    """Collective."""
    domain = meshed.domain
    return Sides(domain.mesh, domain.cell_tags, domain.facet_tags)


def corners_of(mesh: Mesh) -> Array:
    """[owned cell, vertex, axis]."""
    dim = mesh.topology.dim
    vertices = len(basix.topology(mesh.basix_cell())[0])
    nodes = cell_nodes(mesh)[: mesh.topology.index_map(dim).size_local, :vertices]
    return np.asarray(mesh.geometry.x[nodes, :dim])


def vertices_of(mesh: Mesh) -> tuple[Array, Indices]:
    """The `points` and the `cells` of a mesh. Collective."""
    topology = mesh.topology
    corners = corners_of(mesh)
    local = topology.connectivity(topology.dim, 0).array[: corners[..., 0].size]
    cells = np.array(topology.index_map(0).local_to_global(local), dtype=np.int64)
    slabs = Slabs(mesh.comm, topology.index_map(0).size_local)
    vertices, firsts = np.unique(cells, return_index=True)
    route = slabs.route(vertices)
    places = corners.reshape(-1, topology.dim)[firsts]
    points = np.empty((slabs.length, topology.dim))
    points[route.send(vertices) - slabs.start] = route.send(places)
    return points, cells.reshape(corners.shape[:2])


def inherited(of_parents: Indices, lies_in: Mask) -> Indices:
    """[cell, side]: the tag of the parent's side that it `lies_in[cell, side, parent's side]`."""
    tags = np.take_along_axis(of_parents, lies_in.argmax(axis=2), axis=1)
    return np.where(lies_in.any(axis=2), tags, NO_TAG)


def with_groups(simplices: Tagged, meshed: CaseMesh, scale: float) -> MeshData:
    """Simplices that have the tags of `meshed`, in the drawing's units. Collective.

    The case's regions become groups too, so that they are not chosen anew by position.
    """
    dim = meshed.outline.dim
    points, cells, cell_tags, side_tags = simplices
    first = Slabs(meshed.domain.mesh.comm, len(cells)).start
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
    shape = CELLS["triangle" if dim == 2 else "tetrahedron"]
    return MeshData(shape, points / scale, cells, members, names)
