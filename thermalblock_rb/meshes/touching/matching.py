"""Joining parts that were meshed apart, but have the same faces where they touch."""

from collections.abc import Sequence

import numpy as np

from thermalblock_rb.arrays import Indices
from thermalblock_rb.errors import InputError
from thermalblock_rb.meshes.data import MeshData, extent, point_text
from thermalblock_rb.meshes.joints import find_bodies, find_joints
from thermalblock_rb.meshes.outline import Group
from thermalblock_rb.meshes.touching.contacts import find_contacts
from thermalblock_rb.meshes.touching.faces import MATCH_FACES, Faces, match_faces
from thermalblock_rb.meshes.touching.skin import Cells
from thermalblock_rb.parallel.collective import anywhere
from thermalblock_rb.parallel.communicator import SERIAL, Communicator
from thermalblock_rb.parallel.routing import Slabs, gather_rows


def join_matching(
    data: MeshData,
    cell_tags: Indices,
    pairs: Sequence[tuple[Group, Group]],
    comm: Communicator = SERIAL,
) -> MeshData:
    """The mesh in which each pair of groups shares the nodes of its matching faces. Collective.

    Of nodes that become one, the first stays. So the numbering is the same on any ranks. Rank 0
    compares the outer faces of these groups.

    Args:
        data: This rank's slabs of the mesh.
        cell_tags: The tags that `survey` gave this rank's cells.
        pairs: Groups of cells from its outline.
        comm: The ranks that share the mesh.

    Returns:
        A mesh with the same cells and groups; `data` itself if no faces match.

    Raises:
        InputError: The groups of a pair touch or overlap with faces that do not match.
    """
    joints = find_joints(data, comm)
    points, rows = data.around_cells(comm)
    bodies = find_bodies(Slabs(comm, len(rows)), joints.pairs)
    cells = Cells(data.shape, points, rows, data.cells, bodies, cell_tags)
    lowest, highest = extent(data.points, comm)
    size = float((highest - lowest).max())

    named = [tag for pair in pairs for group in pair for tag in group.tags]
    side_count = len(data.shape.facets)
    sides = joints.outer[np.isin(cell_tags[joints.outer // side_count], named)]
    faces = Faces._make(gather_rows(comm, array) for array in _outer_faces(cells, sides, size))
    tags = gather_rows(comm, cell_tags[sides // side_count])
    is_matched = np.zeros(len(tags), dtype=bool)
    merged: list[Indices] = [np.zeros((0, 2), dtype=np.int64)]
    for pair in pairs:
        first, second = (np.flatnonzero(np.isin(tags, list(group.tags))) for group in pair)
        matches = match_faces(faces.take(first), faces.take(second))
        is_matched[first[matches.first]] = True
        is_matched[second[matches.second]] = True
        merged.append(matches.nodes)

    own = Slabs(comm, len(sides)).start + np.arange(len(sides))
    matched = sides[Slabs(comm, len(tags)).fetch(is_matched, own)]
    _refuse_unmatched(cells, np.setdiff1d(joints.outer, matched), pairs, size, comm)
    if not anywhere(comm, is_matched):
        return data
    return _with_merged_nodes(data, np.concatenate(merged), comm)


def _outer_faces(cells: Cells, sides: Indices, size: float) -> Faces:
    shape = cells.shape
    cell, side = np.divmod(sides, len(shape.facets))
    on_sides = np.array([shape.nodes_on(facet, cells.rows.shape[1]) for facet in shape.facets])
    places = (cell[:, None], on_sides[side])
    centres = cells.corners(cell).mean(axis=1)
    points = cells.points[cells.rows[places]]
    return Faces.of(cells.nodes[places], points, len(shape.facets[0]), centres, size)


def _refuse_unmatched(
    cells: Cells,
    outer: Indices,
    pairs: Sequence[tuple[Group, Group]],
    size: float,
    comm: Communicator,
) -> None:
    """`outer` has the sides that would still be outer ones."""
    for contact in find_contacts(cells, outer, size, comm):
        for first, second in pairs:
            orders = (contact.cell_tags, contact.cell_tags[::-1])
            if any(one in first.tags and other in second.tags for one, other in orders):
                raise InputError(
                    f"'{first.name or first.number}' and '{second.name or second.number}' touch or "
                    f"overlap at {point_text(contact.sample)} with faces that do not match, so no "
                    f"heat would cross there; {MATCH_FACES}"
                )


def _with_merged_nodes(data: MeshData, pairs: Indices, comm: Communicator) -> MeshData:
    """The mesh in which the nodes of each pair, which any rank may give, are one."""
    nodes = Slabs(comm, len(data.points))
    kept = find_bodies(nodes, pairs)
    numbers = nodes.renumber(kept)
    points = data.points[numbers >= 0]
    numbers = nodes.fetch(numbers, kept)

    def renumbered(rows: Indices) -> Indices:
        return np.where(rows < 0, -1, nodes.fetch(numbers, np.maximum(rows, 0)))

    members = {key: renumbered(own) if own.ndim == 2 else own for key, own in data.members.items()}
    return data._replace(points=points, cells=renumbered(data.cells), members=members)
