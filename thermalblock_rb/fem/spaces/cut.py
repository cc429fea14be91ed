"""Lagrange spaces whose functions may jump across some inner facets. All is collective.

The mesh stays whole, so `dS` integrates over the cut. Only the dofmap differs from the plain one.
A slot is a place in a cell's row of the dofmap, and slots with equal labels share a dof.
"""

import basix
import numpy as np
from dolfinx import fem

from thermalblock_rb.arrays import Indices, Mask
from thermalblock_rb.fem.compat import cell_nodes, with_dofmap
from thermalblock_rb.fem.real_types import Mesh, Space
from thermalblock_rb.fem.spaces.facets import cell_facets, marked
from thermalblock_rb.meshes.joints import find_bodies
from thermalblock_rb.meshes.outline import Place
from thermalblock_rb.meshes.rows import label_sets
from thermalblock_rb.parallel.collective import Comm
from thermalblock_rb.parallel.routing import Slabs, route_by_nodes


def cut_space(mesh: Mesh, degree: int, facets: Indices) -> Space:
    """The Lagrange space whose functions are continuous except across `facets`.

    The cells around a node on the cut share a dof if one can walk between them, around that node,
    without crossing the cut. So the two sides stay joined along a rim inside the body, also where
    a third material is bonded to both.

    Args:
        mesh: A conforming mesh. On several ranks, `dS` needs it to have ghost cells.
        degree: That of the elements.
        facets: Local numbers of inner facets. It is enough that one rank lists a facet.
    """
    plain = fem.functionspace(mesh, ("Lagrange", degree))
    comm = mesh.comm
    owned = _owned_cells(mesh)
    sides = cell_facets(mesh)[:owned]
    facet_map = mesh.topology.index_map(mesh.topology.dim - 1)
    is_severed = marked(facet_map, facets)[sides]
    is_on_cut = _on_sides(plain, is_severed)[plain.dofmap.list[:owned]]
    dofs = _global_dofs(plain)
    dof_count = plain.dofmap.index_map.size_global

    # The slots on the cut are numbered through all ranks. An uncut facet links two of them.
    slots = Slabs(comm, int(is_on_cut.sum()))
    numbers = np.zeros(dofs.shape, dtype=np.int64)
    numbers[is_on_cut] = np.arange(slots.start, slots.start + slots.length)
    closures = _side_closures(plain)
    cell, side, k = np.nonzero(is_on_cut[:, closures] & ~is_severed[:, :, None])
    place = closures[side, k]
    facet = facet_map.local_to_global(sides[cell, side])
    links = np.column_stack([dofs[cell, place], dof_count + facet])
    own = numbers[cell, place]
    pairs = np.column_stack([own, _least_of_equals(comm, links, own)])

    dofs[is_on_cut] = dof_count + find_bodies(slots, pairs)
    return with_labels(plain, dofs[:, :, None])


def joined_rim(space: Space, facets: Indices) -> Place | None:
    """A vertex of these facets of the cut at which their two sides share a dof, if there is one."""
    mesh = space.mesh
    owned = _owned_cells(mesh)
    sides = cell_facets(mesh)[:owned]
    facet_map = mesh.topology.index_map(mesh.topology.dim - 1)
    cell, side = np.nonzero(marked(facet_map, facets)[sides])
    corners = np.array(basix.topology(mesh.basix_cell())[-2])[side]
    facet = space.dofmap.index_map.size_global + facet_map.local_to_global(sides[cell, side])
    dofs = _global_dofs(space)[cell[:, None], corners]
    links = np.column_stack([dofs.ravel(), np.repeat(facet, corners.shape[1])])
    own = Slabs(mesh.comm, len(links)).start + np.arange(len(links))
    is_shared = _least_of_equals(mesh.comm, links, own) != own
    nodes = cell_nodes(mesh)[cell[:, None], corners].ravel()[is_shared]
    places = mesh.geometry.x[nodes, : mesh.geometry.dim].tolist()
    lowest = mesh.comm.allgather(min(map(tuple, places), default=None))
    return min((place for place in lowest if place is not None), default=None)


def is_cut(space: Space) -> bool:
    """Whether it is a Lagrange space with more dofs than the plain one. Not collective."""
    element = space.ufl_element()
    if element.is_mixed or element.element_family != basix.ElementFamily.P or element.discontinuous:
        return False
    if space.component():  # a view, which counts the dofs of the whole
        return False
    topology = space.mesh.topology
    plain_count = 0
    for dim, counts in enumerate(element.basix_element.num_entity_dofs):
        if len(set(counts)) > 1:  # prisms and pyramids, which are never cut
            return False
        if counts[0]:
            plain_count += counts[0] * topology.index_map(dim).size_global
    return bool(space.dofmap.index_map.size_global > plain_count)


def cut_like(plain: Space, space: Space) -> Space:
    """A plain Lagrange space, cut wherever the functions of `space` can jump.

    Its degree is 1, 2, or that of `space`.
    """
    if not is_cut(space):
        return plain
    dofs = _global_dofs(space)
    if plain.ufl_element().degree == space.ufl_element().degree:
        return with_labels(plain, dofs[:, :, None])
    vertices = basix.topology(space.mesh.basix_cell())
    given = space.ufl_element().basix_element.entity_dofs
    # A node is known by the dofs of its vertex, edge or face, or else by those of their corners.
    known_by = {
        place: given[dim][entity] or [given[0][vertex][0] for vertex in vertices[dim][entity]]
        for dim, entities in enumerate(plain.ufl_element().basix_element.entity_dofs)
        for entity, places in enumerate(entities)
        for place in places
    }
    labels = np.full((len(dofs), len(known_by), max(map(len, known_by.values()))), -1)
    for place, columns in known_by.items():
        labels[:, place, : len(columns)] = dofs[:, columns]
    return with_labels(plain, labels)


def with_labels(plain: Space, labels: Indices) -> Space:
    """The space with the same element in which slots share a dof if they have the same label.

    `labels[owned cell, place]` is a set of integers. A dof belongs to the rank of its first slot.
    """
    mesh = plain.mesh
    comm = mesh.comm
    count, width, depth = labels.shape
    slots = Slabs(comm, count * width)
    own = np.arange(slots.start, slots.start + slots.length)
    firsts = _least_of_equals(comm, labels.reshape(-1, depth), own)
    is_first = firsts == own
    dofs = Slabs(comm, int(is_first.sum()))
    numbers = slots.fetch(dofs.start + np.cumsum(is_first) - 1, firsts).reshape(count, width)
    ghost_cells = np.asarray(mesh.topology.index_map(mesh.topology.dim).ghosts)
    numbers = np.vstack([numbers, Slabs(comm, count).fetch(numbers, ghost_cells)])

    local = numbers - dofs.start
    is_ghost = (local < 0) | (local >= dofs.length)
    ghosts, places = np.unique(numbers[is_ghost], return_inverse=True)
    local[is_ghost] = dofs.length + places
    return with_dofmap(plain, local, dofs.length, ghosts, dofs.owners(ghosts))


def _least_of_equals(comm: Comm, rows: Indices, values: Indices) -> Indices:
    """For each row, the least value of the rows with the same set of numbers, on any rank."""
    route = route_by_nodes(comm, rows)
    labels = label_sets(route.send(rows))
    least = np.full(labels.max(initial=0) + 1, np.iinfo(np.int64).max)
    np.minimum.at(least, labels, route.send(values))
    return route.back(least[labels])


def _owned_cells(mesh: Mesh) -> int:
    return int(mesh.topology.index_map(mesh.topology.dim).size_local)


def _global_dofs(space: Space) -> Indices:
    """[owned cell, place]: the dofs, as numbered through all ranks."""
    dofs = space.dofmap.list[: _owned_cells(space.mesh)]
    numbers = space.dofmap.index_map.local_to_global(dofs.ravel())
    return np.array(numbers, dtype=np.int64).reshape(dofs.shape)


def _side_closures(space: Space) -> Indices:
    """[side, k]: the places of a cell's dofs that lie on each of its sides."""
    return np.array(space.ufl_element().basix_element.entity_closure_dofs[-2])


def _on_sides(space: Space, is_chosen: Mask) -> Mask:
    """Which local dofs lie on a side that any rank has chosen by `is_chosen[owned cell, side]`."""
    cell, side = np.nonzero(is_chosen)
    dofs = space.dofmap.list[cell[:, None], _side_closures(space)[side]]
    return marked(space.dofmap.index_map, dofs.ravel())
