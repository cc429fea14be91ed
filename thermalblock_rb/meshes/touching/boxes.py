"""Which points lie in which boxes.

SciPy's tree searches balls, and the ball around a long, flat facet holds far too many points.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from thermalblock_rb.arrays import Array, Indices, Mask

_BRANCHES = 4  # of a node of the tree
_PERTURBATION = 1e-9  # which breaks ties between points, as a share of the largest coordinate
_CROWD = 8  # nodes for each box, from which the bands are tested too
_PAIRS = 2**14  # of a box and a node, that are tested at a time


class Band(NamedTuple):
    """For each box, the space between two parallel planes."""

    normals: Array  # [box, axis]
    lows: Array  # of the product with the normal
    highs: Array

    def meets(self, boxes: Indices, lows: Array, highs: Array) -> Mask:
        """Whether the band of each of `boxes` meets another box, whose ends are [axis, pair]."""
        normals = self.normals[boxes].T
        at_lows = normals * lows
        at_highs = normals * highs
        reaches_up = np.maximum(at_lows, at_highs).sum(axis=0) >= self.lows[boxes]
        reaches_down = np.minimum(at_lows, at_highs).sum(axis=0) <= self.highs[boxes]
        return np.asarray(reaches_up & reaches_down)


def points_in_boxes(
    points: Array, lows: Array, highs: Array, bands: Sequence[Band] = ()
) -> Iterator[tuple[Indices, Indices]]:
    """Batches of pairs: a point, and a box that holds it. The arrays are [item, axis].

    `bands` cut the boxes down, which keeps the search short around thin things that lie aslant.
    """
    if not len(points) or not len(lows):
        return
    order = _tree_order(points)
    levels = _bounding_boxes(np.ascontiguousarray(points[order % len(points)].T))
    lows = np.ascontiguousarray(lows.T)
    highs = np.ascontiguousarray(highs.T)
    count = lows.shape[1]
    # Each entry is a level, and pairs of a node above it and a box that meets that node.
    pending = [(len(levels) - 1, np.zeros(count, dtype=np.int64), np.arange(count))]
    while pending:
        level, parents, boxes = pending.pop()
        if len(boxes) > _PAIRS:
            pending.append((level, parents[_PAIRS:], boxes[_PAIRS:]))
            parents = parents[:_PAIRS]
            boxes = boxes[:_PAIRS]
        node_lows, node_highs = levels[level]
        meet = np.ones((_BRANCHES, len(boxes)), dtype=bool)
        for node_low, node_high, low, high in zip(node_lows, node_highs, lows, highs, strict=True):
            meet &= node_low.take(parents, axis=1) <= high.take(boxes)
            meet &= node_high.take(parents, axis=1) >= low.take(boxes)
        pair, child = np.nonzero(meet.T)
        parents = parents[pair]
        boxes = boxes[pair]
        # Bands cost more than boxes, so they wait until a box has many nodes, or a point.
        if level == 0 or len(boxes) > _CROWD * (1 + np.count_nonzero(np.diff(boxes))):
            for band in bands:
                inside = band.meets(boxes, *(ends[:, child, parents] for ends in levels[level]))
                parents = parents[inside]
                child = child[inside]
                boxes = boxes[inside]
        nodes = parents * _BRANCHES + child
        if level == 0:
            is_point = order[nodes] < len(points)
            yield order[nodes[is_point]], boxes[is_point]
        elif len(nodes):
            pending.append((level - 1, nodes, boxes))


def _tree_order(points: Array) -> Indices:
    """An order whose halves, quarters and so on are each compact in space.

    A k-d tree splits at just those places if the count is a power of two and there are no ties.
    So the points are perturbed, and numbers past the last stand for copies of the first.
    """
    from scipy.spatial import KDTree  # slow to load

    power_of_two = 1 << (len(points) - 1).bit_length()
    padded = np.resize(points, (power_of_two, points.shape[1]))
    noise = _PERTURBATION * np.abs(points).max() * np.random.default_rng(0).random(padded.shape)
    return np.asarray(KDTree(padded + noise, leafsize=_BRANCHES).indices)


def _bounding_boxes(coordinates: Array) -> list[tuple[Array, Array]]:
    """The lows and highs [axis, child, parent] of each level's nodes, from the points upward."""
    levels: list[tuple[Array, Array]] = []
    lows = coordinates
    highs = coordinates
    while not levels or lows.shape[1] > 1:
        # A missing child gets an empty box, which meets no other.
        lows = _by_parent(lows, missing=np.inf)
        highs = _by_parent(highs, missing=-np.inf)
        levels.append((lows, highs))
        lows = lows.min(axis=1)
        highs = highs.max(axis=1)
    return levels


def _by_parent(ends: Array, missing: float) -> Array:
    """From [axis, node] to [axis, child, parent]."""
    padded = np.pad(ends, ((0, 0), (0, -ends.shape[1] % _BRANCHES)), constant_values=missing)
    return padded.reshape(len(ends), -1, _BRANCHES).mT.copy()
