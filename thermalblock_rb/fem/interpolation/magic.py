"""Empirical interpolation (Barrault, Maday, Nguyen and Patera 2004), as elimination on samples."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from thermalblock_rb.arrays import Array
from thermalblock_rb.errors import NotAffineError

MAX_TERMS = 300  # each becomes an affine term, which every query pays for
_BLOCK = 64  # rows that are eliminated together, so that they stay in the cache


class MagicPoints(NamedTuple):
    """The chosen points and parameters, with samples[rows][:, columns] = lower @ upper."""

    rows: list[int]
    columns: list[int]
    lower: Array
    upper: Array

    def cardinal(self, snapshots: Array) -> Array:
        """From g at any points and the chosen parameters: the q_k with g ~ sum_k q_k g(y_k, mu)."""
        if not snapshots.size:
            return snapshots
        steps = solve_triangular(self.upper, snapshots.T, trans="T")
        return np.asarray(solve_triangular(self.lower, steps, trans="T", lower=True).T)


def magic_points(samples: Array, accuracy: float, *, strict: bool) -> MagicPoints:
    """Gaussian elimination with full pivoting, until no entry above `accuracy` is left.

    It overwrites samples[point, parameter]. If that takes over `MAX_TERMS` steps, it refuses when
    `strict`, and else stops short.
    """
    rows: list[int] = []
    columns: list[int] = []
    left = []
    right = []
    while True:
        i, j = _largest_entry(samples)
        if abs(samples[i, j]) <= accuracy:
            break
        if len(rows) == MAX_TERMS:
            if not strict:
                break
            raise NotAffineError(
                f"its interpolation needs more than the limit of {MAX_TERMS} terms: raise the "
                "tolerance, narrow the ranges, or make the term smoother"
            )
        rows.append(i)
        columns.append(j)
        left.append(samples[:, j] / samples[i, j])
        right.append(samples[i].copy())
        for start in range(0, len(samples), _BLOCK):
            block = slice(start, start + _BLOCK)
            samples[block] -= left[-1][block, None] * right[-1]
    lower = np.array([column[rows] for column in left]).T
    upper = np.array([row[columns] for row in right])
    return MagicPoints(rows, columns, lower, upper)


def _largest_entry(matrix: Array) -> tuple[int, int]:
    """Its row and column, found without a copy of the absolute values."""
    flat = max(matrix.argmax(), matrix.argmin(), key=lambda k: abs(matrix.flat[k]))
    row, column = divmod(int(flat), matrix.shape[1])
    return row, column
