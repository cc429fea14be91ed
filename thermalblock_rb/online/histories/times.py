"""Lists of times, checked."""

import numpy as np

from thermalblock_rb.arrays import Array
from thermalblock_rb.errors import InputError
from thermalblock_rb.given import checked_floats
from thermalblock_rb.online.histories.seconds import in_seconds


def checked_times(t: object, name: str, *, allow_dates: bool = False) -> Array:
    """Numbers as they are, durations in seconds, and dates in seconds since the first."""
    t = in_seconds(t, name, allow_dates=allow_dates)
    if isinstance(t, str):
        raise InputError(f"{name} must be an array of numbers, not {t!r:.60}")
    times = np.array(checked_floats(t, name), ndmin=1)
    if np.asarray(t).dtype.kind not in "fiuO":  # NumPy would convert texts and booleans
        raise InputError(f"{name} must be an array of numbers, not {t!r:.60}")
    if times.ndim > 1 or not len(times):
        raise InputError(f"{name} must be a list of one or more times, not of shape {times.shape}")
    if not np.isfinite(times).all():
        k = int(np.argmin(np.isfinite(times)))
        raise InputError(f"entry {k} of {name} is {times[k]}, not a finite number")
    return times
