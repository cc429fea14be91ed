"""Whether the nodes of second order lie where their numbering says."""

from collections.abc import Sequence

import numpy as np

from thermalblock_rb.arrays import Array, Indices, Mask
from thermalblock_rb.meshes.shapes import Element, Shape

# How far a node may be from the middle of its edge, along it and in any direction, in lengths of
# the edge. A straight edge folds once its node is a quarter from the middle.
_ALONG = 0.3
_ASIDE = 1.0
_SAMPLE = 100  # cells that decide between numberings


def have_misplaced_nodes(shape: Shape, points: Array, cells: Indices) -> Mask:
    """Which cells have an edge whose node is far from its middle."""
    found = np.zeros(len(cells), dtype=bool)
    for node, ends in _edges(shape, cells.shape[1]):
        start, end = (points[cells[:, vertex]] for vertex in ends)
        chord = end - start
        shift = points[cells[:, node]] - (start + end) / 2
        square = np.vecdot(chord, chord)
        found |= np.abs(np.vecdot(shift, chord)) > _ALONG * square
        found |= np.vecdot(shift, shift) > _ASIDE**2 * square
    return found


def likeliest(elements: Sequence[Element], points: Array, rows: Indices) -> Element:
    """Of the numberings that writers of a format use, the one that bends the edges least."""

    def bend(element: Element) -> float:
        x = points[rows[:_SAMPLE, element.order]]
        edges = _edges(element.shape, element.nodes)
        offsets = [x[:, node] - x[:, ends].mean(axis=1) for node, ends in edges]
        return sum(float(np.abs(offset).sum()) for offset in offsets)

    return min(elements, key=bend) if len(set(elements)) > 1 else elements[0]


def _edges(shape: Shape, nodes: int) -> list[tuple[int, tuple[int, ...]]]:
    """Each node that lies on an edge, with the vertices at the ends of that edge."""
    middles = enumerate(shape.middles[: nodes - shape.vertices], shape.vertices)
    return [(node, span) for node, span in middles if len(span) == 2]
