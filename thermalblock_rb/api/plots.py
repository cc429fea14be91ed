"""Figures of convergence. They use no pyplot, so they need no screen and leave no global state."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from thermalblock_rb.errors import InputError
from thermalblock_rb.files.atomic import PathLike, replacing

FORMATS = ("png", "pdf", "svg", "jpg", "jpeg")
_DOTS_PER_INCH = 120
_SIZE = (6.0, 4.4)  # inches


def figure_format(path: PathLike) -> str:
    """The format that the suffix names, or an InputError."""
    kind = Path(path).suffix.lower().lstrip(".")
    if kind not in FORMATS:
        raise InputError(f"the name of the picture {path} must end in .png, .pdf, .svg or .jpg")
    return kind


def save_figure(figure: Figure, path: PathLike, *, dots_per_inch: float = _DOTS_PER_INCH) -> None:
    kind = figure_format(path)
    with replacing(path) as stream:
        figure.savefig(stream, format=kind, dpi=dots_per_inch)


def size_axes(title: str, label: str) -> tuple[Figure, Axes]:
    """Logarithmic axes over the basis size."""
    figure = Figure(figsize=_SIZE, layout="constrained")
    axes = figure.add_subplot(title=title, xlabel="basis size", ylabel=label, yscale="log")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.grid(alpha=0.3)
    return figure, axes


def convergence_figure(history: Sequence[float], *, certified: bool = True) -> Figure:
    """The greedy search's largest bound against the size of the basis."""
    kind = "bound" if certified else "estimate"
    figure, axes = size_axes("Convergence", f"largest relative error {kind} in training")
    values = np.array(history)
    sizes = np.flatnonzero(np.isfinite(values) & (values > 0))
    axes.plot(sizes, values[sizes], "o-", markersize=3)
    return figure
