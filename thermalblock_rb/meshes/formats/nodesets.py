"""Sets of nodes as boundaries, which is how Abaqus and Salome users often mark them."""

from collections.abc import Mapping, Sequence

import numpy as np

from thermalblock_rb.arrays import Indices
from thermalblock_rb.meshes.data import Block, Label
from thermalblock_rb.meshes.rows import are_unshared
from thermalblock_rb.meshes.shapes import FACETS, VTK


def facets_of_node_sets(blocks: Sequence[Block], sets: Mapping[Label, Indices]) -> list[Block]:
    """The outer facets whose nodes are all in a set. A group of facets of that name comes first.

    `blocks` list each cell once. A set with no such facet becomes a group of points.
    """
    dim = max((block.element.shape.dim for block in blocks if len(block.nodes)), default=0)
    taken = {name for b in blocks if b.element.shape.dim == dim - 1 for name in b.groups}
    sets = {name: nodes for name, nodes in sets.items() if name not in taken}
    if not sets or dim < 2:
        return []
    sides: dict[tuple[int, int], list[Indices]] = {}  # by their numbers of vertices and of nodes
    for element, nodes, _ in blocks:
        for facet in element.shape.facets if element.shape.dim == dim else ():
            columns = np.take(element.order, element.shape.nodes_on(facet, element.nodes))
            sides.setdefault((len(facet), len(columns)), []).append(nodes[:, columns])
    tables = [(width, np.concatenate(parts)) for (width, _), parts in sides.items()]
    masks = are_unshared([rows[:, :width] for width, rows in tables])
    outer = [(width, rows[mask]) for (width, rows), mask in zip(tables, masks, strict=True)]
    found = []
    for name, nodes in sets.items():
        inside = [(width, rows[np.isin(rows, nodes).all(axis=1)]) for width, rows in outer]
        own = [Block(FACETS[w], rows[:, :w], (name,)) for w, rows in inside if len(rows)]
        found += own or [Block(VTK["vertex"], nodes[:, None], (name,))]
    return found
