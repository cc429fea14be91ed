"""Parameter ranges, and the check of a query against them."""

import itertools
import math
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from thermalblock_rb.arrays import Array
from thermalblock_rb.errors import ParameterError
from thermalblock_rb.given import checked_floats
from thermalblock_rb.online.parameters.units import with_unit
from thermalblock_rb.wording import suggest

# A dict of numbers or arrays, a list of rows, a DataFrame or a structured array.
Values: TypeAlias = Any


class Range(NamedTuple):
    """One scalar parameter. Components of a vector or matrix are named `b[0]`, `K[0,1]`."""

    name: str
    low: float
    high: float
    scale: str = "linear"

    def __str__(self) -> str:
        return f"{self.name} in [{self.low:.12g}, {self.high:.12g}]"

    def with_scale(self, unit: str | None = None) -> str:
        ends = with_unit(f"[{self.low:g}, {self.high:g}]", unit)
        return f"{self.name} in {ends}" + " (log)" * (self.scale == "log")

    def check(self) -> None:
        if not isinstance(self.scale, str) or self.scale not in ("linear", "log"):
            raise ParameterError(f"{self.name}: scale is 'linear' or 'log', not {self.scale!r}")
        if not (math.isfinite(self.low) and math.isfinite(self.high) and self.low <= self.high):
            raise ParameterError(f"{self}: a range needs finite ends, the lower one first")
        if self.scale == "log" and self.low <= 0:
            raise ParameterError(f"{self}: a log scale needs a positive range")

    @property
    def limits(self) -> tuple[float, float]:
        """The range, widened by the rounding that `logspace` and the like leave at its ends."""
        return self.low - 1e-15 * abs(self.low), self.high + 1e-15 * abs(self.high)

    def from_unit(self, t: Any) -> Any:
        """Map [0, 1] onto the range, evenly in its scale."""
        if self.scale == "log":
            value = self.low ** (1 - t) * self.high**t
        else:
            value = self.low * (1 - t) + self.high * t
        return np.clip(value, self.low, self.high)


class ParameterSpace:
    """A box of parameters. A point is a row of values in the order of `names`."""

    def __init__(self, ranges: Sequence[Range]) -> None:
        for entry in ranges:
            entry.check()
        self.ranges = tuple(ranges)
        self.names = tuple(entry.name for entry in ranges)
        self._limits = [(entry.name, *entry.limits) for entry in ranges]

    def __str__(self) -> str:
        return ", ".join(map(str, self.ranges))

    def from_unit(self, unit: Array) -> Array:
        """Map rows in the unit cube to points."""
        columns = [entry.from_unit(unit[..., p]) for p, entry in enumerate(self.ranges)]
        return np.stack(columns, axis=-1) if columns else unit

    def random(self, count: int, seed: int | np.random.Generator) -> Array:
        return self.from_unit(np.random.default_rng(seed).random((count, len(self.names))))

    def named(self, points: Array) -> dict[str, Any]:
        return dict(zip(self.names, points.tolist() if points.ndim == 1 else points.T, strict=True))

    def describe(self, point: Sequence[float] | Array) -> str:
        return ", ".join(f"{n}={value:.6g}" for n, value in zip(self.names, point, strict=True))

    def plain_point(self, values: Values) -> list[float] | None:
        """The quick way in: the point if `values` is one valid float for each name, else None."""
        point = []
        try:
            for name, low, high in self._limits:
                value = values[name]
                if not (isinstance(value, float) and low <= value <= high):
                    return None
                point.append(value)
        except (LookupError, TypeError, ValueError):
            return None
        return point if len(values) == len(point) else None

    def points(self, values: Values) -> Array:
        """Checked points of shape (..., parameters) from numbers or arrays that broadcast."""
        given = self.components(values)
        columns = []
        for entry in self.ranges:
            if entry.name not in given and entry.low < entry.high:
                raise ParameterError(f"parameter '{entry.name}' is missing: give {entry}")
            column = given.get(entry.name, np.asarray(entry.low))
            low, high = entry.limits
            outside = np.flatnonzero(~((column >= low) & (column <= high)))
            if outside.size:
                where = f" (entry {outside[0]})" if column.ndim else ""
                value = float(column.flat[outside[0]])
                fault = "not a number: give" if math.isnan(value) else "out of range:"
                raise ParameterError(f"{entry.name} = {value}{where} is {fault} {entry}")
            columns.append(column)
        try:
            return np.stack(np.broadcast_arrays(*columns), axis=-1) if columns else np.empty(0)
        except ValueError:
            shapes = ", ".join(f"{n} {c.shape}" for n, c in zip(self.names, columns, strict=True))
            raise ParameterError(f"the arrays of parameters differ in shape: {shapes}") from None

    def components(self, values: Values) -> dict[str, Array]:
        """The values that are given, with an entry for each component of a vector."""
        if isinstance(values, list | tuple) and all(map(_is_row, values)):
            return self._stacked([self._row(k, row) for k, row in enumerate(values)])
        if (entries := _entries(values)) is None:
            raise ParameterError(
                "give the parameters as a dict of names and values, a list of such dicts, "
                f"a DataFrame or a structured array: {self}"
            )
        given: dict[str, Array] = {}
        for key, value in entries:
            for name, array in self._components_of(key, value, _row_axes(values)).items():
                if name in given:
                    raise ParameterError(f"parameter '{name}' is given twice")
                given[name] = array
        _warn_if_misaligned(entries)
        return given

    def _components_of(self, key: str, value: object, row_axes: int) -> dict[str, Array]:
        """Of one scalar, or of one whole vector or matrix."""
        members = [entry for entry in self.ranges if key in (entry.name, _group(entry.name))]
        if not members:
            hint = suggest(str(key), self.names)
            raise ParameterError(f"unknown parameter '{key}'{hint}; the model has {self}")
        try:
            array = checked_floats(value, key, ParameterError)
        except ParameterError as refusal:
            raise ParameterError(f"{refusal}: give {members[0]}") from None
        kind = array.dtype if hasattr(value, "ufl_shape") else np.asarray(value).dtype
        if key == members[0].name:
            return {key: _widened(array, kind, members[0])}
        shape = tuple(i + 1 for i in _index(members[-1].name))
        if array.shape[row_axes:][-len(shape) :] != shape:
            raise ParameterError(
                f"parameter '{key}' has shape {shape}, not {array.shape[row_axes:]}"
            )
        flat = array.reshape(*array.shape[: -len(shape)], len(members))
        return {entry.name: _widened(flat[..., k], kind, entry) for k, entry in enumerate(members)}

    def _row(self, number: int, row: Values) -> dict[str, Array]:
        try:
            return self.components(row)
        except ParameterError as refusal:
            raise ParameterError(f"row {number}: {refusal}") from None

    def _stacked(self, rows: list[dict[str, Array]]) -> dict[str, Array]:
        columns = {}
        for r in self.ranges:
            for k, row in enumerate(rows):
                if (r.name not in row and r.low < r.high) or np.ndim(row.get(r.name, 0)):
                    raise ParameterError(f"row {k} needs one number for '{r.name}': give {r}")
            columns[r.name] = np.array([row.get(r.name, r.low) for row in rows])
        return columns


def _is_row(values: object) -> bool:
    return hasattr(values, "items") or hasattr(values, "_asdict")


def _entries(values: Values) -> list[tuple[str, object]] | None:
    """The names and values of a dict, a named tuple, a table or one of its rows."""
    if (names := getattr(getattr(values, "dtype", None), "names", None)) is not None:
        return [(name, values[name]) for name in names]
    if hasattr(values, "_asdict"):
        return list(values._asdict().items())
    return list(values.items()) if hasattr(values, "items") else None


def _row_axes(values: Values) -> int:
    """How many axes of a column count a table's rows, and so cannot be those of a vector."""
    if isinstance(values, np.ndarray):
        return values.ndim
    return 1 if hasattr(values, "columns") else 0


def _warn_if_misaligned(entries: list[tuple[str, object]]) -> None:
    """pandas would pair these by their labels, and NumPy pairs them by their places."""
    indexes = [(key, getattr(value, "index", None)) for key, value in entries]
    labelled: list[tuple[str, Any]] = [
        (key, index) for key, index in indexes if hasattr(index, "intersection")
    ]
    for (first, one), (second, other) in itertools.pairwise(labelled):
        if len(one) == len(other) and not one.equals(other) and len(one.intersection(other)):
            warnings.warn(
                f"the Series '{first}' and '{second}' have their labels in different places, and "
                "are paired by place. To pair them by label, put them into one DataFrame",
                stacklevel=6,
            )
            return


def _widened(values: Array, kind: np.dtype[Any], entry: Range) -> Array:
    """A short float that misses an end of the range by its own rounding becomes that end."""
    if kind.kind != "f" or kind.itemsize >= 8:
        return values
    inside = np.clip(values, entry.low, entry.high)
    is_near = abs(values - inside) <= 4 * float(np.finfo(kind).eps) * abs(inside)
    return np.where(is_near, inside, values)


def _group(name: str) -> str:
    return name.partition("[")[0]


def _index(name: str) -> tuple[int, ...]:
    return tuple(map(int, name.partition("[")[2].rstrip("]").split(",")))
