"""Figures of convergence. They use no pyplot, so they need no screen and leave no global state."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from thermalblock_rb.errors import InputError
from thermalblock_rb.files.atomic import PathLike, replacing

FORMATS = ("png", "pdf", "svg", "jpg", "jpeg")


def figure_format(path: PathLike) -> str:
    kind = Path(path).suffix.lower().lstrip(".")
    if kind not in FORMATS:
        raise InputError(f"the name of the picture {path} must end in .png, .pdf, .svg or .jpg")
    return kind


def save_figure(figure: Figure, path: PathLike) -> None:
    kind = figure_format(path)
    with replacing(path) as stream:
        figure.savefig(stream, format=kind, dpi=120)


def size_axes(title: str, label: str) -> tuple[Figure, Any]:
    """Logarithmic axes over the basis size."""
    figure = Figure(figsize=(6.0, 4.4), layout="constrained")
    axes = figure.add_subplot(title=title, xlabel="basis size", ylabel=label, yscale="log")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.grid(alpha=0.3)
    return figure, axes


def convergence_figure(history: Sequence[float], *, certified: bool = True) -> Figure:
    kind = "bound" if certified else "estimate"
    figure, axes = size_axes("Convergence", f"largest relative error {kind} in training")
    values = np.array(history)
    sizes = np.flatnonzero(np.isfinite(values) & (values > 0))
    axes.plot(sizes, values[sizes], "o-", markersize=3)
    return figure
