"""A steady search whose aim is a bound on each output, in that output's own unit."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from thermalblock_rb.arrays import Array
from thermalblock_rb.offline.assembled.samples import Samples, Sweep, shared_out
from thermalblock_rb.offline.runtime.progress import Progress
from thermalblock_rb.offline.search.greedy import Greedy
from thermalblock_rb.offline.stopping import MAX_SIZE
from thermalblock_rb.online.models.solver import SteadySolver
from thermalblock_rb.parallel.collective import Comm


class Factor(NamedTuple):
    """A residual that an output's bound is proportional to: the solution's, or its dual's."""

    search: Greedy  # of that problem
    sample_at: Callable[[Array], Samples]  # the one sample of a point, as a row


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
        self._extended = factors[0][0].search  # the one that the last snapshot is for
        self.basis = self._extended.space.basis
        self.given_up: list[str] = []  # the stop reason of each output that was given up

    @property
    def size(self) -> int:
        return sum(search.space.size for search in self._searches)

    def bounds(self, points: Array) -> Array:
        """[output, point]: the bounds that the model would give."""
        solver = self._solver()
        count = len(solver.outputs)

        def work(rows: slice) -> list[Array]:
            return list(solver.answers(points[rows])[-count:])

        with self._progress.stage("training sweeps"):
            return shared_out(self._comm, len(points), count, work)

    def evaluate(self, samples: Samples, *, traditional: bool) -> Sweep:
        excess = self.excess(samples.points)
        return Sweep(excess, np.zeros_like(excess), np.ones_like(excess))

    def excess(self, points: Array) -> Array:
        """At each point, the largest ratio of a bound to its tolerance."""
        return np.asarray((self.bounds(points) / self._tols[:, None]).max(axis=0))

    def snapshot(self, sample: Samples) -> tuple[Array, float]:
        ratios = self.bounds(sample.points[None])[:, 0] / self._tols
        for k in np.argsort(-ratios, kind="stable")[: np.sum(ratios > 1)]:
            chosen = self._weakest(self._factors[k], sample.points)
            if chosen is not None:
                self._extended, own = chosen
                return self._extended.space.snapshot(own)
            self.given_up.append(self._obstacle(self._factors[k], sample.points))
            self._tols[k] = math.inf
        return np.zeros(self.basis.vectors.shape[1]), 0.0

    def extend(self, vector: Array, noise: float) -> bool:
        return self._extended.extend(vector, noise)

    def cause_of_floor(self, sample: Samples) -> str:
        worst = int(np.argmax(self.bounds(sample.points[None])[:, 0] / self._tols))
        return self._obstacle(self._factors[worst], sample.points)

    def _weakest(self, factors: Sequence[Factor], point: Array) -> tuple[Greedy, Samples] | None:
        """The factor with the largest relative bound, of those that a vector would lower."""
        chosen = None
        largest = 0.0
        for search, sample_at in factors:
            if search.space.size >= search.max_size:
                continue
            sample = sample_at(point[None])
            sweep = search.space.evaluate(sample, traditional=False)
            if sweep.is_above_floor[0] and sweep.relative[0] > largest:
                chosen = search, sample.take(0)
                largest = sweep.relative[0]
        return chosen

    def _obstacle(self, factors: Sequence[Factor], point: Array) -> str:
        """The stop reason of an output whose bound no further vector lowers."""
        if any(search.space.size >= search.max_size for search, _ in factors):
            return MAX_SIZE
        search, sample_at = factors[0]
        return search.space.cause_of_floor(sample_at(point[None]).take(0))
