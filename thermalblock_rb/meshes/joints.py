"""How cells are joined: which sides meet, and which bodies that makes. All is collective.

Side k of cell c has the number c times the sides of a cell, plus k.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from thermalblock_rb.arrays import Array, Indices
from thermalblock_rb.errors import InputError
from thermalblock_rb.indexing import compacted
from thermalblock_rb.meshes.data import GroupKey, MeshData, point_text
from thermalblock_rb.meshes.rows import indices_by_label, label_sets
from thermalblock_rb.parallel.collective import anywhere
from thermalblock_rb.parallel.communicator import Communicator
from thermalblock_rb.parallel.routing import Slabs, route_by_nodes


class Joints(NamedTuple):
    """How the sides of the cells meet. Sides are those of this rank's cells, counted from 0.

    Attributes:
        outer: The sides that no other cell shares.
        listed: For each group of facets, one side for each of its facets.
        strays: For each group of facets, how many of its elements are no side, on all ranks.
        pairs: This rank's part of the pairs of cells that share a facet, by global numbers.
    """

    outer: Indices
    listed: dict[GroupKey, Indices]
    strays: dict[GroupKey, int]
    pairs: Indices


def find_joints(data: MeshData, comm: Communicator) -> Joints:
    """Match the sides of all cells with each other, and with the facets that the groups list.

    Rows with the same vertices are sent to one rank, which gives them one label: a facet.
    """
    shape = data.shape
    sides_per_cell = len(shape.facets)
    width = len(shape.facets[0])
    nodes = Slabs(comm, len(data.points))
    sides = Slabs(comm, len(data.cells) * sides_per_cell)
    index_type = _narrowest_type(max(nodes.total, sides.total))
    keys = [key for key in data.members if key[0] == shape.dim - 1]
    listed, group = _send_listed([data.members[key] for key in keys], width, index_type, comm)

    rows = data.cells.astype(index_type)[:, shape.facets].reshape(-1, width)
    route = route_by_nodes(comm, rows)
    numbers = route.send(np.arange(sides.start, sides.start + sides.length, dtype=index_type))
    rows = np.concatenate([route.send(rows), listed])
    del route
    facet_of_side, facet_of_listed = np.split(label_sets(rows), [len(numbers)])
    cells_at_facet = np.bincount(facet_of_side, minlength=facet_of_listed.max(initial=0) + 1)
    _refuse_overlap(rows[: len(numbers)][(cells_at_facet > 2)[facet_of_side]], data.points, nodes)
    del rows

    # Each facet keeps one of its sides. A side that was not kept has that one for its partner.
    side_of_facet = np.zeros(len(cells_at_facet), dtype=index_type)
    side_of_facet[facet_of_side] = numbers
    partners = side_of_facet[facet_of_side]
    is_paired = partners != numbers
    pairs = np.column_stack([numbers[is_paired], partners[is_paired]]) // sides_per_cell

    is_side = cells_at_facet[facet_of_listed] > 0
    local_strays = np.bincount(group[~is_side], minlength=len(keys))
    strays = np.sum(comm.allgather(local_strays), axis=0)
    listed_sides = side_of_facet[facet_of_listed[is_side]]
    route = sides.route(listed_sides)
    listed_sides = route.send(listed_sides) - sides.start
    in_group = indices_by_label(route.send(group[is_side]))
    return Joints(
        outer=np.sort(sides.arrivals(side_of_facet[cells_at_facet == 1])),
        listed={key: listed_sides[in_group.get(k, slice(0))] for k, key in enumerate(keys)},
        strays=dict(zip(keys, strays.tolist(), strict=True)),
        pairs=pairs,
    )


def _narrowest_type(count: int) -> type[np.integer]:
    """The type for indices below `count`. Where 32 bits will do, they halve the memory."""
    return np.int32 if count <= np.iinfo(np.int32).max else np.int64


def _send_listed(
    groups: list[Indices], width: int, index_type: type[np.integer], comm: Communicator
) -> tuple[Indices, Indices]:
    """The groups' facets that this rank is to match, and the index of the group of each."""
    group = np.repeat(np.arange(len(groups)), [len(rows) for rows in groups])
    rows = np.concatenate([np.empty((0, width), index_type), *groups])
    route = route_by_nodes(comm, rows)
    return route.send(rows.astype(index_type)), route.send(group)


def _refuse_overlap(crowded: Indices, points: Array, nodes: Slabs) -> None:
    """Refuse the mesh if any rank has `crowded` facets, which more than two cells share."""
    if anywhere(nodes.comm, len(crowded)):
        corners = np.concatenate(nodes.comm.allgather(nodes.fetch(points, crowded[:1])))[0]
        raise InputError(
            f"cells overlap at {point_text(corners.mean(axis=0))}; make the parts of the geometry "
            "share their faces (in Gmsh, BooleanFragments or Coherence) and mesh it again"
        )


def find_bodies(cells: Slabs, pairs: Indices) -> Indices:
    """For each cell of this rank, the lowest cell that `pairs` join it to, which names its body.

    This is a distributed union-find. In each round a rank joins the cells of its own pairs, and
    the trees that result are flattened.
    """
    lowest: Indices = np.arange(cells.start, cells.start + cells.length)
    while anywhere(cells.comm, len(pairs)):
        ends, roots = _local_components(pairs)
        route = cells.route(ends)
        np.minimum.at(lowest, route.send(ends) - cells.start, route.send(roots))
        while True:
            further = cells.fetch(lowest, lowest)
            if not anywhere(cells.comm, further != lowest):
                break
            lowest = further
        pairs = cells.fetch(lowest, np.column_stack([ends, roots]))
        pairs = pairs[pairs[:, 0] != pairs[:, 1]]
    return lowest


def _local_components(pairs: Indices) -> tuple[Indices, Indices]:
    """The cells that occur in `pairs`, and for each the lowest cell that they join it to."""
    ends, places = compacted(pairs)
    edges = (np.ones(len(pairs), dtype=bool), tuple(places.T))
    _, component = connected_components(
        coo_array(edges, shape=(len(ends), len(ends))), directed=False
    )
    _, first_of_component = np.unique(component, return_index=True)
    return ends, ends[first_of_component][component].astype(np.int64)
