"""The loads at which a residual is largest, for an operator that is given.

A residual is linear in the loads, so its norm is largest with each at an end of its range. With
dozens of them, random samples stay far below that. No bound rests on this search.
"""

import numpy as np

from thermalblock_rb.arrays import Array, Mask
from thermalblock_rb.offline.assembled.affine import AffineProblem
from thermalblock_rb.offline.assembled.samples import shared_out
from thermalblock_rb.offline.search.one_operator import at_one_operator
from thermalblock_rb.online.system import ReducedSystem

_STARTS = 3  # principal directions from which signs are improved
_MAX_FLIPS = 200


def with_worst_loads(
    problem: AffineProblem, system: ReducedSystem, points: Array, is_load: Mask
) -> Array:
    """The points, with the parameters that only the loads have at their worst ends. Collective."""
    if not is_load.any():
        return points
    count = len(is_load)
    low, high = problem.parameters.from_unit(np.array([np.zeros(count), np.ones(count)]))
    # All loads at their lower ends, and then each alone at its upper one.
    is_raised = np.vstack([np.zeros(count, dtype=bool), np.eye(count, dtype=bool)[is_load]])

    def worst(point: Array) -> Array:
        trials = np.where(is_raised, high, np.where(is_load, low, point))
        theta_a, theta_f, theta_g = problem.split(problem.coefficients(trials))
        residuals = at_one_operator(system, theta_a[0], theta_f, theta_g).residuals
        halves = (residuals[1:] - residuals[0]) / 2
        signs = _longest_sum(np.vstack([residuals[0] + halves.sum(axis=0), halves]))
        is_high = is_raised[signs * signs[0] > 0].any(axis=0)
        return np.asarray(np.where(is_high, high, trials[0]))

    def work(rows: slice) -> list[Array]:
        return list(np.transpose([worst(point) for point in points[rows]]))

    return shared_out(problem.comm, len(points), count, work).T


def _longest_sum(vectors: Array) -> Array:
    """Signs that give the rows a sum which no single flip would lengthen."""
    size = abs(vectors).max(initial=0.0)
    if not 0 < size < np.inf:
        return np.ones(len(vectors))
    gram = (vectors / size) @ (vectors / size).T
    _, directions = np.linalg.eigh(gram)
    np.fill_diagonal(gram, 0.0)
    found = []
    for direction in directions.T[-_STARTS:]:
        signs = np.where(direction < 0, -1.0, 1.0)
        for _ in range(_MAX_FLIPS):
            gains = -signs * (gram @ signs)
            if not gains.max() > 0:
                break
            signs[np.argmax(gains)] *= -1
        found.append(signs)
    return max(found, key=lambda signs: float(signs @ gram @ signs))
