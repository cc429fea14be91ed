"""The corners, edges and faces of a surface, which thinning must not mix."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from thermalblock_rb.arrays import Array, Indices, Mask

_SHARP = np.cos(np.radians(35))  # a hole that is meshed with 11 sides or more counts as round


def features(x: Array, simplices: Indices) -> Indices:
    """For each vertex, the number of its corner, or else of its edge, or else of its face."""
    x = np.pad(x, ((0, 0), (0, 3 - x.shape[1])))
    sides, is_edge = _sides(x, simplices)
    is_on_edge = np.bincount(sides[is_edge].ravel(), minlength=len(x)) > 0
    is_corner = _corners(x, sides[is_edge])
    is_link = np.where(is_edge, ~is_corner[sides].any(axis=1), ~is_on_edge[sides].any(axis=1))
    starts, ends = sides[is_link].T
    links = coo_array((np.ones(len(starts)), (starts, ends)), shape=(len(x), len(x)))
    return np.asarray(connected_components(links, directed=False)[1], dtype=int)


def _sides(x: Array, simplices: Indices) -> tuple[Indices, Mask]:
    """[side, end], and whether the surface ends, branches or folds sharply there."""
    if simplices.shape[1] == 2:
        return simplices, np.ones(len(simplices), dtype=bool)
    ends = np.sort(simplices[:, [[1, 2], [2, 0], [0, 1]]].reshape(-1, 2), axis=1)
    _, firsts, rows, counts = np.unique(
        ends @ (len(x), 1), return_index=True, return_inverse=True, return_counts=True
    )
    start, end = x[ends.T]
    wings = np.cross(end - start, x[simplices.ravel()] - start)
    return ends[firsts], (counts != 2) | _is_kinked(rows, wings, len(firsts))


def _corners(x: Array, edges: Indices) -> Mask:
    """Where an edge ends, branches or turns sharply."""
    counts = np.bincount(edges.ravel(), minlength=len(x))
    arms = x[edges[:, ::-1].ravel()] - x[edges.ravel()]
    return np.asarray((counts > 0) & ((counts != 2) | _is_kinked(edges.ravel(), arms, len(x))))


def _is_kinked(owners: Indices, directions: Array, count: int) -> Mask:
    """Whether the two directions of each owner are far from opposite."""
    lengths = np.linalg.norm(directions, axis=1)
    units = directions / np.where(lengths > 0, lengths, 1.0)[:, None]
    sums = np.array([np.bincount(owners, axis, count) for axis in units.T])
    return np.asarray((sums**2).sum(axis=0) > 2 - 2 * _SHARP)
