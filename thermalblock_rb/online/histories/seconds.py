"""The dates and durations of NumPy, pandas and `datetime`, as seconds."""

from datetime import UTC, date, datetime, timedelta

import numpy as np
from numpy.typing import NDArray

from thermalblock_rb.errors import InputError

_SECOND = np.timedelta64(1, "s")
_UNEVEN = ("Y", "M", "generic")  # NumPy's units that are no fixed number of seconds


def in_seconds(times: object, name: str, *, allow_dates: bool) -> object:
    """Durations in seconds, and dates in seconds since the first. Anything else is left alone.

    A mask is kept, and a missing time becomes NaN.
    """
    items = times if isinstance(times, list | tuple) else [times]
    if any(hasattr(item, "ufl_shape") or item is np.ma.masked for item in items):
        return times  # `checked_floats` refuses these by name
    try:
        array = np.atleast_1d(np.asanyarray(times))
    except (TypeError, ValueError):
        return times
    if array.dtype == object and array.ndim == 1:
        array = _from_objects(array, name)
    if array.dtype.kind not in "mM" or not array.size:
        return times
    if array.dtype.kind == "M":
        if not allow_dates:
            raise InputError(f"{name} holds dates: give seconds, counted as in `run.times`")
        dates = array.astype(np.promote_types(array.dtype, "datetime64[s]"))
        return (dates - np.asarray(dates).flat[0]) / _SECOND
    if np.datetime_data(array.dtype)[0] in _UNEVEN:
        raise InputError(f"{name} is a {array.dtype}, whose unit has no fixed length: give seconds")
    return array / _SECOND


def _from_objects(objects: NDArray[np.object_], name: str) -> NDArray[np.generic]:
    """As datetime64 or timedelta64 if all are dates, or all are durations."""
    if all(isinstance(item, timedelta) for item in objects):
        return np.array([_as_numpy(item) for item in objects])
    if not all(isinstance(item, date) for item in objects):
        return objects
    has_zone = [getattr(item, "tzinfo", None) is not None for item in objects]
    for k, item in enumerate(objects):
        if item != item:  # pandas' NaT
            raise InputError(f"entry {k} of {name} is missing")
    if all(has_zone):  # Python subtracts within one zone by the wall clock
        objects = np.array([item.astimezone(UTC).replace(tzinfo=None) for item in objects])
    elif any(has_zone):
        raise InputError(f"entry {has_zone.index(False)} of {name} has no time zone, but others do")
    return np.array([_as_numpy(item) for item in objects])


def _as_numpy(item: date | datetime | timedelta) -> object:
    if hasattr(item, "to_numpy"):  # from pandas, with nanoseconds
        return item.to_numpy()
    return np.timedelta64(item) if isinstance(item, timedelta) else np.datetime64(item)
