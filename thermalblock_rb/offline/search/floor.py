"""How the greedy search behaves where its estimates come down to the allowance."""

import numpy as np

from thermalblock_rb.arrays import Mask, relative
from thermalblock_rb.offline.assembled.samples import Sweep

# Steps without gain before the search gives up; more where a size was asked for, not a tolerance.
_PATIENCE = 3
_PATIENCE_FOR_SIZE = 10
_FINAL_PATIENCE = 3  # times that, before it also stops trying fresh samples
_NEGLIGIBLE = 0.03  # an estimate below this share of its allowance no longer moves the bound
# Estimates tie if they differ by less than this share of the largest,
_TIE = 1e-6
_TIE_AT_FLOOR = 0.1  # plus this share of its allowance,
_WIDEST_TIE = 0.1  # but never by more than this share of the largest.


class Floor:
    """Counts the steps that have gained nothing, and picks the next sample."""

    def __init__(self, tol: float) -> None:
        self._tol = tol
        self._patience = _PATIENCE if tol else _PATIENCE_FOR_SIZE
        self._idle = 0
        self._best = np.inf

    @property
    def is_reached(self) -> bool:
        return self._idle >= self._patience

    @property
    def is_final(self) -> bool:
        """Fresh samples have had their chance as well."""
        return self._idle >= _FINAL_PATIENCE * self._patience

    def worst(self, sweep: Sweep, wanted: Mask) -> int:
        """The first wanted sample that ties with the largest relative estimate, up to rounding.

        Symmetric parameters tie exactly, and rounding differs with the number of ranks.
        """
        norm = sweep.norm
        if np.any(wanted & sweep.is_above_floor):
            wanted = wanted & sweep.is_above_floor
        if np.any(wanted & (norm == 0)):  # nothing to be relative to yet
            wanted = wanted & (norm == 0)
            norm = np.ones_like(norm)
        values = np.where(wanted, relative(sweep.estimate, norm), -1.0)
        top = int(np.argmax(values))
        rounding = _TIE * values[top] + _TIE_AT_FLOOR * sweep.allowance[top] / norm[top]
        margin = min(rounding, _WIDEST_TIE * values[top])
        return int(np.argmax(values >= values[top] - margin))

    def can_improve(self, sweep: Sweep) -> Mask:
        """A sample that misses narrowly may get there even though its allowance dominates."""
        is_near = relative(sweep.allowance, sweep.norm) < self._tol
        return sweep.is_above_floor | (is_near & (not self.is_reached))

    def note_step(self, sweep: Sweep, wanted: Mask, *, has_grown: bool) -> None:
        """At the floor a vector counts as gain only while the estimate falls and matters."""
        level = float(relative(sweep.estimate, sweep.norm)[wanted].max(initial=0.0))
        matters = not self._tol or np.any(wanted & (sweep.estimate > _NEGLIGIBLE * sweep.allowance))
        gained = np.any(wanted & sweep.is_above_floor) or (matters and level < self._best / 2)
        if has_grown and gained:
            self._idle = 0
            self._best = level
        else:
            self._idle += 1
