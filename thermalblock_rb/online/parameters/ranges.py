"""Parameter ranges, and the check of a query against them."""

import math
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple, overload

import numpy as np

from thermalblock_rb.arrays import Array, PerQuery
from thermalblock_rb.errors import ParameterError
from thermalblock_rb.given import checked_floats
from thermalblock_rb.online.parameters.units import with_unit
from thermalblock_rb.online.parameters.values import (
    Row,
    Values,
    entries_of,
    is_list_of_rows,
    row_axes,
    warn_if_misaligned,
)
from thermalblock_rb.wording import listing, suggest

END_ROUNDING = 1e-15  # relative: what `logspace` and the like leave at the ends of a range
_SHORT_ROUNDINGS = 4  # by this many of its own epsilons a float32 or float16 may miss an end


class Range(NamedTuple):
    """One scalar parameter and the values that it may take.

    Attributes:
        name: Components of a vector or matrix are named `b[0]`, `K[0,1]`.
        low: The least value.
        high: The largest value.
        scale: "linear" or "log": the scale in which samples are spread evenly.
    """

    name: str
    low: float
    high: float
    scale: str = "linear"

    def __str__(self) -> str:
        return f"{self.name} in [{self.low:.12g}, {self.high:.12g}]"

    def with_scale(self, unit: str | None = None) -> str:
        """The range as a short text, which says if it is logarithmic."""
        ends = with_unit(f"[{self.low:g}, {self.high:g}]", unit)
        text = f"{self.name} in {ends}"
        return f"{text} (log)" if self.scale == "log" else text

    def check(self) -> None:
        """Raise ParameterError if the ends or the scale make no range."""
        if not isinstance(self.scale, str) or self.scale not in ("linear", "log"):
            raise ParameterError(f"{self.name}: scale is 'linear' or 'log', not {self.scale!r}")
        if not (math.isfinite(self.low) and math.isfinite(self.high) and self.low <= self.high):
            raise ParameterError(f"{self}: a range needs finite ends, the lower one first")
        if self.scale == "log" and self.low <= 0:
            raise ParameterError(f"{self}: a log scale needs a positive range")

    @property
    def limits(self) -> tuple[float, float]:
        """The least and the largest value that a query may have: the ends, with their rounding."""
        return self.low - END_ROUNDING * abs(self.low), self.high + END_ROUNDING * abs(self.high)

    @overload
    def from_unit(self, t: float) -> float: ...

    @overload
    def from_unit(self, t: Array) -> Array: ...

    def from_unit(self, t: PerQuery) -> PerQuery:
        """Map [0, 1] onto the range, evenly in its scale."""
        if self.scale == "log":
            value = self.low ** (1 - t) * self.high**t
        else:
            value = self.low * (1 - t) + self.high * t
        inside: PerQuery = np.clip(value, self.low, self.high)
        return inside

    def slope(self, t: float) -> float:
        """The derivative of `from_unit`."""
        if self.scale == "log":
            return float(self.from_unit(t)) * (math.log(self.high) - math.log(self.low))
        return self.high - self.low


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
        """Rows of random points, spread evenly in each parameter's scale."""
        return self.from_unit(np.random.default_rng(seed).random((count, len(self.names))))

    def named(self, points: Array) -> dict[str, Any]:
        """Floats by name for one point, and columns by name for rows of points.

        No type can tell the two apart. `named_point` and `named_columns` are typed.
        """
        return self.named_point(points) if points.ndim == 1 else self.named_columns(points)

    def named_point(self, point: Array) -> dict[str, float]:
        return dict(zip(self.names, point.tolist(), strict=True))

    def named_columns(self, points: Array) -> dict[str, Array]:
        return dict(zip(self.names, points.T, strict=True))

    def describe(self, point: Sequence[float] | Array) -> str:
        """The point as a text for a message."""
        return ", ".join(f"{n}={value:.6g}" for n, value in zip(self.names, point, strict=True))

    def plain_point(self, values: object) -> list[float] | None:
        """The quick way in: the point if `values` is one valid float for each name, else None."""
        if not (hasattr(values, "__getitem__") and hasattr(values, "__len__")):
            return None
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
        missing = [own for own in self.ranges if own.name not in given and own.low < own.high]
        if missing:
            more = f", with {len(missing) - 1} more" if missing[1:] else ""
            raise ParameterError(
                f"parameter '{missing[0].name}' is missing{more}: give {listing(missing)}"
            )
        columns = [_checked_column(entry, given.get(entry.name)) for entry in self.ranges]
        try:
            return np.stack(np.broadcast_arrays(*columns), axis=-1) if columns else np.empty(0)
        except ValueError:
            shapes = ", ".join(f"{n} {c.shape}" for n, c in zip(self.names, columns, strict=True))
            raise ParameterError(f"the arrays of parameters differ in shape: {shapes}") from None

    def components(self, values: Values) -> dict[str, Array]:
        """The values that are given, with an entry for each component of a vector."""
        if is_list_of_rows(values):
            return self._stacked([self._row(k, row) for k, row in enumerate(values)])
        entries = entries_of(values)
        if entries is None:
            raise ParameterError(
                "give the parameters as a dict of names and values, a list of such dicts, "
                f"a DataFrame or a structured array: {self}"
            )
        given: dict[str, Array] = {}
        for key, value in entries:
            for name, array in self._components_of(key, value, row_axes(values)).items():
                if name in given:
                    raise ParameterError(f"parameter '{name}' is given twice")
                given[name] = array
        warn_if_misaligned(entries)
        return given

    def _components_of(self, key: Hashable, value: object, leading: int) -> dict[str, Array]:
        """Split one scalar, vector or matrix. Its `leading` axes count a table's rows."""
        members = [entry for entry in self.ranges if key in (entry.name, whole_name(entry.name))]
        if not members:
            hint = suggest(str(key), self.names)
            raise ParameterError(f"unknown parameter '{key}'{hint}; the model has {self}")
        first = members[0]
        try:
            array = checked_floats(value, str(key), ParameterError)
        except ParameterError as refusal:
            raise ParameterError(f"{refusal}: give {first}") from None
        kind = array.dtype if hasattr(value, "ufl_shape") else np.asarray(value).dtype
        if key == first.name:
            return {first.name: _widened(array, kind, first)}
        shape = tuple(i + 1 for i in _index(members[-1].name))
        if array.shape[leading:][-len(shape) :] != shape:
            raise ParameterError(
                f"parameter '{key}' has shape {shape}, not {array.shape[leading:]}"
            )
        flat = array.reshape(*array.shape[: -len(shape)], len(members))
        return {entry.name: _widened(flat[..., k], kind, entry) for k, entry in enumerate(members)}

    def _row(self, number: int, row: Row) -> dict[str, Array]:
        try:
            return self.components(row)
        except ParameterError as refusal:
            raise ParameterError(f"row {number}: {refusal}") from None

    def _stacked(self, rows: list[dict[str, Array]]) -> dict[str, Array]:
        columns = {}
        for r in self.ranges:
            for k, row in enumerate(rows):
                is_missing = r.name not in row and r.low < r.high
                if is_missing or np.ndim(row.get(r.name, 0)):
                    raise ParameterError(f"row {k} needs one number for '{r.name}': give {r}")
            columns[r.name] = np.array([row.get(r.name, r.low) for row in rows])
        return columns


def whole_name(name: str) -> str:
    """The vector or matrix that a component belongs to: `K` for `K[0,1]`."""
    return name.partition("[")[0]


def _index(name: str) -> tuple[int, ...]:
    return tuple(map(int, name.partition("[")[2].rstrip("]").split(",")))


def _checked_column(entry: Range, column: Array | None) -> Array:
    """The values of one parameter. One whose ends are equal may be left out."""
    if column is None:
        column = np.asarray(entry.low)
    low, high = entry.limits
    outside = np.flatnonzero(~((column >= low) & (column <= high)))
    if outside.size:
        where = f" (entry {outside[0]})" if column.ndim else ""
        value = float(column.flat[outside[0]])
        fault = "not a number: give" if math.isnan(value) else "out of range:"
        raise ParameterError(f"{entry.name} = {value}{where} is {fault} {entry}")
    return column


def _widened(values: Array, kind: np.dtype[np.floating], entry: Range) -> Array:
    """A short float that misses an end of the range by its own rounding becomes that end."""
    if kind.kind != "f" or kind.itemsize >= values.itemsize:
        return values
    inside = np.clip(values, entry.low, entry.high)
    is_near = abs(values - inside) <= _SHORT_ROUNDINGS * float(np.finfo(kind).eps) * abs(inside)
    return np.where(is_near, inside, values)
