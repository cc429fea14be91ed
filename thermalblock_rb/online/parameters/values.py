"""The forms in which users give values of parameters: dicts, rows and tables.

pandas need not be installed, so its objects are known by what they can do.
"""

import itertools
from collections.abc import Hashable, Iterable, Mapping, Sequence, Sized
from typing import Protocol, TypeAlias, TypeGuard, runtime_checkable

import numpy as np
from numpy.typing import NDArray

from thermalblock_rb.errors import InputError
from thermalblock_rb.online.caller import warn_caller


class Labelled(Protocol):
    """Numbers or columns by name, as in a dict, a DataFrame or one of its rows."""

    def items(self) -> Iterable[tuple[Hashable, object]]: ...


class NamedRow(Protocol):
    """A named tuple."""

    def _asdict(self) -> Mapping[str, object]: ...


Row: TypeAlias = Labelled | NamedRow
# One point or many. The last two are a structured array and one of its rows.
Values: TypeAlias = Row | Sequence[Row] | NDArray[np.void] | np.void
Entries: TypeAlias = list[tuple[Hashable, object]]


@runtime_checkable
class Labels(Protocol):
    """A pandas Index."""

    @property
    def dtype(self) -> np.dtype[np.generic]: ...

    def __len__(self) -> int: ...

    def equals(self, other: object) -> bool: ...

    def intersection(self, other: object) -> Sized: ...


def is_list_of_rows(values: object) -> TypeGuard[Sequence[Row]]:
    if not isinstance(values, list | tuple):
        return False
    return all(hasattr(row, "items") or hasattr(row, "_asdict") for row in values)


def entries_of(values: object) -> Entries | None:
    """The names and values of a dict, a named tuple, a table or one of its rows; else None."""
    fields = getattr(getattr(values, "dtype", None), "names", None)
    if fields is not None and hasattr(values, "__getitem__"):
        return [(name, values[name]) for name in fields]
    if hasattr(values, "_asdict"):
        return list(values._asdict().items())
    if hasattr(values, "items"):
        return list(values.items())
    return None


def by_name(values: object) -> dict[str, object] | None:
    """The entries of a dict or of a row of a table, or None for anything else."""
    if not hasattr(values, "items"):
        return None
    entries = {}
    for name, value in values.items():
        if name in entries:
            raise InputError(f"'{name}' is given twice")
        entries[name] = value
    return entries


def row_axes(values: object) -> int:
    """How many axes of a column count a table's rows, and so cannot be those of a vector."""
    if isinstance(values, np.ndarray):
        return values.ndim
    return 1 if hasattr(values, "columns") else 0


def labels_of(column: object) -> Labels | None:
    """The index of a pandas Series."""
    index = getattr(column, "index", None)
    # `hasattr` is much the quicker test, and settles most cases.
    return index if hasattr(index, "intersection") and isinstance(index, Labels) else None


def warn_if_misaligned(entries: Entries) -> None:
    """pandas would pair Series by their labels, and NumPy pairs them by their places."""
    indexes = [(name, labels_of(column)) for name, column in entries]
    labelled = [(name, labels) for name, labels in indexes if labels is not None]
    for (first, one), (second, other) in itertools.pairwise(labelled):
        if len(one) == len(other) and not one.equals(other) and len(one.intersection(other)):
            warn_caller(
                f"the Series '{first}' and '{second}' have their labels in different places, and "
                "are paired by place. To pair them by label, put them into one DataFrame"
            )
            return
