"""Looking for the worst corner of a box that has too many to try them all."""

from collections.abc import Callable

import numpy as np

from thermalblock_rb.arrays import Array, Mask
from thermalblock_rb.online.parameters.ranges import ParameterSpace

_MAX_ROUNDS = 4
_GAIN = 1.05  # a point whose measure a round raises by less than this has arrived
_PREFIXES = 6  # how many combinations of its best moves each point tries in a round


def ascended(
    measure: Callable[[Array], Array], box: ParameterSpace, starts: Array, held: Mask | None = None
) -> Array:
    """For each start a point where `measure` is no smaller, with parameters moved to their ends.

    With dozens of parameters, random corners stay well below that. Those that are `held` stay.
    """
    moves = np.eye(starts.shape[1], dtype=bool)  # [move, parameter]
    if held is not None:
        moves = moves[~held]
    count = len(moves)
    if not count:
        return starts
    low, high = box.from_unit(np.outer([0.0, 1.0], np.ones(starts.shape[1])))
    lengths = np.unique(np.geomspace(1, count, _PREFIXES).round())
    points = starts.copy()
    values = measure(points)
    moving = np.arange(len(points))
    for _ in range(_MAX_ROUNDS):
        own = points[moving, None]  # [start, 1, parameter]
        far_ends = np.where(own - low > high - own, low, high)
        alone = _measured(measure, np.where(moves, far_ends, own))
        # Moves that help alone may not help together, so the best few are tried too.
        ranks = np.argsort(np.argsort(-alone, axis=1, kind="stable"), axis=1)
        ranks[alone <= values[moving, None]] = count
        trials = np.where((ranks[:, None] < lengths[:, None]) @ moves, far_ends, own)
        reached = _measured(measure, trials)
        has_gained = reached.max(axis=1) > _GAIN * values[moving]
        points[moving] = trials[np.arange(len(moving)), reached.argmax(axis=1)]
        values[moving] = reached.max(axis=1)
        moving = moving[has_gained]
        if not len(moving):
            break
    return points


def _measured(measure: Callable[[Array], Array], points: Array) -> Array:
    """[start, trial], in one call."""
    return measure(points.reshape(-1, points.shape[-1])).reshape(points.shape[:-1])
