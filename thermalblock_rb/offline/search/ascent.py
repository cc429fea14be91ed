"""Looking for the worst corner of a box that has too many to try them all."""

from collections.abc import Callable

import numpy as np

from thermalblock_rb.arrays import Array
from thermalblock_rb.online.parameters.ranges import ParameterSpace

_MAX_ROUNDS = 6
_GAIN = 1.01  # a round that raises the measure by less than this is the last
_PREFIXES = 8  # how many combinations of the helpful moves a round tries


def ascended(measure: Callable[[Array], Array], box: ParameterSpace, start: Array) -> Array:
    """A point where `measure` is at least as large, found by moving parameters to their ends.

    A residual's norm is convex in the loads, so it is largest with each load at an end of its
    range. With dozens of loads, random corners stay well below that.
    """
    count = len(start)
    ends = box.from_unit(np.array([np.zeros(count), np.ones(count)]))
    point = start
    for _ in range(_MAX_ROUNDS):
        moved = np.where(np.eye(count, dtype=bool), ends[:, None], point)  # [end, parameter, :]
        present, *others = measure(np.vstack([point, *moved]))
        values = np.reshape(others, (2, count))
        best_ends = ends[values.argmax(axis=0), np.arange(count)]
        gains = values.max(axis=0) - present
        helpful = int(np.sum(gains > 0))
        if not helpful:
            break
        # Moves that help alone may not help together, so the best few are tried too.
        ranks = np.argsort(np.argsort(-gains, kind="stable"))
        lengths = np.unique(np.geomspace(1, helpful, _PREFIXES).round())
        trials = np.where(ranks < lengths[:, None], best_ends, point)
        reached = measure(trials)
        point = trials[np.argmax(reached)]
        if reached.max() < _GAIN * present:
            break
    return point
