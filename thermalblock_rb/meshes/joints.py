"""How cells are joined: which sides meet, and which bodies that makes. All is collective.

Side k of cell c has the number c times the sides of a cell, plus k.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from thermalblock_rb.arrays import Indices
from thermalblock_rb.errors import InputError
from thermalblock_rb.meshes.data import GroupKey, MeshData, point_text
from thermalblock_rb.meshes.rows import compacted, indices_by_label, label_sets
from thermalblock_rb.meshes.team import Slabs, Team, meeting


class Joints(NamedTuple):
    """Sides are those of this rank's cells, counted from its first."""

    outer: Indices
    listed: dict[GroupKey, Indices]  # one side for each facet of a group
    strays: dict[GroupKey, int]  # on all ranks: how many of its elements are no side
    pairs: Indices  # some of the pairs of cells that share a facet


def find_joints(data: MeshData, team: Team) -> Joints:
    shape, nodes = data.shape, Slabs(team, len(data.points))
    per_cell, width = len(shape.facets), len(shape.facets[0])
    sides = Slabs(team, len(data.cells) * per_cell)
    small: Any = (
        np.int32 if max(nodes.total, sides.total) < 2**31 else np.int64
    )  # halves the memory
    keys = [key for key in data.members if key[0] == shape.dim - 1]
    group = np.repeat(np.arange(len(keys)), [len(data.members[key]) for key in keys])
    rows = np.concatenate([np.empty((0, width), small), *(data.members[key] for key in keys)])
    route = meeting(team, rows)
    listed, group = route.send(rows.astype(small)), route.send(group)

    rows = data.cells.astype(small)[:, shape.facets].reshape(-1, width)
    route = meeting(team, rows)
    numbers = route.send(np.arange(sides.start, sides.start + sides.length, dtype=small))
    rows = np.concatenate([route.send(rows), listed])
    del route
    facet_of_side, facet_of_listed = np.split(label_sets(rows), [len(numbers)])
    sharing = np.bincount(facet_of_side, minlength=facet_of_listed.max(initial=0) + 1)
    crowded = rows[: len(numbers)][(sharing > 2)[facet_of_side]][:1]
    if team.anywhere(len(crowded)):
        corners = np.concatenate(team.each(nodes.fetch(data.points, crowded)))[0]
        raise InputError(
            f"cells overlap at {point_text(corners.mean(axis=0))}; make the parts of the geometry "
            "share their faces (in Gmsh, BooleanFragments or Coherence) and mesh it again"
        )
    del rows

    last = np.zeros(len(sharing), dtype=small)
    last[facet_of_side] = numbers
    partners = last[facet_of_side]
    inner = partners != numbers
    pairs = np.column_stack([numbers[inner], partners[inner]]) // per_cell

    is_side = sharing[facet_of_listed] > 0
    strays = np.sum(team.each(np.bincount(group[~is_side], minlength=len(keys))), axis=0)
    found = last[facet_of_listed[is_side]]
    route = sides.route(found)
    found, places = route.send(found) - sides.start, indices_by_label(route.send(group[is_side]))
    return Joints(
        np.sort(sides.arrivals(last[sharing == 1])),
        {key: found[places.get(index, slice(0))] for index, key in enumerate(keys)},
        dict(zip(keys, strays.tolist(), strict=True)),
        pairs,
    )


def find_bodies(cells: Slabs, pairs: Indices) -> Indices:
    """For each cell of this rank, the lowest cell that `pairs` join it to.

    In each round a rank joins what it can see, and the trees that result are flattened.
    """
    lowest = np.arange(cells.start, cells.start + cells.length)
    while cells.team.anywhere(len(pairs)):
        ends, places = compacted(pairs)
        links = (np.ones(len(pairs), dtype=bool), tuple(places.T))
        parts = connected_components(coo_array(links, shape=(len(ends),) * 2), directed=False)[1]
        roots = ends[np.unique(parts, return_index=True)[1]][parts].astype(np.int64)
        del links, places
        route = cells.route(ends)
        np.minimum.at(lowest, route.send(ends) - cells.start, route.send(roots))
        while cells.team.anywhere((further := cells.fetch(lowest, lowest)) != lowest):
            lowest = further
        pairs = cells.fetch(lowest, np.column_stack([ends, roots]))
        pairs = pairs[pairs[:, 0] != pairs[:, 1]]
    return lowest
