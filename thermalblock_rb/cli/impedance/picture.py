"""A picture of an `Impedance`: the curves on logarithmic axes, or the matrix."""

import math
import textwrap
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from thermalblock_rb.api.model import Model
from thermalblock_rb.api.plots import save_figure
from thermalblock_rb.arrays import Array
from thermalblock_rb.online.networks.impedance import Impedance
from thermalblock_rb.online.parameters.units import labelled

_MOST_PANELS = 9  # with more sources, all share one panel, beside the matrix
_PANELS_IN_A_ROW = 3
_MOST_CURVES = 6  # in the panel of one source
_PANEL = (4.6, 3.7)  # inches
_LARGE_PANEL = (6.8, 5.4)
_BELOW_OWN = 0.1  # the axis ends this far below the least first value of the hottest outputs,
_DEPTHS = (1e-6, 1e-2)  # but within these shares of the largest value
_HEADROOM = 2.0
_MOST_TICKS = 20
_MOST_NUMBERS = 10  # along each side of a matrix whose cells show their values
_LONGEST_NAME = 24


def plot_impedance(model: Model, found: Impedance, path: Path) -> None:
    count = len(found.source_names)
    # A problem from Python may count its time in any unit.
    time_label = labelled("time", "s" if model.provenance.is_from_case else None)
    if not len(found.times):
        figure = Figure(figsize=_LARGE_PANEL, layout="constrained")
        _draw_matrix(figure, figure.add_subplot(), found)
    elif count > _MOST_PANELS:
        figure, (left, right) = _panels(2, _LARGE_PANEL)
        _frame(left, found, time_label)
        _draw_all_sources(left, found)
        _draw_matrix(figure, right, found)
    else:
        figure, panels = _panels(count, _PANEL if count > 1 else _LARGE_PANEL)
        for source, axes in enumerate(panels):
            _frame(axes, found, time_label)
            _draw_source(axes, found, source)
    width = round(11 * figure.get_figwidth())  # letters
    title = textwrap.fill(
        model.units.describe(found.parameters), width, max_lines=2, placeholder=" ..."
    )
    figure.suptitle(title, fontsize=10, parse_math=False)
    save_figure(figure, path)


def _panels(count: int, size: tuple[float, float]) -> tuple[Figure, list[Axes]]:
    rows = math.ceil(count / _PANELS_IN_A_ROW)
    columns = math.ceil(count / rows)
    figure = Figure(figsize=(size[0] * columns, size[1] * rows), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, k + 1) for k in range(count)]


def _draw_source(axes: Axes, found: Impedance, source: int) -> None:
    """Its hottest outputs. Each has the same colour in all panels, if there are colours enough."""
    hottest = np.argsort(-abs(found.resistances[:, source]), kind="stable")[:_MOST_CURVES]
    has_own_colours = len(found.output_names) <= _MOST_NUMBERS
    for rank, output in enumerate(hottest):
        _draw_curve(axes, found, (output, source), f"C{output if has_own_colours else rank}")
    labels = [_short(found.output_names[output]) for output in hottest]
    _finish(axes, found, found.curve_bounds[hottest, source].max(axis=0), labels)
    title = f"step in {_short(found.source_names[source])}"
    if len(hottest) < len(found.output_names):
        title += f": the {len(hottest)} hottest of {len(found.output_names)} outputs"
    axes.set_title(title, loc="left", fontsize=10, parse_math=False)


def _draw_all_sources(axes: Axes, found: Impedance) -> None:
    """Each source's two hottest outputs. The first source's curves stand for all in the legend."""
    ranked = np.argsort(-abs(found.resistances), axis=0, kind="stable")[:2]
    sources = np.arange(len(found.source_names))
    for source in sources.tolist():
        for rank, output in enumerate(ranked[:, source]):
            _draw_curve(axes, found, (output, source), f"C{rank}", width=0.6)
    labels = ["hottest output of each source", "second hottest"][: len(ranked)]
    _finish(axes, found, found.curve_bounds[ranked, sources].max(axis=(0, 1)), labels)
    axes.set_title(f"a step in each of {len(sources)} sources", loc="left", fontsize=10)


def _draw_curve(
    axes: Axes, found: Impedance, at: tuple[int, int], colour: str, width: float = 1.4
) -> None:
    """In the band of its bound. A source that cools is drawn by its size."""
    values = found.curves[at] * (-1.0 if found.resistances[at] < 0 else 1.0)
    bounds = found.curve_bounds[at]
    # Below its bound a curve says nothing, not even its sign.
    axes.plot(found.times, np.where(values > bounds, values, np.nan), color=colour, lw=width)
    band = (values - bounds, values + bounds)
    axes.fill_between(found.times, *band, where=values > bounds, color=colour, alpha=0.15, lw=0)


def _finish(axes: Axes, found: Impedance, bounds: Array, labels: list[str]) -> None:
    """Add the largest bound, and the legend. `labels` are those of the first curves."""
    curves = axes.get_lines()[: len(labels)]
    word = f"{'bound' if found.certified else 'estimate'}, up to {bounds.max():.1e}"
    # A good model's bound lies below the axes, and then the legend has no line for it.
    is_seen = bounds.max() > axes.get_ylim()[0]
    curves += axes.plot(found.times, bounds, color="0.3", linestyle=":" if is_seen else "", lw=1.2)
    legend = axes.legend(curves, [*labels, word], fontsize=8, loc="upper left", ncols=2)
    for text in legend.get_texts():
        text.set_parse_math(False)


def _frame(axes: Axes, found: Impedance, time_label: str) -> None:
    """The same limits for all panels, with room for the legend."""
    sizes = abs(found.curves)
    top = float(sizes.max()) or 1.0
    bottom = float(np.clip(_BELOW_OWN * sizes[..., 0].max(axis=0).min() / top, *_DEPTHS)) * top
    axes.set_xlim(found.times[0], found.times[-1])
    axes.set_ylim(bottom, top * _HEADROOM * (top / bottom) ** 0.25)
    axes.set(xscale="log", yscale="log", xlabel=time_label, ylabel=_label("Zth", found))
    axes.grid(alpha=0.3)


def _draw_matrix(figure: Figure, axes: Axes, found: Impedance) -> None:
    image = axes.imshow(found.resistances, aspect="auto", cmap="viridis", interpolation="nearest")
    figure.colorbar(image, ax=axes, label=_label("Rth", found))
    for axis, names in ((axes.xaxis, found.source_names), (axes.yaxis, found.output_names)):
        shown = range(0, len(names), math.ceil(len(names) / _MOST_TICKS))
        axis.set_ticks(shown, [_short(names[k]) for k in shown], fontsize=8, parse_math=False)
    axes.tick_params(axis="x", labelrotation=90)
    axes.set(xlabel="source", ylabel="output")
    word = "bound" if found.certified else "estimate"
    title = f"steady state; largest {word} {found.resistance_bounds.max():.1e}"
    axes.set_title(title, loc="left", fontsize=10)
    if max(found.resistances.shape) <= _MOST_NUMBERS:
        middle = sum(image.get_clim()) / 2
        for (row, column), value in np.ndenumerate(found.resistances):
            colour = "white" if value < middle else "black"
            axes.text(column, row, f"{value:.3g}", color=colour, ha="center", va="center", size=8)


def _label(quantity: str, found: Impedance) -> str:
    return labelled(quantity, found.unit) if found.unit else "rise per unit of the source"


def _short(name: str) -> str:
    return name if len(name) <= _LONGEST_NAME else name[: _LONGEST_NAME - 3] + "..."
