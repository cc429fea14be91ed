"""Times and series, checked, and as the inputs of the reduced system."""

import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np

from thermalblock_rb.arrays import Array
from thermalblock_rb.errors import InputError, ParameterError
from thermalblock_rb.given import checked_floats
from thermalblock_rb.online.parameters.coefficients import Coefficients
from thermalblock_rb.online.transient.dynamics import Dynamics
from thermalblock_rb.online.transient.seconds import in_seconds
from thermalblock_rb.wording import listing

_STEEPEST = 1e200  # of the slopes, relative to a signal's size


class History(NamedTuple):
    """Input 0 is all the first values together; the others are changes from those."""

    times: Array
    points: Array  # [time, parameter]
    theta: Array  # [time, coefficient]
    ports: Array  # [input, load or lifting], each at most one in size
    values: Array  # [time, input]; differences are taken of these, so that no slope loses digits
    origins: Array  # [input]: a signal is its values less this
    before: Array  # [input]: the values before the first time


def read_history(dynamics: Dynamics, coefficients: Coefficients, t: Any, values: Any) -> History:
    times, box = checked_times(t, "t", allow_dates=True), coefficients.space
    if len(late := np.flatnonzero(np.diff(times) < 0)):
        k = int(late[0]) + 1
        raise InputError(f"t must not decrease, but entry {k} is {times[k]} after {times[k - 1]}")
    points = box.points(values)
    _warn_if_labels_differ(t, values)
    if points.shape[:-1] not in ((), times.shape):
        raise ParameterError(
            f"a series needs one value for each of the {len(times)} times, "
            f"not the shape {points.shape[:-1]}"
        )
    fixed = dynamics.fixed_names(coefficients.expressions)
    for name, column in zip(box.names, np.atleast_2d(points).T, strict=True):
        if name in fixed and np.any(column != column[0]):
            raise ParameterError(
                f"'{name}' cannot be a series, because it is interpolated, or a, m or only "
                "`initial` depends on it; "
                "those that can are: "
                f"{listing([other for other in box.names if other not in fixed])}"
            )
    theta = coefficients(np.atleast_2d(points))
    points, theta = (np.broadcast_to(a, (len(times), a.shape[-1])) for a in (points, theta))

    first = dynamics.input_ports(theta[:1])
    unit = abs(first).max(initial=0.0) or 1.0
    ports, signals = [first[0] / unit], [np.full(len(times), unit)]
    places = [*dynamics.thetas, *dynamics.liftings]
    for leader, members in dynamics.bundles().items():
        if np.any((signal := theta[:, places[leader]]) != signal[0]):
            port, factor = dynamics.bundle_port(members, theta)
            ports.append(port)
            signals.append(signal * factor)
    table = np.column_stack(signals)
    origins, before = np.append(0.0, table[0, 1:]), table[0].copy()
    before[0] *= not dynamics.has_initial
    steps = np.diff(times)
    if np.any((steps > 0) & (steps < 1 / _STEEPEST)):
        raise InputError(f"t has a step below {1 / _STEEPEST}: repeat a time to make a jump")
    return History(times, points, theta, np.array(ports), table, origins, before)


@runtime_checkable
class _Labels(Protocol):
    """A pandas Index."""

    @property
    def dtype(self) -> np.dtype: ...

    def equals(self, other: object) -> bool: ...

    def intersection(self, other: object) -> object: ...


def _warn_if_labels_differ(t: object, values: object) -> None:
    """A pandas Series is paired with the times by place, whatever its labels say."""
    labels = t if isinstance(t, _Labels) else getattr(t, "index", None)
    if not isinstance(labels, _Labels) or not hasattr(values, "items"):
        return
    for name, series in values.items():
        own = getattr(series, "index", None)
        if not isinstance(own, _Labels) or own.dtype.kind != labels.dtype.kind:
            continue
        is_numbered = hasattr(own, "step")  # row numbers say nothing of the times in an Index
        if not own.equals(labels) and not (is_numbered and labels is t):
            warnings.warn(
                f"the labels of the Series '{name}' differ from those of t, and it is paired with "
                "the times by place. Put both into one DataFrame, and sort that by its times",
                stacklevel=5,
            )
            return


def checked_times(t: object, name: str, *, allow_dates: bool = False) -> Array:
    """Numbers as they are, durations in seconds, and dates in seconds since the first."""
    t = in_seconds(t, name, allow_dates=allow_dates)
    if isinstance(t, str):
        raise InputError(f"{name} must be an array of numbers, not {t!r:.60}")
    times = np.array(checked_floats(t, name), ndmin=1)
    if np.asarray(t).dtype.kind not in "fiuO":
        raise InputError(f"{name} must be an array of numbers, not {t!r:.60}")
    if times.ndim > 1 or not len(times):
        raise InputError(f"{name} must be a list of one or more times, not of shape {times.shape}")
    if not np.isfinite(times).all():
        k = int(np.argmin(np.isfinite(times)))
        raise InputError(f"entry {k} of {name} is {times[k]}, not a finite number")
    return times


class Chunk(NamedTuple):
    """Some rows of a history, each with the step that ends at it. A jump has no slope."""

    rows: slice
    lengths: Array
    signals: Array
    changes: Array
    slopes: Array


def chunks(history: History, size: int) -> Iterator[Chunk]:
    times, signals = history.times, history.values
    for start in range(0, len(times), size):
        rows = slice(start, start + size)
        lengths = np.diff(times[rows], prepend=times[max(start - 1, 0)])
        last = signals[start - 1] if start else history.before
        changes = np.diff(signals[rows], axis=0, prepend=last[None])
        slopes = changes / np.where(lengths > 0, lengths, np.inf)[:, None]
        yield Chunk(rows, lengths, signals[rows] - history.origins, changes, slopes)
