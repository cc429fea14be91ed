"""Sets of nodes as boundaries, which is how Abaqus and Salome users often mark them."""

from collections.abc import Mapping, Sequence

import numpy as np

from thermalblock_rb.arrays import Indices
from thermalblock_rb.meshes.data import Block, Label
from thermalblock_rb.meshes.formats.common.numberings import VTK
from thermalblock_rb.meshes.rows import are_unshared
from thermalblock_rb.meshes.shapes import FACETS


def facets_of_node_sets(blocks: Sequence[Block], sets: Mapping[Label, Indices]) -> list[Block]:
    """For each set, the outer facets whose nodes are all in it.

    `blocks` list each cell once. A set is passed over if they have a group of facets of its name,
    and becomes a group of points if it has no such facet.
    """
    dim = max((block.element.shape.dim for block in blocks if len(block.nodes)), default=0)
    taken: set[Label] = set()
    for block in blocks:
        if block.element.shape.dim == dim - 1:
            taken.update(block.groups)
    sets = {name: nodes for name, nodes in sets.items() if name not in taken}
    if not sets or dim < 2:
        return []
    outer = _outer_facets([block for block in blocks if block.element.shape.dim == dim])
    found = []
    for name, nodes in sets.items():
        facets = []
        for vertices, rows in outer:
            inside = rows[np.isin(rows, nodes).all(axis=1)]
            if len(inside):
                facets.append(Block(FACETS[vertices], inside[:, :vertices], (name,)))
        found += facets or [Block(VTK["vertex"], nodes[:, None], (name,))]
    return found


def _outer_facets(cells: Sequence[Block]) -> list[tuple[int, Indices]]:
    """For each kind of facet, its number of vertices, and all nodes of the outer ones."""
    sides: dict[tuple[int, int], list[Indices]] = {}  # by their numbers of vertices and of nodes
    for element, nodes, _ in cells:
        for facet in element.shape.facets:
            columns = np.take(element.order, element.shape.nodes_on(facet, element.nodes))
            sides.setdefault((len(facet), len(columns)), []).append(nodes[:, columns])
    tables = [(vertices, np.concatenate(parts)) for (vertices, _), parts in sides.items()]
    masks = are_unshared([rows[:, :vertices] for vertices, rows in tables])
    return [(vertices, rows[mask]) for (vertices, rows), mask in zip(tables, masks, strict=True)]
