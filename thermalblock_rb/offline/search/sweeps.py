"""How much of the training set the greedy judges before each step."""

import math
from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from thermalblock_rb.arrays import Array, Indices, Mask
from thermalblock_rb.offline.assembled.samples import Samples, Sweep

Evaluate = Callable[[Samples], Sweep]

_NEVER = -1
_FIRST_BATCH = 32  # samples; fewer would cost as much, in overhead
_WIDENING = 4  # each further batch of one step is this many times larger
_WEAKNESS = 0.7  # a sample will do if its bound is this share of the last step's
SHARED_FALL = 0.7  # a bound that was not judged has fallen by this power of what the worst has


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
        state: Changes whenever the bounds may have, as the size of the basis does.
        affordable: The number of samples that one step can now afford to judge.
    """

    def __init__(self, state: Callable[[], int], affordable: Callable[[], float]) -> None:
        self._state = state
        self._affordable = affordable
        self._parts = np.zeros((len(Sweep._fields), 0))  # [part, sample], as last judged
        self._judged_in = np.zeros(0, dtype=int)  # the state in which each sample was
        self._levels = np.zeros(0)  # the largest bound that was known in that state
        self._level = 0.0  # the largest bound of the last step

    def whole(self, evaluate: Evaluate, training: Samples) -> Judged:
        added = len(training.points) - len(self._judged_in)  # a training set only grows
        self._parts = np.pad(self._parts, ((0, 0), (0, added)))
        self._judged_in = np.append(self._judged_in, np.full(added, _NEVER))
        self._levels = np.pad(self._levels, (0, added))
        self._judge(evaluate, training, np.arange(len(training.points)))
        judged = self._judged()
        self._note_level(judged.is_current, float(judged.sweep.relative.max()))
        return judged

    def for_step(self, evaluate: Evaluate, training: Samples, unused: Mask, tol: float) -> Judged:
        count = len(training.points)
        if len(self._judged_in) < count or self.is_cheap(training):
            return self.whole(evaluate, training)
        expected = np.where(unused, self._expected(), -1.0)
        order = np.argsort(-expected, kind="stable")
        start = 0
        batch = _FIRST_BATCH
        while True:
            self._judge(evaluate, training, order[start : start + batch])
            start += batch
            batch *= _WIDENING
            sweep, is_current = self._judged()
            bounds = np.where(unused & sweep.is_above_floor, sweep.relative, 0.0)
            found = float(bounds[is_current].max())
            # The samples that are left can hardly be worse than is expected of them.
            enough = min(self._level, expected[~is_current].max(initial=0.0))
            if start >= count or (found > tol and found >= _WEAKNESS * enough):
                self._note_level(is_current, found)
                return Judged(sweep, is_current)

    def is_cheap(self, training: Samples) -> bool:
        return len(training.points) <= self._affordable()

    def _expected(self) -> Array:
        """The bounds now. They fall a little less than the worst one has since they were judged."""
        bounds = Sweep(*self._parts).relative
        if not self._level:
            return bounds
        falls = self._level / np.maximum(self._levels, self._level)
        return np.asarray(bounds * falls**SHARED_FALL)

    def _note_level(self, is_current: Mask, largest: float) -> None:
        self._level = largest if largest < math.inf else 0.0
        self._levels[is_current] = self._level

    def _judge(self, evaluate: Evaluate, training: Samples, rows: Indices) -> None:
        state = self._state()
        rows = rows[self._judged_in[rows] != state]
        if len(rows):
            # A space may measure its samples against the largest solution among them.
            rows = np.union1d(rows, [np.argmax(Sweep(*self._parts).norm)])
            self._parts[:, rows] = evaluate(training.take(rows))
            self._judged_in[rows] = state

    def _judged(self) -> Judged:
        return Judged(Sweep(*self._parts.copy()), self._judged_in == self._state())
