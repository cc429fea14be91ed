"""What `estimate_mesh_error` returns, and how that prints."""

import math
from dataclasses import dataclass, field

import numpy as np

from thermalblock_rb.arrays import Array
from thermalblock_rb.online.parameters.units import labelled
from thermalblock_rb.wording import aligned, rounded_outwards

OWN_SHARE = 0.1  # of a change, that the finer run's own bound may be
ROUNDING = 1e-10  # of a value: so small an error is worth no remark, and no further work
_DIGITS = 7


def largest_at(numbers: Array) -> int:
    """The place of the largest in size. A formula may be NaN at some."""
    return int(np.argmax(np.fmax(abs(numbers), -1.0)))


@dataclass(frozen=True)
class MeshChange:
    """An estimate of one output's mesh error: its largest change on the finer problem.

    Attributes:
        parameters: The values at which the change is largest.
        value: The model's output there.
        bound: The model's own bound there, which leaves out the mesh's error.
        change: The finer problem's output less `value`. It is an estimate, and no bound.
        time: When the change is largest. It is None for a steady state.
        finer_bound: Bounds what the finer run's own reduction adds to `change`. It is None for a
            steady state, which is solved in full.
    """

    parameters: dict[str, float]
    value: float
    bound: float
    change: float
    time: float | None = None
    finer_bound: float | None = None


@dataclass(frozen=True)
class MeshEnclosure:
    """The widest of one output's enclosures, which are proved to hold its exact value.

    Attributes:
        parameters: The values at which it is widest.
        value: The model's output there.
        low: The exact value is at least this.
        high: The exact value is at most this.
    """

    parameters: dict[str, float]
    value: float
    low: float
    high: float


@dataclass(repr=False, kw_only=True)
class MeshEstimate:
    """The answer of `estimate_mesh_error`. It prints as tables.

    Attributes:
        points: The parameters of each steady state that was compared.
        origins: For each point "given", "reference" or "random".
        enclosures: A `MeshEnclosure` for each steady output that has one.
        estimates: A `MeshChange` for each other steady output.
        history: What was run in time, in words. It is None if nothing was.
        estimates_in_time: A `MeshChange` for each output in that history.
        certified: Whether the model's own bounds are proved.
    """

    points: list[dict[str, float]]
    origins: list[str]
    enclosures: dict[str, MeshEnclosure]
    estimates: dict[str, MeshChange]
    history: str | None
    estimates_in_time: dict[str, MeshChange]
    certified: bool
    _units: dict[str, str] = field(default_factory=dict)
    _finer: str = ""  # what the model was compared with, in words

    def __repr__(self) -> str:
        parts = [self._points(), self._enclosed(), self._steady(), self._in_time(), self._verdict()]
        return "\n\n".join("\n".join(lines) for lines in parts if lines)

    def _points(self) -> list[str]:
        rows = []
        for k, (point, origin) in enumerate(zip(self.points, self.origins, strict=True)):
            values = " ".join(f"{name}={value:.6g}" for name, value in point.items())
            rows.append([f"  {k + 1}", origin, values or "no parameters"])
        count = "this point" if len(rows) == 1 else f"these {len(rows)} points"
        return [f"Steady states, at {count}:", aligned(rows)] if rows else []

    def _enclosed(self) -> list[str]:
        rows = [[*self._lead(), "value", "exact value (proved)", "half width"]]
        for name, own in self.enclosures.items():
            half = (own.high - own.low) / 2
            lead = self._lead(name, own.parameters)
            rows.append([*lead, f"{own.value:.{_DIGITS}g}", _interval(own), f"{half:.1e}"])
        return [aligned(rows)] if self.enclosures else []

    def _steady(self) -> list[str]:
        rows = [[*self._lead(), *self._headings()]]
        for name, own in self.estimates.items():
            rows.append([*self._lead(name, own.parameters), *_cells(own)])
        return [aligned(rows)] if self.estimates else []

    def _in_time(self) -> list[str]:
        rows = [["output", "time", *self._headings(), f"finer run's {self._kind}"]]
        for name, own in self.estimates_in_time.items():
            rows.append(
                [self._label(name), f"{own.time:.10g}", *_cells(own), f"{own.finer_bound:.1e}"]
            )
        return [f"In time, for {self.history}:", aligned(rows)] if self.history else []

    def _verdict(self) -> list[str]:
        found = [*self.estimates.items(), *self.estimates_in_time.items()]
        if not found:
            return []
        lines = [
            f"The mesh error is the largest change {self._finer}. It is an estimate, and no bound."
        ]
        limited = {}
        unclear = {}
        for name, own in found:
            finer_bound = own.finer_bound or 0.0
            if abs(own.change) > own.bound + finer_bound:
                limited[name] = own
            if finer_bound > max(OWN_SHARE * abs(own.change), own.bound, ROUNDING * abs(own.value)):
                unclear[name] = own
        hidden = [name for name, own in self.estimates_in_time.items() if _is_hidden(own)]
        if limited:
            lines.append(f"The mesh, not the reduced model, limits: {', '.join(limited)}.")
            lines.append("If that is too much, refine the mesh where they are taken.")
        if hidden:
            lines.append(
                f"The change in time is within the model's own {self._kind}, so it may be the "
                f"reduction's error and not the mesh's, for: {', '.join(hidden)}."
            )
        if unclear:
            lines.append(f"The finer run's own error may blur the change of: {', '.join(unclear)}.")
        return lines

    @property
    def _kind(self) -> str:
        return "bound" if self.certified else "estimate"

    def _headings(self) -> list[str]:
        return ["value", f"model's {self._kind}", "mesh error (estimate)", "relative"]

    def _label(self, name: str) -> str:
        return labelled(name, self._units.get(name))

    def _lead(self, name: str | None = None, point: dict[str, float] | None = None) -> list[str]:
        """A row's output and, if there are several, its point. With no name, their headings."""
        cells = ["output", "point"]
        if name is not None and point is not None:
            cells = [self._label(name), str(self.points.index(point) + 1)]
        return cells if len(self.points) > 1 else cells[:1]


def _is_hidden(own: MeshChange) -> bool:
    return ROUNDING * abs(own.value) < abs(own.change) <= own.bound


def _cells(own: MeshChange) -> list[str]:
    size = abs(own.change)
    share = size / abs(own.value) if own.value else math.inf if size else 0.0
    return [f"{own.value:.{_DIGITS}g}", f"{own.bound:.1e}", f"{own.change:+.1e}", f"{share:.1e}"]


def _interval(own: MeshEnclosure) -> str:
    low, high = rounded_outwards(own.low, own.high)
    return f"[{low}, {high}]"
