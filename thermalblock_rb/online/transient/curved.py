"""Loads that are curved between two rows, although the series are straight.

A run and its bounds take each load as linear between its rows. That is the user's history only
if the load is linear in the series, which a squared current or a product of two series is not.
"""

import math
import warnings
from typing import NamedTuple

import numpy as np

from thermalblock_rb.arrays import UNIT, Array, Indices, Mask
from thermalblock_rb.errors import CurvedLoadWarning, InputError
from thermalblock_rb.online.parameters.coefficients import Coefficients
from thermalblock_rb.online.parameters.expression import (
    Expression,
    degree,
    evaluate,
    names_in,
    to_text,
)
from thermalblock_rb.online.transient.dynamics import Dynamics
from thermalblock_rb.online.transient.history import History, read_history

TOLERANCE = 1e-6  # of a load's range
MAX_ROWS = 4_000_000
_SAMPLES = 2**16  # of a load in all intervals together, within the limits below
_FEWEST, _MOST = 3, 200  # samples in one interval
_GOLDEN = (5**0.5 - 1) / 2  # spreads them so that no periodic load has a node at each
_ROUNDING = 64 * UNIT
_SPARE = 1.05  # in the number of substeps that the warning proposes


class _Bend(NamedTuple):
    load: Expression
    gaps: Array  # [interval]: from the straight line, relative to the load's range; sampled


def follow_curves(
    history: History, dynamics: Dynamics, coefficients: Coefficients, substeps: int
) -> tuple[History, Indices | slice]:
    """Cuts each interval with a curved load into `substeps`, and warns of the curvature left.

    Returns the finer history, and the places of the given rows in it.
    """
    if isinstance(substeps, bool) or not isinstance(substeps, int | np.integer) or substeps < 1:
        raise InputError(f"substeps must be a whole number of at least 1, not {substeps!r:.60}")
    rows: Indices | slice = slice(None)
    bends = _bends(history, dynamics, coefficients)
    if not bends:
        return history, rows
    is_curved = np.any([bend.gaps > TOLERANCE for bend in bends], axis=0)
    most = max(1 + (MAX_ROWS - len(history.times)) // int(is_curved.sum()), 1)
    if substeps > most:
        raise InputError(
            f"{substeps:,} substeps would make too many rows, since a run may be cut into at most "
            f"{MAX_ROWS:,}: ask for {most:,} or fewer"
        )
    if substeps > 1:
        times, points, rows = _subdivided(history, is_curved, int(substeps))
        history = read_history(dynamics, coefficients, times, coefficients.space.named(points))
        bends = _bends(history, dynamics, coefficients)
    if bends:
        worst = max(bends, key=lambda bend: bend.gaps.max())
        message = _describe(worst, history.times, substeps, most)
        warnings.warn(message, CurvedLoadWarning, stacklevel=4)
    return history, rows


def _bends(history: History, dynamics: Dynamics, coefficients: Coefficients) -> list[_Bend]:
    """The loads and Dirichlet values that leave their straight lines by more than the tolerance."""
    series = coefficients.space.named(history.points)
    varying = [name for name, values in series.items() if np.any(values != values[0])]
    places = [*dynamics.thetas, *dynamics.liftings]
    loads = dict.fromkeys(coefficients.expressions[places[k]] for k in dynamics.bundles())
    bends = [
        _Bend(load, _gaps(load, series) * (np.diff(history.times) > 0))
        for load in loads
        if degree(load, varying) > 1
    ]
    return [bend for bend in bends if bend.gaps.max() > TOLERANCE]


def _gaps(load: Expression, series: dict[str, Array]) -> Array:
    series = {name: series[name] for name in names_in(load)}
    at_rows = np.asarray(evaluate(load, series))
    low, high, gaps = at_rows.min(), at_rows.max(), np.zeros(len(at_rows) - 1)
    count = min(max(_SAMPLES // len(gaps), _FEWEST), _MOST)
    for share in (0.5 + _GOLDEN * np.arange(count)) % 1:
        along = {name: _along(values, share) for name, values in series.items()}
        between = np.asarray(evaluate(load, along))
        # Where a load is not defined between two rows, it is as far from a line as can be.
        is_finite = np.isfinite(between)
        gap = np.where(is_finite, abs(between - _along(at_rows, share)), np.inf)
        gaps = np.maximum(gaps, gap)
        low = between.min(initial=low, where=is_finite)
        high = between.max(initial=high, where=is_finite)
    gaps[gaps <= _ROUNDING * max(abs(low), abs(high))] = 0.0
    return np.minimum(gaps / ((high - low) or 1.0), 1.0)


def _along(values: Array, share: float) -> Array:
    return values[:-1] + share * np.diff(values)


def _subdivided(history: History, is_curved: Mask, substeps: int) -> tuple[Array, Array, Indices]:
    """Times and points with the series linear on the new rows, and the places of the old ones."""
    times, points = history.times, history.points
    counts = np.append(np.where(is_curved, substeps, 1), 1)
    rows = np.cumsum(counts) - counts
    start = np.repeat(np.arange(len(times)), counts)
    end = np.minimum(start + 1, len(times) - 1)
    lengths = times[end] - times[start]
    finer = times[start] + (np.arange(len(start)) - rows[start]) / counts[start] * lengths
    finer = np.minimum(finer, times[end])
    # From the times as they were rounded, so that each new row lies on the line.
    shares = (finer - times[start]) / np.where(lengths > 0, lengths, 1.0)
    between = points[start] + shares[:, None] * (points[end] - points[start])
    return finer, between.clip(points.min(axis=0), points.max(axis=0)), rows


def _describe(bend: _Bend, times: Array, substeps: int, most: int) -> str:
    k = int(bend.gaps.argmax())
    gap = float(bend.gaps[k])
    # A smooth curve's gap falls with the square of the step.
    enough = math.ceil(_SPARE * substeps * (gap / TOLERANCE) ** 0.5)
    mend = f"To follow the series, add rows or give substeps={enough} (--substeps {enough})"
    if enough > most:
        left = 100 * gap * (substeps / most) ** 2
        mend = f"The most that fit, substeps={most} (--substeps {most}), leave about {left:.2g}%"
    return (
        f"the load {to_text(bend.load):.200} is not linear in its series, but the results and "
        f"their bounds are for a load that is linear between rows. From t = {times[k]:.12g} to "
        f"{times[k + 1]:.12g} the two differ by about {100 * gap:.3g}% of the load's range. {mend}"
    )
