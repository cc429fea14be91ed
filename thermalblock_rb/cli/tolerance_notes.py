"""Telling a user of a model that its answers are less accurate than was asked for."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from thermalblock_rb.api.model import Model, load
from thermalblock_rb.arrays import PerQuery
from thermalblock_rb.cli.ranks import should_print
from thermalblock_rb.online.parameters.units import with_unit
from thermalblock_rb.tables.places import note


def load_with_note(path: Path) -> Model:
    """The build has warned of a missed tolerance, but the model may have changed hands since."""
    model = load(path)
    if model.tolerance_met is False and should_print():
        note(path, f"its build missed the tolerance ({model.stop_reason}), so look at the bounds")
    return model


class Excesses:
    """Counts the steady queries in which an output's bound is above the build's tolerance.

    A build checks its tolerances on samples, so that can happen although they were met.
    """

    def __init__(self, model: Model) -> None:
        self._model = model
        self._targets = model.provenance.output_targets or {}
        self._rows = 0
        self._worst = (1.0, "")  # the ratio of a bound to its tolerance, and the output

    def count(self, bounds: Mapping[str, PerQuery]) -> None:
        """Add one query or a batch."""
        ratios = {
            name: np.fmax(bounds[name] / own.tolerance, 0.0)  # a NaN has a note of its own
            for name, own in self._targets.items()
        }
        if ratios:
            self._rows += int(np.sum(np.max(list(ratios.values()), axis=0) > 1))
            largest = ((float(np.max(own, initial=0.0)), name) for name, own in ratios.items())
            self._worst = max(self._worst, *largest)

    def report(self, path: Path) -> None:
        if not self._rows or not should_print():
            return
        ratio, name = self._worst
        tolerance = self._targets[name].tolerance
        unit = self._model.units.outputs.get(name)
        figure = "bound" if self._model.certified else "estimate"
        queries = "1 query has" if self._rows == 1 else f"{self._rows:,} queries have"
        note(
            path,
            f"{queries} an output's {figure} above its tolerance, up to "
            f"{with_unit(f'{ratio * tolerance:.3g}', unit)} for "
            f"{with_unit(f'{tolerance:g}', unit)} in '{name}'",
        )
