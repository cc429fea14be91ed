"""Joining parts that were meshed apart, but have the same faces where they touch."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from thermalblock_rb.arrays import Array, Indices, Mask
from thermalblock_rb.errors import InputError
from thermalblock_rb.meshes.data import MeshData, extent, point_text
from thermalblock_rb.meshes.joints import find_bodies, find_joints
from thermalblock_rb.meshes.outline import Group
from thermalblock_rb.meshes.touching.contacts import find_contacts
from thermalblock_rb.meshes.touching.skin import Cells, negligible_gap, scaled_normals
from thermalblock_rb.parallel.collective import anywhere
from thermalblock_rb.parallel.communicator import SERIAL, Communicator
from thermalblock_rb.parallel.routing import Slabs, gather_rows

MATCH_FACES = (
    "mesh them with the same faces where they touch (in Gmsh, BooleanFragments; in Abaqus, merge "
    "the instances and keep their boundaries)"
)


class Faces(NamedTuple):
    """Outer facets of one kind. Each array has a row for each."""

    nodes: Indices  # [face, node]
    points: Array  # [face, node, axis]
    inward: Array  # the normal, of any length
    reach: Array  # how far a node may be from its partner

    def take(self, chosen: Indices | Mask) -> "Faces":
        return Faces._make(array[chosen] for array in self)


class Matches(NamedTuple):
    """The faces of two lists that lie on each other, node on node."""

    first: Indices  # rows of the first list
    second: Indices  # and those of their partners
    nodes: Indices  # rows of two nodes that are to be one


def faces_of(nodes: Indices, points: Array, cell_centres: Array, size: float) -> Faces:
    """Faces whose vertices come first, in a mesh whose longest extent is `size`."""
    normals = scaled_normals(points)
    lengths = np.linalg.norm(normals, axis=1)
    depths = np.vecdot(cell_centres - points.mean(axis=1), normals) / np.where(lengths, lengths, 1)
    reach = negligible_gap(size, np.minimum(np.abs(depths), node_spacing(points)))
    return Faces(nodes, points, normals * np.sign(depths)[:, None], reach)


def node_spacing(points: Array) -> Array:
    """The least distance between two nodes of each face, from points[face, node, axis]."""
    one, other = np.triu_indices(points.shape[1], 1)
    return np.asarray(np.linalg.norm(points[:, one] - points[:, other], axis=2).min(axis=1))


def match_faces(first: Faces, second: Faces) -> Matches:
    """The faces that face each other, and whose nodes are all within reach of a partner."""
    from scipy.spatial import KDTree  # slow to load

    if not len(first.nodes) or not len(second.nodes):
        none = np.zeros(0, dtype=np.int64)
        return Matches(none, none, none.reshape(0, 2))
    # Two candidates, since the nearest may be the face itself where the lists overlap.
    tree = KDTree(second.points.mean(axis=1))
    distances, found = np.atleast_2d(*tree.query(first.points.mean(axis=1), k=2))
    rows, candidate = np.nonzero(distances <= first.reach[:, None])
    partners = found[rows, candidate]
    one = first.take(rows)
    other = second.take(partners)
    gaps = np.linalg.norm(one.points[:, :, None] - other.points[:, None], axis=3)
    fits = gaps.min(axis=2).max(axis=1) <= np.minimum(one.reach, other.reach)
    fits &= np.vecdot(one.inward, other.inward) < 0
    nearest = np.take_along_axis(other.nodes, gaps.argmin(axis=2), axis=1)
    nodes = np.stack([one.nodes[fits], nearest[fits]], axis=2).reshape(-1, 2)
    return Matches(rows[fits], partners[fits], nodes)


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
    return faces_of(cells.nodes[places], cells.points[cells.rows[places]], centres, size)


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
