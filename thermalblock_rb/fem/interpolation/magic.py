"""Empirical interpolation (Barrault, Maday, Nguyen and Patera 2004), as elimination on samples."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from thermalblock_rb.arrays import Array
from thermalblock_rb.errors import NotAffineError

MAX_TERMS = 300


class MagicPoints(NamedTuple):
    """samples[rows][:, columns] = lower @ upper."""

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
    """For samples[point, parameter], which is overwritten. Unless `strict`, it may stop short."""
    rows: list[int] = []
    columns: list[int] = []
    left, right = [], []
    while True:
        flat = max(samples.argmax(), samples.argmin(), key=lambda k: abs(samples.flat[k]))
        i, j = divmod(int(flat), samples.shape[1])
        if abs(samples[i, j]) <= accuracy or (len(rows) == MAX_TERMS and not strict):
            break
        if len(rows) == MAX_TERMS:
            raise NotAffineError(
                f"its interpolation needs more than the limit of {MAX_TERMS} terms: raise the "
                "tolerance, narrow the ranges, or make the term smoother"
            )
        rows.append(i)
        columns.append(j)
        left.append(samples[:, j] / samples[i, j])
        right.append(samples[i].copy())
        for start in range(0, len(samples), 64):  # a block stays in the cache
            samples[start : start + 64] -= left[-1][start : start + 64, None] * right[-1]
    lower = np.array([column[rows] for column in left]).T
    return MagicPoints(rows, columns, lower, np.array([row[columns] for row in right]))
