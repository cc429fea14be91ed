"""A mesh as plain arrays: one kind of cell, each cell once, no unused node."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from thermalblock_rb.arrays import Array, Indices
from thermalblock_rb.indexing import compacted
from thermalblock_rb.meshes.rows import indices_by_label
from thermalblock_rb.meshes.shapes import Element, Shape
from thermalblock_rb.parallel.collective import together
from thermalblock_rb.parallel.communicator import SERIAL, Communicator
from thermalblock_rb.parallel.routing import Slabs

Label = int | str  # a group's number, or its name in a format that has no numbers
GroupKey = tuple[int, Label]  # with its dimension


# Nodes count as being at one place if they are closer than this share of the mesh's size.
SAME_PLACE = 1e-9


class Block(NamedTuple):
    """Elements as a file lists them, all in the same groups."""

    element: Element
    nodes: Indices
    groups: tuple[Label, ...]


class MeshData(NamedTuple):
    """A checked mesh. Each rank has a slab of every array, and all ranks have the same keys.

    Cells and nodes are numbered through all ranks.

    Attributes:
        shape: That of all cells.
        points: The coordinates, as [node, axis].
        cells: The nodes of each cell, in the order of DOLFINx.
        members: For a group of cells, their numbers. For a group of facets, their rows of
            vertices, where -1 is a vertex that is in no cell.
        names: Of the numbered groups that have one.
        axisymmetric: Whether the file says that this is a section of a body of revolution, with
            x the radius and y the axis.
    """

    shape: Shape
    points: Array
    cells: Indices
    members: dict[GroupKey, Indices]
    names: dict[GroupKey, str]
    axisymmetric: bool = False

    def around_cells(self, comm: Communicator) -> tuple[Array, Indices]:
        """The nodes that this rank's cells use, and the cells as rows of those. Collective."""
        if comm.size == 1:
            return self.points, self.cells
        used, places = compacted(self.cells)
        points = Slabs(comm, len(self.points)).fetch(self.points, used)
        return points, places


def from_first_rank(comm: Communicator, read: Callable[[], MeshData]) -> MeshData:
    """The mesh that rank 0 reads; the slabs of the others are empty. Collective."""
    whole = None
    with together(comm, as_is=Exception):
        if comm.rank == 0:
            whole = read()
    empty = comm.bcast(None if whole is None else _without_rows(whole))
    assert empty is not None
    return empty if whole is None else whole


def _without_rows(data: MeshData) -> MeshData:
    members = {key: rows[:0] for key, rows in data.members.items()}
    return data._replace(points=data.points[:0], cells=data.cells[:0], members=members)


def extent(points: Array, comm: Communicator = SERIAL) -> tuple[Array, Array]:
    """The lowest and the highest coordinates on any rank. Collective."""
    lowest = points.min(axis=0, initial=np.inf)
    highest = points.max(axis=0, initial=-np.inf)
    ends = np.array(comm.allgather((lowest, highest)))
    return ends[:, 0].min(axis=0), ends[:, 1].max(axis=0)


def point_text(point: Sequence[float] | Array) -> str:
    """A position as messages give it."""
    coordinates = [f"{x + 0.0:.6g}" for x in point]  # the sum turns -0.0 into 0.0
    return f"({', '.join(coordinates)})"


def split_by_group(
    element: Element, nodes: Indices, numbers: Indices, comm: Communicator = SERIAL
) -> Iterator[Block]:
    """Blocks for elements that each carry one group number; all ranks get the same blocks."""
    rows = indices_by_label(numbers)
    on_any_rank: set[int] = set().union(*comm.allgather(set(rows)))
    for number in sorted(on_any_rank):
        yield Block(element, nodes[rows.get(number, slice(0))], (number,))
