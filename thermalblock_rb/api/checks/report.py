"""What `verify` has found."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from thermalblock_rb.arrays import Array, relative
from thermalblock_rb.wording import NOT_CERTIFIED


class Gap(NamedTuple):
    """For each sample: how far another solver is from the full solve, and how far it may be."""

    gaps: Array
    accuracies: Array


class Timed(NamedTuple):
    """For each time of each history: the distance to time stepping, and how large it may be."""

    errors: Array
    bounds: Array
    accuracies: Array  # of the time stepping: the change when its steps are halved


@dataclass(repr=False)
class Verification:
    """What `verify` has found. It prints as a table, and is true if `ok` is.

    Each array has one entry for each sample.

    Attributes:
        parameters: The sampled values of each parameter.
        errors: The norm of the full solution minus the reduced one.
        bounds: The model's bound of that error.
        norms: The norm of the reduced solution.
        output_errors: For each output, the distance from its full value to its reduced one. Where a
            formula is NaN in both, this and its bound are 0.
        output_bounds: For each output, the model's bound of that distance.
        gaps: For each independent solve or output, its distance to the full solve (`gaps`) and
            how large that may be (`accuracies`).
        histories: For the solution and each output of a transient model, the distance to time
            stepping (`errors`), the model's `bounds`, and the stepping's own `accuracies`. These
            arrays have one entry for each time of each history.
        certified: False if the model's bounds are only estimates.
        energy_errors: sqrt(a(e, e)) for the error e, or None if the model has no energy bound.
        energy_bounds: The model's bound of that, or None.
        is_same_problem: False if the problem matches the model's only as far as an interpolation
            can tell. That is usual on another processor, but may hide a small change.

    Example:
        >>> model = rb.reduce(rb.load_case("examples/wall/case.toml"))
        >>> report = rb.verify(model, samples=3)
        >>> bool((report.errors <= report.bounds).all())
        True
        >>> print(report)
        largest of ...
        3 samples: all bounds hold
    """

    parameters: dict[str, Array]
    errors: Array
    bounds: Array
    norms: Array
    output_errors: dict[str, Array]
    output_bounds: dict[str, Array]
    gaps: dict[str, Gap] = field(default_factory=dict)
    histories: dict[str, Timed] = field(default_factory=dict)
    certified: bool = True
    energy_errors: Array | None = None
    energy_bounds: Array | None = None
    is_same_problem: bool = True

    @property
    def ok(self) -> bool:
        """Whether no bound lies below its error, and no independent solve disagrees."""
        return self._bounds_hold() and _hold(self.gaps)

    def __bool__(self) -> bool:
        return self.ok

    def __repr__(self) -> str:
        width = max(map(len, [*self._rows(), *self.gaps]))
        lines = _lines(width, ("error", "bound", "broken"), self._rows())
        if self.gaps:
            lines += ["", *_lines(width, ("gap", "accuracy", "beyond"), self.gaps)]
        if self.histories:
            lines += ["", "on random histories, where a bound includes the stepping's accuracy:"]
            table = _lines(width, ("error", "bound", "broken"), self._timed_rows())
            column = ["accuracy", *(f"{t.accuracies.max():8.2e}" for t in self.histories.values())]
            lines += [f"{line}  {text}" for line, text in zip(table, column, strict=True)]
        return "\n".join([*lines, f"{len(self.errors)} samples: {self._verdict()}"])

    def _verdict(self) -> str:
        parts = []
        if not self._bounds_hold():
            parts.append("A BOUND IS BROKEN")
            if not self.is_same_problem:
                parts.append(
                    "the problem's interpolated terms differ from the model's: has it changed?"
                )
        if not _hold(self.gaps):
            parts.append("AN INDEPENDENT SOLVE DISAGREES: the model may be of another problem")
        if not parts:
            parts.append("all bounds hold" if self.certified else "all estimates hold")
        if not self.certified:
            parts.append(NOT_CERTIFIED)
        return "; ".join(parts)

    def _bounds_hold(self) -> bool:
        return _hold(self._rows()) and _hold(self._timed_rows())

    def _timed_rows(self) -> dict[str, tuple[Array, Array]]:
        return {label: (t.errors, t.bounds + t.accuracies) for label, t in self.histories.items()}

    def _rows(self) -> dict[str, tuple[Array, Array]]:
        norms = np.where(self.norms > 0, self.norms, 1.0)
        rows = {"solution (relative)": (self.errors / norms, self.bounds / norms)}
        if self.energy_errors is not None and self.energy_bounds is not None:
            rows["energy norm"] = self.energy_errors, self.energy_bounds
        for name, errors in self.output_errors.items():
            rows[f"output {name}"] = errors, self.output_bounds[name]
        return rows


def _hold(rows: Mapping[str, tuple[Array, Array]]) -> bool:
    return all(np.all(values <= limits) for values, limits in rows.values())


def _lines(
    width: int, words: tuple[str, str, str], rows: Mapping[str, tuple[Array, Array]]
) -> list[str]:
    """A table of values and their limits. `words` head those and the count of excesses."""
    value, limit, excess = words
    ratio = f"{value}/{limit}"
    lines = [f"{'largest of':{width}}  {value:>9}  {limit:>9}  {ratio:>12}  {excess}"]
    for label, (values, limits) in rows.items():
        lines.append(
            f"{label:{width}}  {values.max():9.2e}  {limits.max():9.2e}  "
            f"{relative(values, limits).max():12.3g}  {np.sum(~(values <= limits)):6}"
        )
    return lines
