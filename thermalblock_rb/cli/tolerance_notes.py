"""Telling a user of a model that its answers are less accurate than was asked for."""

from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from thermalblock_rb.api.model import Model, load
from thermalblock_rb.arrays import PerQuery
from thermalblock_rb.cli.ranks import should_print
from thermalblock_rb.online.parameters.units import with_unit
from thermalblock_rb.online.result import Result
from thermalblock_rb.tables.places import note
from thermalblock_rb.wording import listing


def load_with_note(path: Path) -> Model:
    """The build has warned of a missed tolerance, but the model may have changed hands since."""
    model = load(path)
    if should_print():
        for text in _misses(model):
            note(path, text)
    return model


def _misses(model: Model) -> Iterator[str]:
    """The bounds and the enclosures have searches of their own, and so causes of their own."""
    if model.reduced.bounds_met is False:
        yield f"its build missed the tolerance ({model.stop_reason}), so look at the bounds"
    record = model.provenance.enclosing
    if record is not None and record.missed:
        upshot = "look at their widths" if model.enclosed_names else "it has none"
        yield (
            f"its build missed the tolerance of the enclosures of {listing(record.missed)} "
            f"({record.stop_reason}), so {upshot}"
        )


class Excesses:
    """Counts the steady queries in which a bound or a half width is above the build's tolerance.

    A build checks its tolerances on samples, so that can happen although they were met.
    """

    def __init__(self, model: Model) -> None:
        self._units = model.units.outputs
        targets = model.provenance.output_targets or {}
        self._bounds = _Tally(
            "an output's bound" if model.certified else "an output's estimate",
            {name: own.tolerance for name, own in targets.items()},
        )
        record = model.provenance.enclosing
        asked = {} if record is None else record.tolerances
        self._widths = _Tally(
            "an enclosure's half width",
            {name: asked[name] for name in model.enclosed_names if name in asked},
        )

    def count(self, result: Result[PerQuery]) -> None:
        """Add one query or a batch."""
        self._bounds.count(result.output_bounds)
        with np.errstate(invalid="ignore"):  # both ends may be the same infinity
            halves = {name: high / 2 - low / 2 for name, (low, high) in result.enclosures.items()}
        self._widths.count(halves)

    def report(self, path: Path) -> None:
        for tally in (self._bounds, self._widths):
            if tally.rows and should_print():
                note(path, tally.text(self._units))


class _Tally:
    """The queries in which one kind of figure is above its tolerance, for any output."""

    def __init__(self, figure: str, tolerances: Mapping[str, float]) -> None:
        self.rows = 0
        self._figure = figure
        self._tolerances = tolerances
        self._worst = (1.0, "")  # the ratio of a figure to its tolerance, and the output

    def count(self, figures: Mapping[str, PerQuery]) -> None:
        ratios = {
            name: np.fmax(figures[name] / tolerance, 0.0)  # a NaN has a note of its own
            for name, tolerance in self._tolerances.items()
        }
        if ratios:
            self.rows += int(np.sum(np.max(list(ratios.values()), axis=0) > 1))
            largest = ((float(np.max(own, initial=0.0)), name) for name, own in ratios.items())
            self._worst = max(self._worst, *largest)

    def text(self, units: Mapping[str, str]) -> str:
        ratio, name = self._worst
        tolerance = self._tolerances[name]
        unit = units.get(name)
        queries = "1 query has" if self.rows == 1 else f"{self.rows:,} queries have"
        return (
            f"{queries} {self._figure} above its tolerance, up to "
            f"{with_unit(f'{ratio * tolerance:.3g}', unit)} for "
            f"{with_unit(f'{tolerance:g}', unit)} in '{name}'"
        )
