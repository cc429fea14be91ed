"""Setting up a greedy search, with its checkpoints and its guard of the memory."""

from typing import NamedTuple, Protocol

import numpy as np

from thermalblock_rb.arrays import Array
from thermalblock_rb.offline.assembled.samples import Samples
from thermalblock_rb.offline.reductors.settings import Journal
from thermalblock_rb.offline.runtime.memory import free_addresses, work_vectors
from thermalblock_rb.offline.runtime.progress import Job
from thermalblock_rb.offline.search.greedy import Greedy, SearchSpace
from thermalblock_rb.offline.search.sweeps import Sweeper, WholeSweeps
from thermalblock_rb.offline.truth.model import Truth
from thermalblock_rb.parallel.collective import anywhere

_GROWTH = 1.25  # of a basis's storage when it is copied
_BYTES = 8  # of one entry


class Sampling(Protocol):
    """Turns points into the samples of one problem, as the methods of `Sampler` do."""

    def __call__(self, points: Array, *, strict: bool) -> Samples: ...


class Target(NamedTuple):
    """What one search must reach, and where."""

    tol: float
    max_size: int
    training: Array
    validation: int  # the number of fresh random points that must pass too
    traditional: bool = False  # whether the traditional estimate drives it


class Searches:
    """The searches of one build. They draw their fresh points from one generator, in turn."""

    def __init__(
        self, truth: Truth, job: Job, journal: Journal | None, random: np.random.Generator
    ) -> None:
        self._truth = truth
        self._job = job
        self._journal = journal
        self._random = random

    def greedy(
        self,
        name: str,
        space: SearchSpace,
        sampling: Sampling,
        target: Target,
        sweeper: Sweeper | None = None,
    ) -> Greedy:
        """A greedy whose space already has the vectors that the journal holds under `name`."""
        problem = self._truth.problem
        journal = self._journal

        def draw_fresh() -> Samples | None:
            points = problem.parameters.random(target.validation, self._random)
            return sampling(points, strict=False) if len(points) else None

        def record(vector: Array) -> None:
            if journal is not None:
                with self._job.progress.stage("checkpoints"):
                    journal.record(name, problem.to_user(vector))

        greedy = Greedy(
            space=space,
            training=sampling(target.training, strict=True),
            draw_fresh=draw_fresh,
            tol=target.tol,
            max_size=target.max_size,
            job=self._job,
            on_vector=record,
            has_room=self._has_room,
            traditional=target.traditional,
            sweeper=sweeper or WholeSweeps(),
        )
        if journal is not None:
            greedy.replay(map(problem.from_user, journal.restored(name)))
        return greedy

    def _has_room(self, size: int) -> bool:
        """Under `ulimit -v` the bases grow by copying, so the largest must fit once more."""
        problem = self._truth.problem
        terms = len(problem.terms)
        if problem.capacity is not None:
            terms += len(problem.capacity.terms)
        vectors = _GROWTH * (size + 1 + len(problem.theta_g)) * (terms + 1) + work_vectors(terms)
        needed = _BYTES * problem.layout.size * vectors + self._truth.solver.primal.pending_bytes()
        return not anywhere(problem.comm, needed > free_addresses())
