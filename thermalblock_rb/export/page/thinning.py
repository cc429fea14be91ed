"""A surface with fewer vertices, by clustering those of each face and of each edge.

Each of these starts as one cluster, and the worst clusters are halved along all axes, as long as
vertices are left. So corners stay, and vertices go where the field varies.
"""

import numpy as np

from thermalblock_rb.arrays import Array, Indices
from thermalblock_rb.export.page.features import features

_BYTES = 2_400_000  # for the field, before base64
_FEWEST = 8_000  # vertices, whatever they take: a model with so many vectors is large itself
_MOST = 25_000  # vertices: about what a browser redraws within a frame
_NUMBER_BYTES = 2
_POSITION_BYTES = 3 * 4
_TRIANGLE_BYTES = 3 * 2

_FEATURE_SHARE = 0.5  # of the vertices: past that, the coolest corners, edges and faces are mixed
_LEVELS = 16  # of halving, at most
_UNDIVIDED = 0.25  # a whole edge or face in one cluster is as bad as this share of a field's range
_JUMP = 1e-6  # of a field's range: vertices in one place that differ less are one
_ROUND_OFF = 1e-7  # of a field's values: one that varies less is uniform


def vertex_limit(numbers: int) -> int:
    """For this many numbers at each vertex. A surface has about two triangles for a vertex."""
    each = numbers * _NUMBER_BYTES + _POSITION_BYTES + 2 * _TRIANGLE_BYTES
    return min(max(_BYTES // each, _FEWEST), _MOST)


def thinned(x: Array, simplices: Indices, fields: Array, limit: int) -> tuple[Indices, Indices]:
    """The vertices that stay, in order, and the simplices between their places in that list.

    `fields[vertex, k]` are some solutions, whose looks are to be kept.
    """
    if len(x) <= limit:
        return np.arange(len(x)), simplices
    heights = _from_0_to_1(fields)
    # Ranks repeat the vertices between them. Those on the two sides of a contact stay apart.
    keys = np.column_stack([x, np.round(heights / _JUMP)])
    _, firsts, rows = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    x = x[firsts]
    heights = heights[firsts]
    simplices = rows.ravel()[simplices]
    groups = _hottest(features(x, simplices), heights, int(_FEATURE_SHARE * limit))
    # An axis gets cells in keeping with the mesh's spacing along it, so a thin shell stays one.
    spacings = np.ptp(x[simplices], axis=1).mean(axis=0)
    x = x / np.where(spacings > 0, spacings, 1.0)
    labels = _clusters(x, heights, groups, limit)
    best = firsts[_representatives(x, heights, labels)]
    left = np.sort(best[labels][simplices], axis=1)
    left = np.unique(left[np.diff(left, axis=1).all(axis=1)], axis=0)
    kept, places = np.unique(left, return_inverse=True)
    return kept, places.reshape(left.shape)


def _from_0_to_1(fields: Array) -> Array:
    """A uniform field becomes 0. One more such is added, so that there is one at least."""
    spans = np.ptp(fields, axis=0)
    spans[spans <= _ROUND_OFF * abs(fields).max(axis=0)] = np.inf
    return np.pad((fields - fields.min(axis=0)) / spans, ((0, 0), (0, 1)))


def _hottest(groups: Indices, heights: Array, count: int) -> Indices:
    """This many groups stay, and all others become one."""
    warmth = _ranges(groups, heights)[1].max(axis=1)
    ranks = np.argsort(np.argsort(-warmth, kind="stable"))
    return np.minimum(ranks, count)[groups]


def _clusters(x: Array, heights: Array, groups: Indices, limit: int) -> Indices:
    """Each vertex's cluster, of which there are at most `limit`."""
    lows, highs = _ranges(groups, x)
    extents = (highs - lows).max(axis=1)[groups]
    shares = (x - lows[groups]) / np.where(extents > 0, extents, 1.0)[:, None]
    sizes = extents / np.ptp(x, axis=0).max()
    levels = [groups]  # each vertex's cluster, if all were halved this often
    errors = []
    gains = []
    while len(levels) <= _LEVELS and (len(levels) == 1 or levels[-1].max() + 1 < len(x)):
        parts = 2 ** (len(levels) - 1)
        labels = levels[-1]
        low, high = _ranges(labels, heights)
        size = _ranges(labels, sizes)[1] / parts
        errors.append(np.maximum((high - low).max(axis=1), size.clip(_UNDIVIDED / parts**2)))
        halves = np.minimum(2 * parts * shares, 2 * parts - 1).astype(int) % 2
        keys = labels * 2 ** x.shape[1] + halves @ 2 ** np.arange(x.shape[1])
        _, firsts, children = np.unique(keys, return_index=True, return_inverse=True)
        gains.append(np.bincount(labels[firsts]) - 1)
        levels.append(children)
    # No cluster is worse than the one that holds it, so that comes first.
    order = np.argsort(-np.concatenate(errors), kind="stable")
    is_halved = np.zeros(len(order), dtype=bool)
    is_halved[order] = groups.max() + 1 + np.concatenate(gains)[order].cumsum() <= limit
    starts = np.cumsum([0, *map(len, errors)])
    chosen = groups
    for k in range(len(errors)):
        chosen = np.where(is_halved[starts[k] + levels[k]], starts[k + 1] + levels[k + 1], chosen)
    return np.unique(chosen, return_inverse=True)[1]


def _representatives(x: Array, heights: Array, labels: Indices) -> Indices:
    """For each cluster, the vertex in its middle, or that at which a field is highest."""
    sums = np.transpose([np.bincount(labels, axis) for axis in x.T])
    centres = sums / np.bincount(labels)[:, None]
    costs = ((x - centres[labels]) ** 2).sum(axis=1)
    costs[(heights == 1).any(axis=1)] = -1
    order = np.argsort(costs, kind="stable")
    _, firsts = np.unique(labels[order], return_index=True)
    return order[firsts]


def _ranges(labels: Indices, values: Array) -> tuple[Array, Array]:
    """The least and the largest of `values[vertex, ...]` for each label."""
    order = np.argsort(labels)
    starts = np.flatnonzero(np.diff(labels[order], prepend=-1))
    return np.minimum.reduceat(values[order], starts), np.maximum.reduceat(values[order], starts)
