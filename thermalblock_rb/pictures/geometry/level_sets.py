"""Where a linear function on simplices is zero: isotherms on triangles, and cuts of tetrahedra."""

import numpy as np

from thermalblock_rb.arrays import Array, Indices

# For each number of corners, and of negative ones among them (which come first): the simplices of
# the level set, whose corners lie on the edges from a negative corner to another.
_CROSSINGS = {
    3: {1: [[(0, 1), (0, 2)]], 2: [[(0, 2), (1, 2)]]},
    4: {
        1: [[(0, 1), (0, 2), (0, 3)]],
        2: [[(0, 2), (0, 3), (1, 3)], [(0, 2), (1, 3), (1, 2)]],
        3: [[(0, 3), (1, 3), (2, 3)]],
    },
}


def level_set(heights: Array, data: Array) -> tuple[Array, Indices]:
    """The border of the region where `heights[simplex, corner]` is negative.

    Returns:
        `data[simplex, corner, entry]`, interpolated to the corners of simplices that have one
        dimension less, and the given simplex in which each of these lies.
    """
    negatives = (heights < 0).sum(axis=1)
    parts = []
    owners = []
    for count, pieces in _CROSSINGS[heights.shape[1]].items():
        crossed = np.flatnonzero(negatives == count)
        order = heights[crossed].argsort(axis=1)
        for edges in pieces:
            starts, ends = ((crossed[:, None], order[:, side]) for side in np.transpose(edges))
            shares = (heights[starts] / (heights[starts] - heights[ends]))[..., None]
            parts.append((1 - shares) * data[starts] + shares * data[ends])
            owners.append(crossed)
    return np.concatenate(parts), np.concatenate(owners)
