"""A mesh as plain arrays: one kind of cell, each cell once, no unused node."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from thermalblock_rb.arrays import Array, Indices
from thermalblock_rb.meshes.rows import compacted, indices_by_label
from thermalblock_rb.meshes.shapes import Element, Shape
from thermalblock_rb.meshes.team import ALONE, Slabs, Team

Label = int | str  # a group's number, or its name in a format that has no numbers
GroupKey = tuple[int, Label]  # with its dimension


class Block(NamedTuple):
    """Elements as a file lists them, all in the same groups."""

    element: Element
    nodes: Indices
    groups: tuple[Label, ...]


class MeshData(NamedTuple):
    """Each rank has a slab of every array, and all ranks have the same keys.

    Cells and nodes are numbered through all ranks.
    """

    shape: Shape
    points: Array
    cells: Indices  # nodes in the order of DOLFINx
    # Cell numbers for a group of cells, rows of vertices (-1: in no cell) for a group of facets.
    members: dict[GroupKey, Indices]
    names: dict[GroupKey, str]

    def around_cells(self, team: Team) -> tuple[Array, Indices]:
        """The nodes that this rank's cells use, and the cells as rows of those. Collective."""
        if team.size == 1:
            return self.points, self.cells
        used, places = compacted(self.cells)
        points = Slabs(team, len(self.points)).fetch(self.points, used)
        return points, places


def from_first_rank(team: Team, read: Callable[[], MeshData]) -> MeshData:
    """The mesh that rank 0 reads; the slabs of the others are empty. Collective."""
    whole = empty = None
    with team.together():
        if team.rank == 0:
            whole = read()
            members = {key: rows[:0] for key, rows in whole.members.items()}
            empty = whole._replace(points=whole.points[:0], cells=whole.cells[:0], members=members)
    empty = team.of(0, empty)
    assert empty is not None
    return whole or empty


def extent(points: Array, team: Team = ALONE) -> tuple[Array, Array]:
    """The lowest and the highest coordinates on any rank."""
    own = points.min(axis=0, initial=np.inf), points.max(axis=0, initial=-np.inf)
    ends = np.array(team.each(own))
    return ends[:, 0].min(axis=0), ends[:, 1].max(axis=0)


def point_text(point: Sequence[float] | Array) -> str:
    return f"({', '.join(f'{x + 0.0:.6g}' for x in point)})"


def split_by_group(
    element: Element, nodes: Indices, numbers: Indices, team: Team = ALONE
) -> Iterator[Block]:
    """Blocks for elements that each carry one group number; all ranks get the same blocks."""
    rows = indices_by_label(numbers)
    for number in sorted(set().union(*team.each(set(rows)))):
        yield Block(element, nodes[rows.get(number, slice(0))], (number,))
