"""The weak greedy algorithm (the paper's section 3)."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import islice
from typing import Protocol

import numpy as np

from thermalblock_rb.arrays import Array, Mask
from thermalblock_rb.offline.assembled.samples import Samples, Snapshots, Sweep
from thermalblock_rb.offline.bases.gram_schmidt import Basis
from thermalblock_rb.offline.runtime.progress import Job
from thermalblock_rb.offline.search.floor import Floor
from thermalblock_rb.offline.search.sweeps import Judged, Sweeper, WholeSweeps
from thermalblock_rb.offline.stopping import (
    INTERRUPTED,
    MAX_SIZE,
    MEMORY_LIMIT,
    PLATEAU,
    TOLERANCE,
)

_GIVEN_NOISE = 0.1  # a given vector has norm one, and is left out if less than this is new
# A snapshot is rounded too, so a search at its floor may leave this many times the allowance.
_AT_FLOOR = 10.0
# Where a size was asked for, even a vector that is mostly noise is welcome.
_NOISE_DISCOUNT = 10
# Vectors that extend a space together: enough for products of matrices, and few enough that
# their work space is small and a signal is soon answered.
AT_ONCE = 8
RATIO = "worst bound over its tolerance"  # what a search for output tolerances measures


class SearchSpace(Protocol):
    """All that the greedy knows of a reduced space, steady or transient."""

    basis: Basis
    revisits: bool  # whether a sample can give more than one snapshot

    @property
    def size(self) -> int: ...

    @property
    def grows_in_blocks(self) -> bool:
        """Whether `snapshots` gives several vectors, so that not every size is judged."""

    def evaluate(self, samples: Samples, *, traditional: bool) -> Sweep: ...

    def snapshots(self, sample: Samples) -> Snapshots:
        """Vectors that lower the bound at this sample, the most useful first."""

    def extend(self, snapshots: Snapshots) -> bool:
        """Add what is new in them. Returns whether anything was."""

    def cause_of_floor(self, sample: Samples) -> str:
        """The stop reason that names what the allowance at this sample is mostly made of."""


@dataclass(kw_only=True)
class Greedy:
    """Extends `space` until the relative bound is below `tol` on training and fresh samples."""

    space: SearchSpace
    training: Samples
    draw_fresh: Callable[[], Samples | None]
    tol: float
    max_size: int
    job: Job
    on_vector: Callable[[Array], None]
    has_room: Callable[[int], bool]  # to grow to this size
    traditional: bool = False
    measure: str = "bound"  # what its progress bar calls the figure that must reach `tol`
    sweeper: Sweeper = field(default_factory=WholeSweeps)
    # The largest bound on the training set at each size; infinite where not all was judged.
    history: list[float] = field(default_factory=list)
    _judged_size: int | None = field(default=None, init=False)

    def run(self, label: str, given: Iterator[Array]) -> str:
        """Returns why it stopped. Vectors in `given`, such as POD modes, come before snapshots."""
        space = self.space
        floor = Floor(self.tol)
        unused = np.ones(len(self.training.points), dtype=bool)
        # The limit on vectors says nothing of how long a search for output tolerances will take.
        with self.job.progress.bar(label, None if self.measure == RATIO else self.max_size) as show:
            while True:
                # Equation (6) on the training set
                judged = self.sweeper.for_step(self._evaluate, self.training, unused, self.tol)
                sweep, is_current = self._noted(judged)
                about = " about" if space.grows_in_blocks else ""
                show(space.size, f"{self.measure}{about} {sweep.relative[is_current].max():.1e}")
                if floor.is_reached or not np.any((sweep.relative > self.tol) & unused):
                    self.complete_history()
                    missed, is_hopeful = self._validate(floor)
                    if not is_hopeful.any() or floor.is_final:
                        return self._conclude(missed)
                    self.training = self.training.joined(missed.take(is_hopeful))
                    unused = np.append(unused, np.ones(is_hopeful.sum(), dtype=bool))
                    sweep, is_current = self._sweep_training()
                obstacle = self._obstacle()
                if obstacle is not None:
                    self.complete_history()
                    return obstacle

                wanted = (sweep.relative > self.tol) & unused & is_current
                vector = next(given, None)
                worst = None
                if vector is None:  # the snapshot at mu*
                    worst = floor.worst(sweep, wanted)
                    snapshots = space.snapshots(self.training.take(worst))
                else:
                    snapshots = Snapshots.one(vector, _GIVEN_NOISE)
                if not self.tol:
                    snapshots = snapshots._replace(noises=snapshots.noises / _NOISE_DISCOUNT)
                has_grown = self.extend(snapshots)
                if worst is not None:
                    unused[worst] = has_grown and space.revisits
                floor.note_step(sweep, wanted, has_grown=has_grown)

    def start_with(self, vector: Array, noise: float) -> None:
        """Extend by a vector that the space should hold anyway, if it is new and there is room."""
        if self.space.size < self.max_size:
            self._sweep_for_history()
            self.extend(Snapshots.one(vector, noise))

    def extend(self, snapshots: Snapshots) -> bool:
        """Extend the space while there is room, and hand on its new basis vectors."""
        space = self.space
        size = space.size
        for start in range(0, len(snapshots.vectors), AT_ONCE):
            if start and self._obstacle() is not None:
                break
            known = space.basis.size
            room = min(AT_ONCE, self.max_size - space.size)
            space.extend(snapshots.take(slice(start, start + room)))
            for vector in space.basis.vectors[known:]:
                self.on_vector(vector)
        return space.size > size

    def complete_history(self) -> None:
        """Make the history end with the present size, judged on the whole training set."""
        if self._judged_size != self.space.size:
            self._sweep_training()

    def stall_reason(self) -> str:
        """What keeps the largest bound up, once more vectors do not help."""
        sweep = self.space.evaluate(self.training, traditional=False)
        worst = int(np.argmax(sweep.relative))
        is_at_floor = sweep.estimate[worst] <= _AT_FLOOR * sweep.allowance[worst]
        if is_at_floor or self.traditional:  # the traditional estimate has a floor of its own
            return self.space.cause_of_floor(self.training.take(worst))
        return PLATEAU

    def replay(self, vectors: Iterator[Array]) -> None:
        """Extend by the vectors of an earlier run."""
        while piece := list(islice(vectors, AT_ONCE if self.space.grows_in_blocks else 1)):
            self._sweep_for_history()
            self.space.extend(Snapshots(np.array(piece), np.full(len(piece), _GIVEN_NOISE)))

    def _obstacle(self) -> str | None:
        """The stop reason if no further step can be taken."""
        if self.space.size >= self.max_size:
            return MAX_SIZE
        if self.job.interrupted():
            return INTERRUPTED
        step = AT_ONCE if self.space.grows_in_blocks else 1
        if not self.has_room(self.space.size + step):
            return MEMORY_LIMIT
        return None

    def _evaluate(self, samples: Samples) -> Sweep:
        return self.space.evaluate(samples, traditional=self.traditional)

    def _sweep_training(self) -> Judged:
        return self._noted(self.sweeper.whole(self._evaluate, self.training))

    def _sweep_for_history(self) -> None:
        if self.sweeper.is_cheap(self.training):
            self._sweep_training()

    def _noted(self, judged: Judged) -> Judged:
        size = self.space.size
        if judged.is_current.all():
            self.history += [math.inf] * (size - len(self.history))
            self.history[size:] = [float(judged.sweep.relative.max())]
            self._judged_size = size
        return judged

    def _validate(self, floor: Floor) -> tuple[Samples, Mask]:
        """The fresh samples that miss the tolerance, and which of them more vectors would help."""
        fresh = self.draw_fresh()
        if fresh is None:
            return self.training.take(slice(0)), np.zeros(0, dtype=bool)
        sweep = self._evaluate(fresh)
        is_missed = sweep.relative > self.tol
        return fresh.take(is_missed), floor.can_improve(sweep)[is_missed]

    def _conclude(self, missed: Samples) -> str:
        if not len(missed.points) and self.history[-1] <= self.tol:
            return TOLERANCE
        self.training = self.training.joined(missed)  # so the history ends with the worst known
        self._sweep_training()
        return self.stall_reason()
