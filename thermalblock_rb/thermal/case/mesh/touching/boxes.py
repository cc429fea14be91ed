"""Which points lie in which boxes.

SciPy's tree searches balls, and the ball around a long, flat facet holds far too many points.
"""

from collections.abc import Iterator

import numpy as np

from thermalblock_rb.arrays import Array, Indices

_BRANCHES = 4  # of a node of the tree
_PAIRS = 2**16  # of a box and a node, that are tested at a time


def points_in_boxes(points: Array, lows: Array, highs: Array) -> Iterator[tuple[Indices, Indices]]:
    """Batches of pairs: a point, and a box that holds it. The arrays are [item, axis]."""
    if not len(points) or not len(lows):
        return
    from scipy.spatial import KDTree  # slow to load

    order = KDTree(points, leafsize=_BRANCHES).indices  # neighbours in it are close in space
    levels = _bounding_boxes(np.ascontiguousarray(points[order].T))
    lows, highs = np.ascontiguousarray(lows.T), np.ascontiguousarray(highs.T)
    count = lows.shape[1]
    pending = [(len(levels) - 1, np.zeros(count, dtype=np.int64), np.arange(count))]
    while pending:
        level, nodes, boxes = pending.pop()
        if len(nodes) > _PAIRS:
            pending.append((level, nodes[_PAIRS:], boxes[_PAIRS:]))
            nodes, boxes = nodes[:_PAIRS], boxes[:_PAIRS]
        for node_low, node_high, low, high in zip(*levels[level], lows, highs, strict=True):
            meet = (node_low[nodes] <= high[boxes]) & (low[boxes] <= node_high[nodes])
            nodes, boxes = nodes[meet], boxes[meet]
        if not len(nodes):
            continue
        if level == 0:
            yield order[nodes], boxes
        else:
            children = (nodes[:, None] * _BRANCHES + np.arange(_BRANCHES)).ravel()
            exist = children < levels[level - 1][0].shape[1]
            pending.append((level - 1, children[exist], np.repeat(boxes, _BRANCHES)[exist]))


def _bounding_boxes(coordinates: Array) -> list[tuple[Array, Array]]:
    """The lows and highs [axis, node] of each level of the tree, from the points to the root."""
    levels = [(coordinates, coordinates)]
    while (count := levels[-1][0].shape[1]) > 1:
        low, high = levels[-1]
        starts = np.arange(0, count, _BRANCHES)
        levels.append((np.minimum.reduceat(low, starts, 1), np.maximum.reduceat(high, starts, 1)))
    return levels
