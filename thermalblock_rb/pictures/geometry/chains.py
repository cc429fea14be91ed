"""Loose segments, joined into lines. Drawn one by one they would look beaded."""

import numpy as np

from thermalblock_rb.arrays import Array
from thermalblock_rb.pictures.geometry.edges import welded


def chained(segments: Array) -> tuple[Array, Array]:
    """x and y of lines through `segments[segment, end, axis]`, with NaN between two lines."""
    points = segments[..., :2].reshape(-1, 2)
    if not len(points):
        return np.empty(0), np.empty(0)
    # Segment k has the ends 2 k and 2 k + 1. Where just two ends meet, each leads to the other.
    vertices = welded(points)
    ends = np.flatnonzero((vertices[::2] != vertices[1::2]).repeat(2))
    ends = ends[np.argsort(vertices[ends])]
    is_joint = np.bincount(vertices[ends])[vertices[ends]] == 2
    pairs = ends[is_joint].reshape(-1, 2)
    partners = np.full(len(points), -1)
    partners[pairs] = pairs[:, ::-1]

    following: list[int] = partners.tolist()
    is_drawn = [False] * len(segments)
    path = []
    for end in [*ends[~is_joint].tolist(), *pairs[:, 0].tolist()]:  # open lines, and then loops
        if not is_drawn[end // 2]:
            path.append(end)
            while end >= 0 and not is_drawn[end // 2]:
                is_drawn[end // 2] = True
                path.append(end ^ 1)
                end = following[end ^ 1]
            path.append(-1)
    x, y = np.vstack([points, (np.nan, np.nan)])[path].T
    return x, y
