"""Loads that are curved between two rows, although the series are straight.

A run and its bounds take each load as linear between its rows. That is the user's history only
if the load is linear in the series, which a squared current or a product of two series is not.
"""

import math
from typing import NamedTuple

import numpy as np

from thermalblock_rb.arrays import UNIT, Array, Indices, Mask
from thermalblock_rb.errors import CurvedLoadWarning, InputError
from thermalblock_rb.online.caller import warn_caller
from thermalblock_rb.online.histories.history import History, TimeDependence, read_history
from thermalblock_rb.online.parameters.coefficients import Coefficients
from thermalblock_rb.online.parameters.expression import (
    Expression,
    degree,
    evaluate,
    names_in,
    to_text,
)

TOLERANCE = 1e-6  # a gap below this share of the load's range counts as straight
MAX_ROWS = 4_000_000  # of a run with its substeps
_SAMPLES = 2**16  # of a load in all intervals together, within these limits for one interval:
_FEWEST_SAMPLES = 3
_MOST_SAMPLES = 200
_GOLDEN = (5**0.5 - 1) / 2  # spreads them so that no periodic load has a node at each
_ROUNDING = 64 * UNIT  # a gap below this share of the load's size is only rounding
_SPARE = 1.05  # a margin in the number of substeps that the warning proposes


class _CurvedLoad(NamedTuple):
    load: Expression
    gaps: Array  # [interval]: from the straight line, relative to the load's range; sampled


def follow_curves(
    history: History, model: TimeDependence, coefficients: Coefficients, substeps: int
) -> tuple[History, Indices | slice]:
    """Cut each interval with a curved load into `substeps`, and warn of the curvature left.

    Returns the finer history, and the places of the given rows in it.
    """
    if isinstance(substeps, bool) or not isinstance(substeps, int | np.integer) or substeps < 1:
        raise InputError(f"substeps must be a whole number of at least 1, not {substeps!r:.60}")
    rows: Indices | slice = slice(None)
    curved = _curved_loads(history, model, coefficients)
    if not curved:
        return history, rows
    is_curved = np.any([load.gaps > TOLERANCE for load in curved], axis=0)
    most = max(1 + (MAX_ROWS - len(history.times)) // int(is_curved.sum()), 1)
    if substeps > most:
        raise InputError(
            f"{substeps:,} substeps would make too many rows, since a run may be cut into at most "
            f"{MAX_ROWS:,}: ask for {most:,} or fewer"
        )
    if substeps > 1:
        times, points, rows = _subdivided(history, is_curved, int(substeps))
        series = coefficients.space.named_columns(points)
        history = read_history(model, coefficients, times, series)
        curved = _curved_loads(history, model, coefficients)
    if curved:
        worst = max(curved, key=lambda load: load.gaps.max())
        warn_caller(_describe(worst, history.times, substeps, most), CurvedLoadWarning)
    return history, rows


def _curved_loads(
    history: History, model: TimeDependence, coefficients: Coefficients
) -> list[_CurvedLoad]:
    """The loads and Dirichlet values that leave their straight lines by more than the tolerance."""
    series = coefficients.space.named_columns(history.points)
    varying = [name for name, values in series.items() if np.any(values != values[0])]
    curved = []
    for load in dict.fromkeys(coefficients.expressions[k] for k in model.signal_places()):
        if degree(load, varying) > 1:
            is_jump = np.diff(history.times) == 0
            gaps = np.where(is_jump, 0.0, _gaps(load, series))
            if gaps.max() > TOLERANCE:
                curved.append(_CurvedLoad(load, gaps))
    return curved


def _gaps(load: Expression, series: dict[str, Array]) -> Array:
    """[interval]: the largest sampled distance from the straight line, over the load's range."""
    series = {name: series[name] for name in names_in(load)}
    at_rows = np.asarray(evaluate(load, series))
    low = at_rows.min()
    high = at_rows.max()
    gaps = np.zeros(len(at_rows) - 1)
    count = min(max(_SAMPLES // len(gaps), _FEWEST_SAMPLES), _MOST_SAMPLES)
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
    span = high - low if high > low else 1.0
    return np.minimum(gaps / span, 1.0)


def _along(values: Array, share: float) -> Array:
    """The straight line through the values, at this share of each interval."""
    return values[:-1] + share * np.diff(values)


def _subdivided(history: History, is_curved: Mask, substeps: int) -> tuple[Array, Array, Indices]:
    """Times and points with the series linear on the new rows, and the places of the old ones."""
    times = history.times
    points = history.points
    counts = np.append(np.where(is_curved, substeps, 1), 1)  # of the new rows for each old one
    rows = np.cumsum(counts) - counts
    # For each new row, the old rows on either side.
    start = np.repeat(np.arange(len(times)), counts)
    end = np.minimum(start + 1, len(times) - 1)
    lengths = times[end] - times[start]
    finer = times[start] + (np.arange(len(start)) - rows[start]) / counts[start] * lengths
    finer = np.minimum(finer, times[end])
    # From the times as they were rounded, so that each new row lies on the line.
    shares = (finer - times[start]) / np.where(lengths > 0, lengths, 1.0)
    between = points[start] + shares[:, None] * (points[end] - points[start])
    return finer, between.clip(points.min(axis=0), points.max(axis=0)), rows


def _describe(curved: _CurvedLoad, times: Array, substeps: int, most: int) -> str:
    k = int(curved.gaps.argmax())
    gap = float(curved.gaps[k])
    # A smooth curve's gap falls with the square of the step.
    enough = math.ceil(_SPARE * substeps * (gap / TOLERANCE) ** 0.5)
    mend = f"To follow the series, add rows or give substeps={enough} (--substeps {enough})"
    if enough > most:
        left = 100 * gap * (substeps / most) ** 2
        mend = f"The most that fit, substeps={most} (--substeps {most}), leave about {left:.2g}%"
    return (
        f"the load {to_text(curved.load):.200} is not linear in its series, but the results and "
        f"their bounds are for a load that is linear between rows. From t = {times[k]:.12g} to "
        f"{times[k + 1]:.12g} the two differ by about {100 * gap:.3g}% of the load's range. {mend}"
    )
