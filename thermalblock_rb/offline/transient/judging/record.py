"""The verdicts at the training points, which are brought up to date only as far as needed."""

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from thermalblock_rb.arrays import TINY, Array, Mask
from thermalblock_rb.offline.assembled.samples import Samples, Sweep
from thermalblock_rb.offline.search.sweeps import SHARED_FALL
from thermalblock_rb.offline.space import ReducedSpace
from thermalblock_rb.offline.transient.judging.goal import Goal
from thermalblock_rb.offline.transient.judging.point import Bounds, Judge, Judged
from thermalblock_rb.offline.transient.judging.sketch import Sketch
from thermalblock_rb.offline.transient.judging.steps import Verdict
from thermalblock_rb.online.transient.dynamics import Dynamics
from thermalblock_rb.parallel.collective import own_share, together

BLOCK_POINTS = 4  # the most training points that are judged for one block,
_RIVAL = 0.3  # among those whose bounds are expected to be at least this share of the largest
_BATCH = 2  # and for a single vector, at a time
_WEAK = 0.5  # a point will do whose bound is this share of the largest that was last known
_OUTDATED = -1  # in place of the size at which a point was judged

_ESTIMATES_FROM = 64  # vectors; with fewer, a bound costs little more
_CHECK_GROWTH = 2  # the worst estimate is checked each time that the basis has grown by this factor
_CONTENDER = 0.75  # a fresh point whose estimate is this share of the tolerance gets its bound
# Estimates are given up once one is off by this factor and by a share of the tolerance, or once
# an allowance, of which they know only a part, is that share.
_AGREEMENT = 1.25
_NOTICEABLE = 0.1


class Verdicts:
    """Judges points of a growing space. The ranks share the work. Collective.

    A large symmetric model is first judged by estimates. Those steer the search, and pass the
    fresh points that are far below the tolerance. The training set passes only by its bounds.

    Args:
        space: The basis, and the system on it.
        dynamics: The model's other data. Its Gauss rule is refined where a point needs that.
        judge: Does one point.
        goal: What the bounds must reach.
    """

    def __init__(self, space: ReducedSpace, dynamics: Dynamics, judge: Judge, goal: Goal) -> None:
        self._space = space
        self._dynamics = dynamics
        self._judge = judge
        self._goal = goal
        self._judged: dict[bytes, Judged] = {}  # by the bytes of the point
        self._worst_at: dict[int, float] = {}  # for each size, the largest measure that was found
        self._estimated_at: set[int] = set()  # the sizes at which estimates stood for bounds
        self._trusts_estimates = dynamics.system.symmetric
        self._sketch: Sketch | None = None
        self._checked_size = 0  # at which an estimate was last compared with the bound
        self._passed_size = _OUTDATED  # at which a whole set has last passed by its bounds

    @property
    def dynamics(self) -> Dynamics:
        return replace(self._dynamics, system=self._space.system)

    def has_bounds_at(self, size: int) -> bool:
        """Whether the sweep at this size was one of bounds."""
        return size in self._worst_at and size not in self._estimated_at

    def current(self) -> list[Verdict]:
        """Those that are up to date."""
        return [own.verdict for own in self._judged.values() if own.size == self._space.size]

    def at(self, sample: Samples) -> Verdict:
        """At one sample, with the present basis."""
        samples = sample.repeated(1)
        size = self._space.size
        if self._is_old(samples.points, size).any():
            self._record(samples, size, self._sketch_at(size))
        return self._judged[sample.points.tobytes()].verdict

    def sweep(self, samples: Samples, *, in_blocks: bool) -> Sweep:
        """Bounds mostly fall, so points are judged anew only until one is nearly the worst.

        A sweep that meets the tolerance, or that is at its floor, has judged them all. For a space
        that grows `in_blocks`, a few of the worst are judged at once.
        """
        while True:
            sweep = self._lazy_sweep(samples, in_blocks=in_blocks)
            doubtful = self._doubtful(samples)
            if not doubtful.any():
                if not sweep.relative.max() > self._goal.threshold:
                    self._passed_size = self._space.size
                return sweep
            self._confirm(samples.take(doubtful))

    def worst_bounds(self, samples: Samples, size: int) -> Bounds:
        """Over all inputs, outputs and samples, with the first `size` vectors."""
        while (is_wanted := ~self._has_bounds(samples.points, size)).any():
            self._record(samples.take(is_wanted), size, None)
        found = [own.bounds for own in self._known(samples.points)]
        return Bounds(
            max(own.measure for own in found),
            max(own.relative for own in found),
            np.array([own.outputs for own in found]).max(axis=0),
        )

    def _lazy_sweep(self, samples: Samples, *, in_blocks: bool) -> Sweep:
        tol = self._goal.threshold
        size = self._space.size
        while True:
            known = [self._judged.get(point.tobytes()) for point in samples.points]
            parts = np.array([_last_parts(judged) for judged in known])
            is_old = self._is_old(samples.points, size)
            bounds = parts.sum(axis=1)
            top = np.argmax(np.where(is_old, -1.0, bounds))
            is_unknown = np.array([judged is None for judged in known])
            is_useful = bounds[top] > tol and parts[top, 0] > parts[top, 1]
            will_do = is_useful and not is_old[top] and not is_unknown.any()
            if will_do and (in_blocks or bounds[top] >= _WEAK * bounds.max()):
                # Lower the old bounds, so that the greedy takes a point that is up to date.
                factors = np.minimum(_WEAK * bounds[top] / (bounds + TINY), 1)
                parts[is_old] *= factors[is_old, None]
                is_old[:] = False
            if not is_old.any():
                return Sweep(parts[:, 0], parts[:, 1], np.ones(len(known)))
            expected = self._expected(known, bounds, is_unknown) if in_blocks else bounds
            order = np.flatnonzero(is_old)[np.argsort(-expected[is_old], kind="stable")]
            if in_blocks and not is_unknown.any():
                order = order[:BLOCK_POINTS]
                if bounds[order[0]] > tol:
                    order = order[expected[order] >= _RIVAL * expected[order[0]]]
            elif bounds.max() > tol and not is_unknown.any():
                order = order[:_BATCH]
            self._record(samples.take(order), size, self._sketch_at(size))

    def _expected(self, known: list[Judged | None], bounds: Array, is_unknown: Mask) -> Array:
        """The order of the bounds now. They fall a little less than the worst one has since."""
        then = [1.0 if own is None else self._worst_at.get(own.size, 1.0) for own in known]
        scales = np.clip(then, TINY, 1 / TINY) ** SHARED_FALL
        return np.where(is_unknown, np.inf, bounds / scales)

    def _doubtful(self, samples: Samples) -> Mask:
        """The estimates of a sweep that the search must not go by."""
        size = self._space.size
        found = self._known(samples.points)
        is_current = ~self._is_old(samples.points, size)
        measures = np.where(is_current, [own.bounds.measure for own in found], -1.0)
        is_estimate = is_current & [own.is_estimate for own in found]
        is_top = np.arange(len(found)) == np.argmax(measures)
        tol = self._goal.threshold
        if measures.max() > tol:
            return np.asarray(is_estimate & is_top & (size >= _CHECK_GROWTH * self._checked_size))
        # The first set to pass is the training set, and shows how far the estimates can be trusted.
        is_first = size != self._passed_size
        if is_first and (is_estimate & is_top).any():  # if it fails, the others need no bounds yet
            return np.asarray(is_top)
        return np.asarray(is_estimate & (is_first | (measures >= _CONTENDER * tol)))

    def _confirm(self, samples: Samples) -> None:
        """Replace estimates by bounds, and give them all up if they cannot be trusted."""
        size = self._space.size
        estimates = np.array([own.bounds.measure for own in self._known(samples.points)])
        self._record(samples, size, None)
        found = self._known(samples.points)
        bounds = np.array([own.bounds.measure for own in found])
        self._checked_size = size
        noticeable = _NOTICEABLE * self._goal.threshold
        widest = _AGREEMENT * np.minimum(bounds, estimates) + noticeable
        agrees = np.all(np.maximum(bounds, estimates) <= widest)
        if not (agrees and max(own.verdict.worst_floor for own in found) <= noticeable):
            self._trusts_estimates = False
            self._sketch = None
            self._outdate(key for key, own in self._judged.items() if own.is_estimate)

    def _sketch_at(self, size: int) -> Sketch | None:
        """None where estimates are not to be used."""
        system = self._space.system
        if not (self._trusts_estimates and size == system.size >= _ESTIMATES_FROM):
            return None
        if self._sketch is None or self._sketch.system is not system:
            self._sketch = Sketch(system)
        return self._sketch

    def _record(self, samples: Samples, size: int, sketch: Sketch | None) -> None:
        """Judge these samples with the first `size` vectors."""
        comm = self._space.comm
        dynamics = self.dynamics if size == self._space.size else self.dynamics.truncate(size)
        first, last = own_share(comm, len(samples.points))
        with together(comm):
            own = [self._judge.at(dynamics, samples.take(k), sketch) for k in range(first, last)]
        found = [judged for part in comm.allgather(own) for judged in part]
        nodes = max(judged.nodes for judged in found)
        if nodes > dynamics.nodes:  # other verdicts of this size are out of date
            self._dynamics = replace(self._dynamics, nodes=nodes)
            self._outdate(key for key, old in self._judged.items() if old.size == size)
            self._record(samples, size, sketch)
            return
        for point, judged in zip(samples.points, found, strict=True):
            self._judged[point.tobytes()] = judged
            self._worst_at[size] = max(self._worst_at.get(size, 0.0), judged.verdict.worst)
        if sketch is not None:
            self._estimated_at.add(size)

    def _outdate(self, keys: Iterable[bytes]) -> None:
        for key in list(keys):
            self._judged[key] = self._judged[key]._replace(size=_OUTDATED)

    def _known(self, points: Array) -> list[Judged]:
        return [self._judged[point.tobytes()] for point in points]

    def _has_bounds(self, points: Array, size: int) -> Mask:
        known = [self._judged.get(point.tobytes()) for point in points]
        return np.array(
            [own is not None and own.size == size and not own.is_estimate for own in known]
        )

    def _is_old(self, points: Array, size: int) -> Mask:
        known = [self._judged.get(point.tobytes()) for point in points]
        return np.array([judged is None or judged.size != size for judged in known])


def _last_parts(judged: Judged | None) -> tuple[float, float]:
    """The estimate and the allowance that were last found for a point."""
    if judged is None:
        return math.inf, 0.0
    return judged.verdict.estimate, judged.verdict.allowance
