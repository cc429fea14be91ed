"""The weak greedy algorithm (the paper's section 3)."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from thermalblock_rb.arrays import Array, Mask
from thermalblock_rb.offline.progress import Progress
from thermalblock_rb.offline.samples import Samples, Sweep, relative, sweep
from thermalblock_rb.offline.space import ReducedSpace

TOLERANCE = "tolerance"
MAX_SIZE = "max_size"
ROUND_OFF = "stagnation at round-off"
INTERRUPTED = "interrupted"

# Steps without gain before the search gives up; more where a size was asked for, not a tolerance.
_PATIENCE, _PATIENCE_FOR_SIZE = 3, 10


@dataclass
class Greedy:
    """Extends `space` until the relative bound is below `tol` on training and fresh samples."""

    space: ReducedSpace
    training: Samples
    draw_fresh: Callable[[], Samples | None]
    tol: float
    max_size: int
    progress: Progress
    interrupted: Callable[[], bool]
    on_vector: Callable[[Array], None]
    traditional: bool = False
    history: list[float] = field(default_factory=list)

    def run(self, label: str, given: Iterator[Array]) -> str:
        """Returns why it stopped. Vectors in `given`, such as POD modes, come before snapshots."""
        space = self.space
        spent = np.zeros(len(self.training.points), dtype=bool)
        patience = _PATIENCE if self.tol else _PATIENCE_FOR_SIZE
        idle, best = 0, np.inf
        with self.progress.bar(label, self.max_size) as show:
            while True:
                result = self._sweep_training()
                show(space.size, f"bound {self.history[-1]:.1e}")
                if idle >= patience or not np.any((result.relative > self.tol) & ~spent):
                    failed, reached = self._validate(narrow_misses=idle < patience)
                    if failed is None or idle >= 3 * patience:
                        return TOLERANCE if reached and self.history[-1] <= self.tol else ROUND_OFF
                    self.training = self.training.joined(failed)
                    spent = np.append(spent, np.zeros(len(failed.points), dtype=bool))
                    result = self._sweep_training()
                if space.size >= self.max_size:
                    return MAX_SIZE
                if self.interrupted():
                    return INTERRUPTED

                wanted = (result.relative > self.tol) & ~spent
                above_floor = wanted & (result.estimate > result.allowance)
                if (vector := next(given, None)) is not None:
                    noise = 0.1
                else:
                    i = _worst(result, above_floor if above_floor.any() else wanted)
                    spent[i] = True
                    vector, noise = space.snapshot(space.system(), self.training, i)
                if grown := space.extend(vector, noise if self.tol else noise / 10):
                    self.on_vector(space.basis.vectors[-1])
                # At the floor a vector counts as gain only while the estimate falls and matters.
                level = float(relative(result.estimate, result.norm)[wanted].max(initial=0.0))
                matters = not self.tol or np.any(
                    wanted & (result.estimate > 0.03 * result.allowance)
                )
                gained = above_floor.any() or (matters and level < best / 2)
                idle = 0 if grown and gained else idle + 1
                best = level if idle == 0 else best

    def _sweep_training(self) -> Sweep:
        result = self._sweep(self.training)
        self.history[self.space.size :] = [float(result.relative.max())]
        return result

    def replay(self, vectors: Iterator[Array]) -> None:
        """Extend by the vectors of an earlier run."""
        for vector in vectors:
            self._sweep_training()
            self.space.extend(vector, 0.1)

    def _sweep(self, samples: Samples) -> Sweep:
        with self.progress.stage("training sweeps"):
            return sweep(
                self.space.comm, self.space.system(), samples, traditional=self.traditional
            )

    def _validate(self, *, narrow_misses: bool) -> tuple[Samples | None, bool]:
        """The fresh samples that more vectors would help, and whether all meet the tolerance."""
        if (fresh := self.draw_fresh()) is None:
            return None, True
        result = self._sweep(fresh)
        missed = result.relative > self.tol
        # A sample that misses narrowly may get there even though its allowance dominates.
        reachable = narrow_misses & (relative(result.allowance, result.norm) < self.tol)
        failed = missed & ((result.estimate > result.allowance) | reachable)
        return fresh.take(failed) if failed.any() else None, not missed.any()


def _worst(result: Sweep, candidates: Mask) -> int:
    """The first candidate that ties with the largest relative estimate, up to rounding.

    Symmetric parameters tie exactly, and rounding differs with the number of ranks.
    """
    norm = result.norm
    if np.any(candidates & (norm == 0)):  # nothing to be relative to yet
        candidates, norm = candidates & (norm == 0), np.ones_like(norm)
    values = np.where(candidates, relative(result.estimate, norm), -1.0)
    top = int(np.argmax(values))
    margin = min(1e-6 * values[top] + 0.1 * result.allowance[top] / norm[top], 0.1 * values[top])
    return int(np.argmax(values >= values[top] - margin))
