"""Tags and outline of a mesh that was read from a file."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from thermalblock_rb.arrays import Array, Indices, Mask
from thermalblock_rb.indexing import distinct
from thermalblock_rb.meshes.data import MeshData, extent
from thermalblock_rb.meshes.joints import Joints, find_bodies, find_joints
from thermalblock_rb.meshes.outline import Body, Group, Outline
from thermalblock_rb.meshes.pieces import Pieces, Selection, facets_by_piece, find_pieces
from thermalblock_rb.meshes.rows import indices_by_label
from thermalblock_rb.meshes.shapes import Shape
from thermalblock_rb.meshes.touching.contacts import find_contacts
from thermalblock_rb.meshes.touching.seams import find_seam
from thermalblock_rb.meshes.touching.skin import Cells
from thermalblock_rb.parallel.communicator import SERIAL, Communicator
from thermalblock_rb.parallel.routing import Slabs

# The kinds of facet.
_OUTER = 0
_INNER = 1


class Tags(NamedTuple):
    """The tags of this rank's slab of the cells, and of their facets."""

    of_cells: Indices
    facets: Indices  # rows of vertices: the outer facets, and the inner ones that are in a group
    of_facets: Indices
    sides: Indices  # each facet as the side of one cell, numbered as in joints.py


class _LocalMesh:
    """This rank's cells with the nodes that they use, and those of their facets that get tags."""

    def __init__(self, data: MeshData, joints: Joints, comm: Communicator) -> None:
        shape = data.shape
        self.shape: Shape = shape
        self.points, self.cells = data.around_cells(comm)
        self.sides = distinct(np.concatenate([joints.outer, *joints.listed.values()]))
        self.is_outer: Mask = np.isin(self.sides, joints.outer)
        self.cell_of_facet, side = np.divmod(self.sides, len(shape.facets))
        on_sides = np.array([shape.nodes_on(facet, self.cells.shape[1]) for facet in shape.facets])
        self._width = len(shape.facets[0])
        self._facets = self.cells[self.cell_of_facet[:, None], on_sides[side]]
        # Unlike `cells`, these count the nodes through all ranks.
        self.facet_vertices = data.cells[self.cell_of_facet[:, None], on_sides[side, : self._width]]

    def cell_centre(self, cell: int) -> Array:
        return np.asarray(self.points[self.cells[cell]].mean(axis=0))

    def facet_centre(self, facet: int) -> Array:
        return np.asarray(self.points[self._facets[facet, : self._width]].mean(axis=0))

    def select(self, region: Selection) -> Indices:
        """The cells whose centres are in the region, or the outer facets whose nodes all are."""
        if region.of_cells:
            vertices = self.cells.T[: self.shape.vertices]
            centres = sum(self.points[column] for column in vertices) / self.shape.vertices
            return np.flatnonzero(region.passes(np.asarray(centres)))
        return np.flatnonzero(self.is_outer & region.passes(self.points[self._facets]).all(axis=1))


def survey(
    data: MeshData,
    regions: Sequence[Selection] = (),
    comm: Communicator = SERIAL,
    *,
    surfaces: bool = False,
) -> tuple[Outline, Tags]:
    """Find a mesh's groups, bodies and contacts, and tag its cells and facets. Collective.

    Args:
        data: This rank's slabs of the mesh.
        regions: Further groups, which are chosen by position.
        comm: The ranks that share the mesh.
        surfaces: Whether to tell apart the outer facets of each piece of cells.

    Returns:
        The outline, which is the same on every rank, and the tags of this rank's slab.

    Raises:
        InputError: More than two cells share a facet.
    """
    shape = data.shape
    cell_slabs = Slabs(comm, len(data.cells))
    joints = find_joints(data, comm)
    body_of_cell = find_bodies(cell_slabs, joints.pairs)
    local = _LocalMesh(data, joints, comm)

    groups, members = _groups_with_members(data, regions, joints, local, cell_slabs)
    cell_sets = {group: rows for group, rows in members.items() if group.dim == shape.dim}
    facet_sets = {group: rows for group, rows in members.items() if group.dim < shape.dim}
    cell_kinds = np.zeros(len(local.cells), dtype=np.int8)
    facet_kinds = np.where(local.is_outer, _OUTER, _INNER).astype(np.int8)
    of_cells = find_pieces(comm, cell_kinds, list(cell_sets.values()), local.cell_centre)
    on_pieces = {}
    if surfaces:
        behind = np.where(local.is_outer, of_cells.tags[local.cell_of_facet], -1)
        on_pieces = facets_by_piece(behind, of_cells)
    sets = [*facet_sets.values(), *on_pieces.values()]
    of_facets = find_pieces(comm, facet_kinds, sets, local.facet_centre)

    tags = dict(zip(cell_sets, of_cells.in_sets, strict=True))
    tags |= dict(zip(facet_sets, of_facets.in_sets[: len(facet_sets)], strict=True))
    groups = [group._replace(tags=tags.get(group, frozenset())) for group in groups]
    outer_tags = frozenset(tag for tag, kind in of_facets.kinds.items() if kind == _OUTER)
    _add_built_in(groups, shape.dim, "all", frozenset(of_cells.pieces))
    _add_built_in(groups, shape.dim - 1, "boundary", outer_tags)

    bodies = _merged(comm.allgather(_local_bodies(local, body_of_cell, of_cells, of_facets)))
    seam = None
    if len(bodies) > 1:
        body_of_facet = body_of_cell[local.cell_of_facet[local.is_outer]]
        seam = find_seam(data, local.facet_vertices[local.is_outer], body_of_facet, comm)
    lowest, highest = extent(data.points, comm)
    contacts = find_contacts(
        Cells(shape, local.points, local.cells, data.cells, body_of_cell, of_cells.tags),
        joints.outer,
        float((highest - lowest).max()),
        comm,
    )
    outline = Outline(
        dim=shape.dim,
        order=1 if data.cells.shape[1] == shape.vertices else 2,
        lowest=tuple(lowest.tolist()),
        highest=tuple(highest.tolist()),
        groups=groups,
        cell_pieces=of_cells.pieces,
        facet_pieces={
            tag: piece._replace(interior=tag not in outer_tags)
            for tag, piece in of_facets.pieces.items()
        },
        bodies=bodies,
        seam=seam,
        contacts=contacts,
        axisymmetric=data.axisymmetric,
        surfaces=dict(zip(on_pieces, of_facets.in_sets[len(facet_sets) :], strict=True)),
    )
    return outline, Tags(of_cells.tags, local.facet_vertices, of_facets.tags, local.sides)


def _groups_with_members(
    data: MeshData,
    regions: Sequence[Selection],
    joints: Joints,
    local: _LocalMesh,
    cell_slabs: Slabs,
) -> tuple[list[Group], dict[Group, Indices]]:
    """All groups, still without tags, and this rank's members of those of cells or facets."""
    cell_dim = data.shape.dim
    groups = []
    members = {}
    for key, listed in data.members.items():
        dim, label = key
        strays = joints.strays.get(key, 0)
        if isinstance(label, str):
            group = Group(dim, None, label, frozenset(), strays)
        else:
            group = Group(dim, label, data.names.get(key), frozenset(), strays)
        groups.append(group)
        if dim == cell_dim:
            members[group] = cell_slabs.arrivals(listed)
        elif key in joints.listed:
            members[group] = np.searchsorted(local.sides, joints.listed[key])
    for region in regions:
        dim = cell_dim if region.of_cells else cell_dim - 1
        group = Group(dim, None, region.name, frozenset(), origin="region")
        groups.append(group)
        members[group] = local.select(region)
    return groups, members


def _add_built_in(groups: list[Group], dim: int, name: str, tags: frozenset[int]) -> None:
    """Add a group that every mesh has, unless the file has one of that name."""
    in_file = [group for group in groups if group.origin == "mesh" and group.dim == dim]
    if all(group.name != name for group in in_file):
        groups.append(Group(dim, None, name, tags, origin="built in"))


def _local_bodies(
    local: _LocalMesh, body_of_cell: Indices, of_cells: Pieces, of_facets: Pieces
) -> dict[int, Body]:
    """This rank's part of each body."""
    facets_by_body = indices_by_label(body_of_cell[local.cell_of_facet])
    bodies = {}
    for body, cells in indices_by_label(body_of_cell).items():
        facets = facets_by_body.get(body, slice(0))
        bodies[body] = Body(
            size=len(cells),
            sample=tuple(local.cell_centre(cells[0]).tolist()),
            cell_tags=_tag_set(of_cells.tags[cells]),
            facet_tags=_tag_set(of_facets.tags[facets]),
        )
    return bodies


def _tag_set(tags: Indices) -> frozenset[int]:
    return frozenset(distinct(tags).tolist())


def _merged(of_ranks: list[dict[int, Body]]) -> list[Body]:
    """The whole bodies, from the parts that the ranks have."""
    bodies: dict[int, Body] = {}
    for parts in of_ranks:
        for label, part in parts.items():
            if earlier := bodies.get(label):
                part = Body(
                    earlier.size + part.size,
                    earlier.sample,
                    earlier.cell_tags | part.cell_tags,
                    earlier.facet_tags | part.facet_tags,
                )
            bodies[label] = part
    return list(bodies.values())
