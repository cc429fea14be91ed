"""A history: the values of a model's parameters at a list of times."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from thermalblock_rb.arrays import Array
from thermalblock_rb.errors import InputError, ParameterError
from thermalblock_rb.online.caller import warn_caller
from thermalblock_rb.online.histories.times import checked_times
from thermalblock_rb.online.parameters.coefficients import Coefficients
from thermalblock_rb.online.parameters.expression import Expression
from thermalblock_rb.online.parameters.values import Labels, Values, labels_of
from thermalblock_rb.wording import listing

_SHORTEST_STEP = 1e-200  # over a shorter one, a slope could overflow


class History(NamedTuple):
    """One row for each time. The times do not decrease, and a repeated one is a jump."""

    times: Array
    points: Array  # [time, parameter]
    theta: Array  # [time, coefficient]


class TimeDependence(Protocol):
    """What a model says of the things that may vary during a run."""

    @property
    def interpolated_names(self) -> list[str]: ...

    def fixed_names(self, expressions: Sequence[Expression]) -> set[str]:
        """The parameters that may not, given the model's coefficients."""

    def signal_places(self) -> list[int]:
        """Where the coefficients stand that a run takes as linear between rows."""


def read_history(
    model: TimeDependence, coefficients: Coefficients, t: ArrayLike, values: Values
) -> History:
    """Check the user's times, and a number or a series for each parameter."""
    box = coefficients.space
    times = checked_times(t, "t", allow_dates=True)
    steps = np.diff(times)
    if np.any(steps < 0):
        k = int(np.argmax(steps < 0)) + 1
        raise InputError(f"t must not decrease, but entry {k} is {times[k]} after {times[k - 1]}")
    points = box.points(values)
    _warn_if_labels_differ(t, values)
    if points.shape[:-1] not in ((), times.shape):
        raise ParameterError(
            f"a series needs one value for each of the {len(times)} times, "
            f"not the shape {points.shape[:-1]}"
        )
    rows = np.atleast_2d(points)  # only one, if there is no series
    _require_constant(
        model.fixed_names(coefficients.expressions),
        model.interpolated_names,
        box.named_columns(rows),
    )
    theta = coefficients(rows)
    if np.any((steps > 0) & (steps < _SHORTEST_STEP)):
        raise InputError(f"t has a step below {_SHORTEST_STEP}: repeat a time to make a jump")
    return History(
        times,
        np.broadcast_to(rows, (len(times), rows.shape[1])),
        np.broadcast_to(theta, (len(times), theta.shape[1])),
    )


def _why_fixed(name: str, interpolated: list[str]) -> str:
    if name in interpolated:
        return "it is interpolated"
    return (
        "it is in a or m, as a conductivity, a convection coefficient, a capacity or a length is, "
        "or only in the initial state"
    )


def _require_constant(fixed: set[str], interpolated: list[str], series: dict[str, Array]) -> None:
    for name, column in series.items():
        if name in fixed and np.any(column != column[0]):
            others = [other for other in series if other not in fixed]
            raise ParameterError(
                f"'{name}' cannot be a series, because {_why_fixed(name, interpolated)}; "
                f"those that can are: {listing(others)}"
            )


def _warn_if_labels_differ(t: object, values: object) -> None:
    """A pandas Series is paired with the times by place, whatever its labels say."""
    labels = t if isinstance(t, Labels) else labels_of(t)
    if labels is None or not hasattr(values, "items"):
        return
    for name, series in values.items():
        own = labels_of(series)
        if own is None or own.dtype.kind != labels.dtype.kind:
            continue
        is_numbered = hasattr(own, "step")  # row numbers say nothing of the times in an Index
        if not own.equals(labels) and not (is_numbered and labels is t):
            warn_caller(
                f"the labels of the Series '{name}' differ from those of t, and it is paired with "
                "the times by place. Put both into one DataFrame, and sort that by its times"
            )
            return
