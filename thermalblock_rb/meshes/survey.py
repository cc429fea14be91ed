"""Tags and outline of a mesh that was read from a file."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from thermalblock_rb.arrays import Array, Indices
from thermalblock_rb.meshes.data import MeshData, extent
from thermalblock_rb.meshes.joints import find_bodies, find_joints
from thermalblock_rb.meshes.outline import Body, Group, Outline
from thermalblock_rb.meshes.pieces import Selection, find_pieces
from thermalblock_rb.meshes.rows import distinct, indices_by_label
from thermalblock_rb.meshes.team import ALONE, Slabs, Team
from thermalblock_rb.meshes.touching.contacts import find_contacts
from thermalblock_rb.meshes.touching.seams import find_seam
from thermalblock_rb.meshes.touching.skin import Cells


class Tags(NamedTuple):
    """Of this rank's slab of the cells."""

    of_cells: Indices
    facets: Indices  # rows of vertices: the outer facets, and the inner ones that are in a group
    of_facets: Indices
    sides: Indices  # each facet as the side of one cell, numbered as in joints.py


def survey(
    data: MeshData, regions: Sequence[Selection] = (), team: Team = ALONE
) -> tuple[Outline, Tags]:
    """Collective; every rank gets the same outline."""
    shape, slabs = data.shape, Slabs(team, len(data.cells))
    joints = find_joints(data, team)
    body_of_cell = find_bodies(slabs, joints.pairs)
    points, cells = data.around_cells(team)
    tagged = distinct(np.concatenate([joints.outer, *joints.listed.values()]))
    is_outer = np.isin(tagged, joints.outer)
    cell_of, side = np.divmod(tagged, len(shape.facets))
    on_sides = np.array([shape.nodes_on(facet, cells.shape[1]) for facet in shape.facets])
    facets, width = cells[cell_of[:, None], on_sides[side]], len(shape.facets[0])

    # The sets of cells and the sets of facets, each under its group, which has no tags yet.
    sets: dict[int, dict[Group, Indices]] = {shape.dim: {}, shape.dim - 1: {}}
    groups = []
    for key, members in data.members.items():
        dim, label = key
        number, name = (None, label) if isinstance(label, str) else (label, data.names.get(key))
        groups.append(group := Group(dim, number, name, frozenset(), joints.strays.get(key, 0)))
        if dim == shape.dim:
            sets[dim][group] = slabs.arrivals(members)
        elif key in joints.listed:
            sets[dim][group] = np.searchsorted(tagged, joints.listed[key])
    for region in regions:
        if region.of_cells:
            centres = sum(points[column] for column in cells.T[: shape.vertices]) / shape.vertices
            dim, passes = shape.dim, region.passes(np.asarray(centres))
        else:
            dim, passes = shape.dim - 1, is_outer & region.passes(points[facets]).all(axis=1)
        groups.append(group := Group(dim, None, region.name, frozenset(), origin="region"))
        sets[dim][group] = np.flatnonzero(passes)

    def cell_centre(cell: int) -> Array:
        return np.asarray(points[cells[cell]].mean(axis=0))

    def facet_centre(facet: int) -> Array:
        return np.asarray(points[facets[facet, :width]].mean(axis=0))

    of_cells, of_facets = (
        find_pieces(team, kinds.astype(np.int8), list(sets[dim].values()), centre)
        for dim, kinds, centre in (
            (shape.dim, np.zeros(len(cells)), cell_centre),
            (shape.dim - 1, ~is_outer, facet_centre),
        )
    )
    tags = dict(zip(sets[shape.dim], of_cells.in_sets, strict=True))
    tags |= dict(zip(sets[shape.dim - 1], of_facets.in_sets, strict=True))
    groups = [group._replace(tags=tags.get(group, frozenset())) for group in groups]
    skin = frozenset(tag for tag, is_inner in of_facets.kinds.items() if not is_inner)
    for dim, name, whole in (
        (shape.dim, "all", of_cells.pieces),
        (shape.dim - 1, "boundary", skin),
    ):
        if not any((g.dim, g.name, g.origin) == (dim, name, "mesh") for g in groups):
            groups.append(Group(dim, None, name, frozenset(whole), origin="built in"))

    body_of_facet = body_of_cell[cell_of]
    in_body = indices_by_label(body_of_facet)
    own = {
        body: Body(
            len(members),
            tuple(cell_centre(members[0]).tolist()),
            _set(of_cells.tags[members]),
            _set(of_facets.tags[in_body.get(body, slice(0))]),
        )
        for body, members in indices_by_label(body_of_cell).items()
    }
    bodies = _merged(team.each(own))
    vertices, seam = data.cells[cell_of[:, None], on_sides[side, :width]], None
    if len(bodies) > 1:
        seam = find_seam(data, vertices[is_outer], body_of_facet[is_outer], team)
    lowest, highest = extent(data.points, team)
    contacts = find_contacts(
        Cells(shape, points, cells, data.cells, body_of_cell, of_cells.tags),
        joints.outer,
        float((highest - lowest).max()),
        team,
    )
    outline = Outline(
        dim=shape.dim,
        order=1 if cells.shape[1] == shape.vertices else 2,
        lowest=tuple(lowest.tolist()),
        highest=tuple(highest.tolist()),
        groups=groups,
        cell_pieces=of_cells.pieces,
        facet_pieces={
            tag: piece._replace(interior=tag not in skin) for tag, piece in of_facets.pieces.items()
        },
        bodies=bodies,
        seam=seam,
        contacts=contacts,
    )
    return outline, Tags(of_cells.tags, vertices, of_facets.tags, tagged)


def _set(tags: Indices) -> frozenset[int]:
    return frozenset(distinct(tags).tolist())


def _merged(of_ranks: list[dict[int, Body]]) -> list[Body]:
    bodies: dict[int, Body] = {}
    for own in of_ranks:
        for label, part in own.items():
            if earlier := bodies.get(label):
                part = Body(
                    earlier.size + part.size,
                    earlier.sample,
                    earlier.cell_tags | part.cell_tags,
                    earlier.facet_tags | part.facet_tags,
                )
            bodies[label] = part
    return list(bodies.values())
