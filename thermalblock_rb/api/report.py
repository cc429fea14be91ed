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
    """Each array has one entry for each sample.

    True if no bound lies below its error, and no independent solve disagrees.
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
    energy_errors: Array | None = None  # sqrt(a(e, e)); None where the model has no energy bound
    energy_bounds: Array | None = None

    @property
    def ok(self) -> bool:
        return self._bounds_hold() and _hold(self.gaps)

    def __bool__(self) -> bool:
        return self.ok

    def __repr__(self) -> str:
        width = max(map(len, [*self._rows(), *self.gaps]))
        lines = _lines(width, ("error", "bound", "broken"), self._rows())
        verdicts = [] if self._bounds_hold() else ["A BOUND IS BROKEN"]
        if self.gaps:
            lines += ["", *_lines(width, ("gap", "accuracy", "beyond"), self.gaps)]
        if self.histories:
            lines += ["", "on random histories, where a bound includes the stepping's accuracy:"]
            table = _lines(width, ("error", "bound", "broken"), self._timed_rows())
            column = ["accuracy", *(f"{t.accuracies.max():8.2e}" for t in self.histories.values())]
            lines += [f"{line}  {text}" for line, text in zip(table, column, strict=True)]
        if not _hold(self.gaps):
            verdicts.append("AN INDEPENDENT SOLVE DISAGREES: the model may be of another problem")
        verdict = "; ".join(verdicts) or "all bounds hold"
        if not self.certified:
            verdict = f"{'; '.join(verdicts) or 'all estimates hold'}; {NOT_CERTIFIED}"
        return "\n".join([*lines, f"{len(self.errors)} samples: {verdict}"])

    def _bounds_hold(self) -> bool:
        return _hold(self._rows()) and _hold(self._timed_rows())

    def _timed_rows(self) -> dict[str, tuple[Array, Array]]:
        return {label: (t.errors, t.bounds + t.accuracies) for label, t in self.histories.items()}

    def _rows(self) -> dict[str, tuple[Array, Array]]:
        norms = np.where(self.norms > 0, self.norms, 1.0)
        rows = {"solution (relative)": (self.errors / norms, self.bounds / norms)}
        if self.energy_errors is not None and self.energy_bounds is not None:
            rows["energy norm"] = self.energy_errors, self.energy_bounds
        return rows | {
            f"output {k}": (e, self.output_bounds[k]) for k, e in self.output_errors.items()
        }


def _hold(rows: Mapping[str, tuple[Array, Array]]) -> bool:
    return all(np.all(values <= limits) for values, limits in rows.values())


def _lines(
    width: int, words: tuple[str, str, str], rows: Mapping[str, tuple[Array, Array]]
) -> list[str]:
    ratio = f"{words[0]}/{words[1]}"
    return [f"{'largest of':{width}}  {words[0]:>9}  {words[1]:>9}  {ratio:>12}  {words[2]}"] + [
        f"{label:{width}}  {values.max():9.2e}  {limits.max():9.2e}  "
        f"{relative(values, limits).max():12.3g}  {np.sum(~(values <= limits)):6}"
        for label, (values, limits) in rows.items()
    ]
