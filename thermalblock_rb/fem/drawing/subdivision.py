"""Reference cells as small simplices, on which a curved field is nearly linear.

Two cells always divide the side between them alike, so a picture has no cracks.
"""

import itertools
from typing import NamedTuple

import basix
import numpy as np

from thermalblock_rb.arrays import Array, Indices

_AROUND_A_QUADRILATERAL = ((0, 1), (1, 3), (3, 2), (2, 0))
_DECIMALS = 12  # reference points that agree to these are one


class Subdivision(NamedTuple):
    points: Array  # [point, axis] on the reference cell
    simplices: Indices  # [simplex, corner]


def subdivision(cell: basix.CellType, dimension: int, index: int, parts: int) -> Subdivision:
    """Of the cell itself, or of its side with this index, with `parts` along each edge."""
    coarse = _simplices(cell, dimension, index)
    corners = _fine_simplices(dimension, parts) @ coarse[:, None]
    flat = corners.reshape(-1, corners.shape[-1])
    _, firsts, rows = np.unique(
        flat.round(_DECIMALS), axis=0, return_index=True, return_inverse=True
    )
    return Subdivision(flat[firsts], rows.reshape(-1, dimension + 1))


def _simplices(cell: basix.CellType, dimension: int, index: int) -> Array:
    """[simplex, corner, axis]. What is no simplex is divided around its middle."""
    vertices = np.asarray(basix.geometry(cell), dtype=float)[basix.topology(cell)[dimension][index]]
    if len(vertices) == dimension + 1:
        return vertices[None]
    if dimension == 2:
        bases = vertices[np.array(_AROUND_A_QUADRILATERAL)]
    else:
        sides = range(len(basix.topology(cell)[2]))
        bases = np.concatenate([_simplices(cell, 2, side) for side in sides])
    return np.concatenate([bases, np.tile(vertices.mean(axis=0), (len(bases), 1, 1))], axis=1)


def _fine_simplices(dimension: int, parts: int) -> Array:
    """[simplex, corner, barycentric coordinate]: Freudenthal's division of a simplex.

    Each is a path along the edges of a grid's cube, within parts >= x_1 >= x_2 >= ... >= 0.
    """
    steps = np.eye(dimension)[np.array(list(itertools.permutations(range(dimension))))]
    paths = np.pad(steps.cumsum(axis=1), ((0, 0), (1, 0), (0, 0)))
    cubes = np.array(list(itertools.product(range(parts), repeat=dimension)))
    points = (cubes[:, None, None] + paths).reshape(-1, dimension + 1, dimension) / parts
    weights = -np.diff(points, axis=2, prepend=1, append=0)
    return np.asarray(weights[(weights >= 0).all(axis=(1, 2))])
