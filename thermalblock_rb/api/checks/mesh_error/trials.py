"""At which points, and in which history, a model is compared with a finer problem."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from thermalblock_rb.api.checks.verification import check_samples
from thermalblock_rb.api.model import Model
from thermalblock_rb.arrays import Array, Mask
from thermalblock_rb.errors import InputError, ParameterError
from thermalblock_rb.online.models.transient import TransientModel
from thermalblock_rb.online.transient.simulation import Run

SAMPLES = 3  # each is a solve with elements of one degree more
_TIMES_PER_DECADE = 10  # a step response is smooth in the logarithm of time


class History(NamedTuple):
    """A run of the model, which the finer problem is to repeat."""

    run: Run
    substeps: int
    is_compared: Mask  # for each row
    words: str


class Trials(NamedTuple):
    points: Array  # of the steady states, in rows
    origins: list[str]  # where each comes from
    history: History | None


def chosen_trials(
    model: Model,
    values: Mapping[str, ArrayLike] | None,
    t: ArrayLike | None,
    substeps: int,
    samples: int | None,
    seed: int,
) -> Trials:
    """Checks the arguments of `estimate_mesh_error`. It reads no mesh, so mistakes show soon."""
    if not model.output_names:
        raise InputError("the mesh's error is estimated for outputs, and this model has none")
    if samples is not None and (values is not None or t is not None):
        raise InputError("samples are drawn only where no values are given: leave out one of them")
    box = model.parameters
    if t is not None:
        history = _given_history(model, t, {} if values is None else values, substeps)
        return Trials(np.empty((0, len(box.names))), [], history)
    if not isinstance(substeps, int | np.integer) or substeps != 1:
        raise InputError("substeps goes with the times t of a history")
    if values is not None:
        point = box.points(values)
        if point.ndim != 1:
            raise ParameterError("give one number for each parameter; a series needs its times t")
        return Trials(point[None], ["given"], _step(model, point, is_given=True))
    count = SAMPLES if samples is None else samples
    check_samples(count, seed)
    points = np.vstack([box.points(model.provenance.reference), box.random(count - 1, seed)])
    if all(entry.low == entry.high for entry in box.ranges):
        points = points[:1]
    origins = ["reference"] + ["random"] * (len(points) - 1)
    return Trials(points, origins, _step(model, points[0], is_given=False))


def _given_history(
    model: Model, t: ArrayLike, values: Mapping[str, ArrayLike], substeps: int
) -> History:
    run = model.simulate(t, values, substeps=substeps)
    # At the instant of a jump in a fixed temperature the exact heat flow is infinite, and an
    # initial state may be such a jump. No temperature has moved by then.
    is_compared = np.append(not _has_initial(model), np.diff(run.times) > 0)
    if not is_compared.any():
        raise InputError("the history needs a time after its first, to compare the outputs at")
    fixed = {k: v for k, v in run.parameters.items() if np.all(v == v[0])}
    held = ", ".join(f"{name}={column[0]:.6g}" for name, column in fixed.items())
    words = f"the given history, at {is_compared.sum():,} of its {len(run.times):,} rows"
    return History(run, substeps, is_compared, f"{words}, with {held}" if held else words)


def _step(model: Model, point: Array, *, is_given: bool) -> History | None:
    """All inputs step to `point` at time 0. None if nothing can happen in time."""
    has_initial = _has_initial(model)
    if model.times is None or not (has_initial or model.series_names):
        return None
    box = model.parameters
    low, high = np.reshape([(entry.low, entry.high) for entry in box.ranges], (-1, 2)).T
    is_series = np.isin(box.names, model.series_names)
    off = np.where(is_series, np.clip(0.0, low, high), point)
    full = np.where(is_series, np.where(abs(high) >= abs(low), high, low), point)
    # The middle of a range such as [-100, 100] would make no step.
    after = point if is_given else np.where(point == off, full, point)
    if has_initial:
        before = after
        start = "the initial state"
    else:
        before = full if np.array_equal(after, off) else off
        stepped = zip(box.names, before, after, strict=True)
        start = "the steady state of " + ", ".join(f"{n}={x:.6g}" for n, x, y in stepped if x != y)

    shortest, longest = model.times
    count = 1 + math.ceil(_TIMES_PER_DECADE * math.log10(longest / shortest))
    # With three digits, a time in the report can be typed into a history.
    lags = [float(f"{lag:.3g}") for lag in np.geomspace(shortest, longest, count)]
    times = np.append([0.0, 0.0], np.clip(lags, shortest, longest))
    points = np.vstack([before, np.tile(after, (count + 1, 1))])
    run = model.simulate(times, box.named_columns(points))
    end = f" to {box.describe(after)}" if box.names else ""
    words = f"a step from {start}{end}, at {count} times from {shortest:g} to {longest:g}"
    return History(run, 1, times > 0, words)


def _has_initial(model: Model) -> bool:
    return isinstance(model.reduced, TransientModel) and model.reduced.dynamics.has_initial
