"""How much of the training set the greedy judges before each step."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from thermalblock_rb.arrays import Mask
from thermalblock_rb.offline.assembled.samples import Samples, Sweep

Evaluate = Callable[[Samples], Sweep]

_FIRST_BATCH = 32  # samples; fewer would cost as much, in overhead
_WIDENING = 4  # each further batch of one step is this many times larger
_WEAKNESS = 0.7  # a sample will do if its bound is this share of the last step's


class Judged(NamedTuple):
    """The bound's parts on the training set."""

    sweep: Sweep
    is_current: Mask  # elsewhere they are those of a smaller basis


class Sweeper(Protocol):
    def whole(self, evaluate: Evaluate, training: Samples) -> Judged:
        """All samples, with the present basis."""

    def for_step(self, evaluate: Evaluate, training: Samples, unused: Mask, tol: float) -> Judged:
        """Enough samples to find an `unused` one above `tol`, or all if there is none."""

    def is_cheap(self, training: Samples) -> bool:
        """Whether a whole sweep costs little enough to be made only for the record."""


class WholeSweeps:
    """The paper's way: every sample before every step."""

    def whole(self, evaluate: Evaluate, training: Samples) -> Judged:
        return Judged(evaluate(training), np.ones(len(training.points), dtype=bool))

    def for_step(self, evaluate: Evaluate, training: Samples, unused: Mask, tol: float) -> Judged:
        return self.whole(evaluate, training)

    def is_cheap(self, training: Samples) -> bool:
        return True


class LazySweeps:
    """Where whole sweeps are costly, judges again only the samples that were worst.

    Bounds tend to fall as the basis grows, so the old ones say where to look. A weak greedy needs
    only a sample that is nearly the worst. No claim rests on an old bound: the search ends with a
    whole sweep.

    Args:
        affordable: The number of samples that one step can now afford to judge.
    """

    def __init__(self, affordable: Callable[[], float]) -> None:
        self._affordable = affordable
        self._known: Sweep | None = None
        self._level = 0.0  # the largest bound of the last step

    def whole(self, evaluate: Evaluate, training: Samples) -> Judged:
        self._known = evaluate(training)
        self._level = 0.0
        return Judged(self._known, np.ones(len(training.points), dtype=bool))

    def for_step(self, evaluate: Evaluate, training: Samples, unused: Mask, tol: float) -> Judged:
        count = len(training.points)
        if self._known is None or len(self._known.norm) != count or self.is_cheap(training):
            return self.whole(evaluate, training)
        parts = np.array(self._known)
        sweep = Sweep(*parts)  # its arrays are the rows of `parts`
        is_current = np.zeros(count, dtype=bool)
        order = np.argsort(-np.where(unused, sweep.relative, -1.0), kind="stable")
        start = 0
        batch = _FIRST_BATCH
        while start < count:
            rows = order[start : start + batch]
            parts[:, rows] = evaluate(training.take(rows))
            is_current[rows] = True
            start += batch
            batch *= _WIDENING
            bounds = np.where(unused & sweep.is_above_floor, sweep.relative, 0.0)
            found = bounds[is_current].max()
            # The samples that are left can hardly be worse than they were.
            enough = min(self._level, bounds[~is_current].max(initial=0.0))
            if found > tol and found >= _WEAKNESS * enough:
                break
        self._known = sweep
        self._level = float(found) if np.isfinite(found) else 0.0
        return Judged(sweep, is_current)

    def is_cheap(self, training: Samples) -> bool:
        return len(training.points) <= self._affordable()
