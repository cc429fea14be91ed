"""A steady search whose aim is a bound on each output, in that output's own unit."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from thermalblock_rb.arrays import Array
from thermalblock_rb.offline.assembled.samples import Samples, Snapshots, Sweep, shared_out
from thermalblock_rb.offline.runtime.progress import Progress
from thermalblock_rb.offline.search.greedy import Greedy
from thermalblock_rb.offline.stopping import MAX_SIZE
from thermalblock_rb.online.models.solver import SteadySolver
from thermalblock_rb.parallel.collective import Comm

_NEARLY = 0.25  # an output with this share of the worst one's excess is served in the same step


class Factor(NamedTuple):
    """A residual that an output's bound is proportional to: the solution's, or its dual's."""

    search: Greedy  # of that problem
    sample_at: Callable[[Array], Samples]  # the one sample of a point, as a row


class _Need(NamedTuple):
    """A factor that a snapshot at this sample would lower."""

    search: Greedy
    sample: Samples
    relative: float  # the bound of its own problem there


class OutputSpaces:
    """The primal space and the dual ones, as one space for the greedy.

    Its measure of a sample is the largest ratio of an output's bound to its tolerance. A step
    extends whichever factor of the worst output's bound is further from its exact solution, which
    keeps the two in balance. An output that neither can help is given up, so that it does not
    keep the others from their tolerances.

    Args:
        comm: The ranks, which share the sweeps.
        tols: For each output; infinite where it has none.
        factors: For each output, the primal one first.
        solver: Gives the online bounds on the spaces as they are now.
        progress: Counts the time of the sweeps.
    """

    revisits = True
    grows_in_blocks = False

    def __init__(
        self,
        comm: Comm,
        tols: Array,
        factors: Sequence[Sequence[Factor]],
        solver: Callable[[], SteadySolver],
        progress: Progress,
    ) -> None:
        self._comm = comm
        self._tols = tols.copy()
        self._factors = factors
        self._solver = solver
        self._progress = progress
        self._searches = list({id(f.search): f.search for own in factors for f in own}.values())
        self._primal = factors[0][0].search
        self._extended = self._primal  # the one that the last snapshot is for
        self.basis = self._primal.space.basis
        self.given_up: list[str] = []  # the stop reason of each output that was given up
        self.largest_seen = np.zeros(len(tols))  # of each output's bounds, with these spaces
        self._seen_at_size = self.size

    @property
    def size(self) -> int:
        return sum(search.space.size for search in self._searches)

    def state(self) -> int:
        """Grows whenever the measure of a sample may have changed."""
        return self.size + len(self.given_up)

    def bounds(self, points: Array) -> Array:
        """[output, point]: the bounds that the model would give."""
        solver = self._solver()
        count = len(solver.outputs)

        def work(rows: slice) -> list[Array]:
            return list(solver.answers(points[rows])[-count:])

        with self._progress.stage("training sweeps"):
            bounds = shared_out(self._comm, len(points), count, work)
        if self._seen_at_size != self.size:
            self._seen_at_size = self.size
            self.largest_seen = np.zeros(count)
        self.largest_seen = np.maximum(self.largest_seen, bounds.max(axis=1))
        return bounds

    def evaluate(self, samples: Samples, *, traditional: bool) -> Sweep:
        excess = self.excess(samples.points)
        return Sweep(excess, np.zeros_like(excess), np.ones_like(excess))

    def excess(self, points: Array) -> Array:
        """At each point, the largest ratio of a bound to its tolerance."""
        return np.asarray((self.bounds(points) / self._tols[:, None]).max(axis=0))

    def snapshots(self, sample: Samples) -> Snapshots:
        """For the worst output. The duals of others that are nearly as bad get theirs at once."""
        point = sample.points
        ratios = self.bounds(point[None])[:, 0] / self._tols
        needs: dict[int, _Need | None] = {}  # of each factor, by its id
        chosen: dict[int, _Need] = {}  # at most one for each search
        enough = 1.0
        for k in np.argsort(-ratios, kind="stable"):
            if not ratios[k] > enough:
                break
            weakest = self._weakest(self._factors[k], point, needs)
            if weakest is None:
                self.given_up.append(self._obstacle(self._factors[k], point))
                self._tols[k] = math.inf
                continue
            if not chosen:
                enough = max(_NEARLY * ratios[k], 1.0)
            chosen.setdefault(id(weakest.search), weakest)
            if weakest.search is self._primal:  # its vector lowers the others' bounds too
                break
        if not chosen:
            return Snapshots(self.basis.vectors[:0], np.zeros(0))
        first, *others = chosen.values()
        for need in others:
            need.search.extend(need.search.space.snapshots(need.sample))
        self._extended = first.search
        return first.search.space.snapshots(first.sample)

    def extend(self, snapshots: Snapshots) -> bool:
        return self._extended.extend(snapshots)

    def cause_of_floor(self, sample: Samples) -> str:
        worst = int(np.argmax(self.bounds(sample.points[None])[:, 0] / self._tols))
        return self._obstacle(self._factors[worst], sample.points)

    def _weakest(
        self, factors: Sequence[Factor], point: Array, known: dict[int, _Need | None]
    ) -> _Need | None:
        """The factor with the largest relative bound, of those that a vector would lower."""
        needs = []
        for factor in factors:
            if id(factor) not in known:
                known[id(factor)] = _need_of(factor, point)
            needs.append(known[id(factor)])
        return max(filter(None, needs), key=lambda need: need.relative, default=None)

    def _obstacle(self, factors: Sequence[Factor], point: Array) -> str:
        """The stop reason of an output whose bound no further vector lowers."""
        if any(search.space.size >= search.max_size for search, _ in factors):
            return MAX_SIZE
        search, sample_at = factors[0]
        return search.space.cause_of_floor(sample_at(point[None]).take(0))


def _need_of(factor: Factor, point: Array) -> _Need | None:
    """None if its space is full, or is as exact at this point as it can be."""
    search, sample_at = factor
    if search.space.size >= search.max_size:
        return None
    sample = sample_at(point[None])
    sweep = search.space.evaluate(sample, traditional=False)
    if not sweep.is_above_floor[0]:
        return None
    return _Need(search, sample.take(0), float(sweep.relative[0]))
