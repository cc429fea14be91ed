"""Least squares in the unit cube, from several starts."""

from typing import NamedTuple, Protocol

import numpy as np
from scipy.optimize import least_squares, lsq_linear

from thermalblock_rb.arrays import Array

_EVALUATIONS = 100  # from each start,
_FURTHER_EVALUATIONS = 2000  # and for the best minimum, if it has not converged
_POLISHING_STEPS = 8
# SciPy's tolerances. They are near round-off, as the outputs' bounds may be.
_TOLERANCE = 1e-14
_STEP_TOLERANCE = 1e-15


class Residual(Protocol):
    """A vector function on the unit cube, whose norm is to be made small."""

    def __call__(self, t: Array) -> Array: ...

    def jacobian(self, t: Array) -> Array: ...

    def noise(self, t: Array) -> float:
        """A norm that is as good as zero."""


class Minimum(NamedTuple):
    t: Array
    norm: float
    converged: bool


def find_minima(residual: Residual, starts: Array) -> list[Minimum]:
    """A local minimum from each row of `starts`, the lowest first."""
    minima = [_descend(residual, t, _EVALUATIONS) for t in starts]
    minima.sort(key=lambda minimum: minimum.norm)
    if not minima[0].converged:
        minima[0] = _descend(residual, minima[0].t, _FURTHER_EVALUATIONS)
    return minima


def _descend(residual: Residual, start: Array, evaluations: int) -> Minimum:
    found = least_squares(
        residual,
        start,
        residual.jacobian,
        bounds=(0, 1),
        ftol=_TOLERANCE,
        xtol=_TOLERANCE,
        gtol=_TOLERANCE,
        max_nfev=evaluations,
    )
    t, norm = _polished(residual, found.x, found.fun)
    return Minimum(t, norm, converged=bool(found.status > 0 or norm <= residual.noise(t)))


def _polished(residual: Residual, t: Array, value: Array) -> tuple[Array, float]:
    """The point and the norm after bounded Gauss-Newton steps, for as long as those help.

    They reach the edges and the last digits. `least_squares` stays strictly inside the cube, and
    its gradient test stops it early on weak parameters.
    """
    for _ in range(_POLISHING_STEPS):
        norm = np.linalg.norm(value)
        if norm == 0:
            break
        step = lsq_linear(residual.jacobian(t), -value, (-t, 1 - t), "bvls", tol=_STEP_TOLERANCE).x
        trial = np.clip(t + step, 0, 1)
        trial_value = residual(trial)
        if not np.linalg.norm(trial_value) < norm:
            break
        t = trial
        value = trial_value
    return t, float(np.linalg.norm(value))
