"""A picture of a run: its series, and each output in the band of its bound."""

import math
import textwrap
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from thermalblock_rb.api.model import Model
from thermalblock_rb.api.plots import save_figure
from thermalblock_rb.arrays import Array, Indices
from thermalblock_rb.cli.simulation.history_table import HistoryTable
from thermalblock_rb.errors import CurvedLoadWarning, FormulaWarning
from thermalblock_rb.online.parameters.units import labelled
from thermalblock_rb.online.transient.simulation import Run
from thermalblock_rb.tables.places import note

_STRIPS = 1500  # of the time axis; each is narrower than a pixel
_MAX_ROWS_DRAWN = 4 * _STRIPS  # a longer history is drawn as its envelope
_PANELS_IN_A_COLUMN = 8
_MAX_PANELS = 24
_FEWEST_SERIES = 3  # that keep their panels, however many outputs there are
_SERIES_COLOUR = "C3"
_OUTPUT_COLOUR = "C0"


class _Curve(NamedTuple):
    title: str
    values: Array
    bounds: Array | None = None  # only an output has them


def plot_history(model: Model, history: HistoryTable, run: Run, path: Path, substeps: int) -> None:
    times, series = filled_in(run.times, history.series)
    if len(times) > len(run.times):
        shared = math.ceil(substeps * len(run.times) / len(times))
        # The table's run has warned of its own rows.
        with warnings.catch_warnings(action="ignore", category=CurvedLoadWarning):
            warnings.simplefilter("ignore", FormulaWarning)
            run = model.simulate(times, history.constants | series, substeps=shared)
    units = model.units
    inputs = [
        _Curve(labelled(name, units.parameters.get(name)), values)
        for name, values in series.items()
    ]
    outputs = [
        _Curve(labelled(name, units.outputs.get(name)), values, run.output_bounds[name])
        for name, values in run.outputs.items()
    ]
    curves = _those_that_fit(inputs, outputs, path)
    # A problem from Python may count its time in any unit.
    is_in_seconds = model.provenance.is_from_case or history.has_time_unit
    time_label = labelled("time", "s" if is_in_seconds else None)
    figure, panels = _panels(max(len(curves), 1), units.describe(history.constants), time_label)
    word = "bound" if model.certified else "estimate"
    for axes, curve in zip(panels, curves, strict=False):
        _draw(axes, history.times.origin + times, curve, word)
    save_figure(figure, path)


def _those_that_fit(inputs: list[_Curve], outputs: list[_Curve], path: Path) -> list[_Curve]:
    """The outputs come before all but the first few series."""
    shown = outputs[: _MAX_PANELS - min(len(inputs), _FEWEST_SERIES)]
    curves = [*inputs[: _MAX_PANELS - len(shown)], *shown]
    if len(curves) < len(inputs) + len(outputs):
        of_series = f"{len(curves) - len(shown)} of the {len(inputs)} series"
        note(
            path, f"it shows the first {of_series}, and {len(shown)} of the {len(outputs)} outputs"
        )
    return curves


def filled_in(times: Array, series: dict[str, Array]) -> tuple[Array, dict[str, Array]]:
    """The same history with rows added in wide gaps, where the response is no straight line."""
    grid = np.unique(np.linspace(times[0], times[-1], _STRIPS + 1))
    after = np.searchsorted(times, grid)
    gaps = times[after] - times[np.maximum(after - 1, 0)]
    wanted = (grid < times[after]) & (gaps > (times[-1] - times[0]) / _STRIPS)
    grid = grid[wanted]
    after = after[wanted]

    def filled(values: Array) -> Array:
        # Rounding must not take a value out of its range.
        between = np.interp(grid, times, values).clip(values.min(), values.max())
        return np.insert(values, after, between)

    return np.insert(times, after, grid), {name: filled(values) for name, values in series.items()}


def envelope(times: Array, low: Array, high: Array) -> tuple[Array, Array, Array]:
    """The lowest and highest value at both ends of each strip, so that no peak is lost."""
    edges = np.linspace(times[0], times[-1], _STRIPS, endpoint=False)
    starts: Indices = np.unique(np.searchsorted(times, edges))
    ends = np.append(starts[1:], len(times)) - 1
    return (
        times[np.column_stack([starts, ends]).ravel()],
        np.fmin.reduceat(low, starts).repeat(2),  # a formula may be NaN in some rows
        np.fmax.reduceat(high, starts).repeat(2),
    )


def _panels(count: int, title: str, time_label: str) -> tuple[Figure, list[Axes]]:
    columns = math.ceil(count / _PANELS_IN_A_COLUMN)
    rows = math.ceil(count / columns)
    figure = Figure(figsize=(2 + 5.5 * columns, 0.9 + 1.25 * rows), layout="constrained")
    lines = textwrap.fill(title, 80 * columns, max_lines=3, placeholder=" ...")
    figure.suptitle(lines, fontsize=10, parse_math=False)
    grid = figure.add_gridspec(rows, columns)
    panels: list[Axes] = []
    for index in range(count):
        column, row = divmod(index, rows)
        axes = figure.add_subplot(grid[row, column], sharex=panels[0] if panels else None)
        lowest = row == rows - 1 or index == count - 1
        axes.set_xlabel(time_label if lowest else "")
        axes.tick_params(labelsize=9, labelbottom=lowest)
        axes.xaxis.offsetText.set_visible(lowest)
        axes.spines[["top", "right"]].set_visible(False)
        axes.margins(x=0, y=0.08)
        axes.grid(alpha=0.3)
        panels.append(axes)
    return figure, panels


def _draw(axes: Axes, times: Array, curve: _Curve, word: str) -> None:
    """Draw one panel. `word` is what the band around an output is called."""
    title, values, bounds = curve
    colour = _SERIES_COLOUR if bounds is None else _OUTPUT_COLOUR
    axes.set_title(title, loc="left", fontsize=10, color=colour, parse_math=False)
    long = len(times) > _MAX_ROWS_DRAWN
    if long:  # a line up and down each strip covers the same pixels as all of its rows
        x, low, high = envelope(times, values, values)
        axes.plot(x, np.where(np.arange(len(x)) % 2, high, low), color=colour, linewidth=1.2)
    else:
        marker = "o" if times[0] == times[-1] else ""
        axes.plot(times, values, color=colour, linewidth=1.2, marker=marker)
    if bounds is not None:
        band = (times, values - bounds, values + bounds)
        if long:
            band = envelope(*band)
        # Its edge keeps the narrow peak at a jump visible.
        axes.fill_between(*band, color=colour, alpha=0.25, lw=0.6)
        # A good model's band is thinner than the line.
        largest = np.fmax.reduce(bounds)
        axes.set_title(f"largest {word} {largest:.1e}", loc="right", fontsize=9, color="0.35")
