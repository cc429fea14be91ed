"""Numbers as users give them: as lists, arrays, masked arrays or columns of a table."""

import numpy as np
from numpy.typing import NDArray

from thermalblock_rb.arrays import Array
from thermalblock_rb.errors import InputError

_MAX_DEPTH = 64  # NumPy's limit on dimensions
_PLAIN = (float, int)
_SEQUENCES = (list, tuple, np.ndarray)
_NOT_REAL = "cmMV"  # NumPy's kinds of complex numbers, durations, dates and records


def checked_floats(value: object, name: str, error: type[InputError] = InputError) -> Array:
    """`value` as an array of floats, with nothing left out or guessed. It may hold NaN.

    NumPy alone would use the data under a mask, drop an imaginary part, and count a date in
    nanoseconds.

    Args:
        value: A number, or anything that NumPy takes for an array of numbers.
        name: What the message calls the value.
        error: The class of the refusal.

    Raises:
        InputError: The value is no array of real numbers, or an entry is masked or missing.
    """
    try:
        masked = _first_masked(value)
        if masked is not None:
            raise error(_gap(name, masked, "masked"))
        array = np.asarray(_content(value))
        if array.dtype.kind in _NOT_REAL:
            raise TypeError
        if array.dtype.kind == "O":
            if array.ndim == 1 and _holds_rows(array):  # a column with a vector in each row
                return checked_floats(array.tolist(), name, error)
            missing = _first_missing(array)
            if missing is not None:
                raise error(_gap(name, missing, f"missing ({array[missing]})"))
        return array.astype(float, copy=False)
    except (TypeError, ValueError, OverflowError, RecursionError):
        shown = " ".join(repr(value).split())
        raise error(f"{name} = {shown:.60} is not a number") from None


def _content(value: object) -> object:
    """The numbers that a `fem.Constant` holds now; anything else as it is."""
    return value.value if hasattr(value, "ufl_shape") and hasattr(value, "value") else value


def _first_masked(value: object, depth: int = 0) -> tuple[int, ...] | None:
    """The index of the first masked entry, or None.

    Lists are searched too, since NumPy drops the masks of the arrays in them. Raises TypeError for
    a UFL expression, which NumPy would index without end.
    """
    if depth > _MAX_DEPTH or (hasattr(value, "ufl_shape") and not hasattr(value, "value")):
        raise TypeError
    if isinstance(value, list | tuple):
        for k, item in enumerate(value):
            if isinstance(item, _PLAIN):
                continue
            within = _first_masked(item, depth + 1)
            if within is not None:
                return (k, *within)
    elif isinstance(value, np.ma.MaskedArray) and np.ma.is_masked(value):
        return tuple(np.argwhere(np.ma.getmaskarray(value))[0].tolist())
    return None


def _holds_rows(objects: NDArray[np.object_]) -> bool:
    return len(objects) > 0 and all(isinstance(x, _SEQUENCES) and np.ndim(x) for x in objects)


def _first_missing(objects: NDArray[np.object_]) -> tuple[int, ...] | None:
    """The index of the first None, or of the first marker of a gap from NumPy or pandas."""
    for index, item in np.ndenumerate(objects):
        if item is None or item is np.ma.masked or type(item).__name__ in ("NAType", "NaTType"):
            return index
        if isinstance(item, np.complexfloating | np.datetime64 | np.timedelta64):
            raise TypeError
    return None


def _gap(name: str, index: tuple[int, ...], state: str) -> str:
    """The message for an entry that is masked or missing."""
    if not index:
        return f"{name} is {state}, not a number"
    entry = index[0] if len(index) == 1 else list(index)
    return f"entry {entry} of {name} is {state}, not a number"
