"""A picture of a field."""

import textwrap
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.tri import Triangulation
from mpl_toolkits.mplot3d.art3d import Poly3DCollection

from thermalblock_rb.api.plots import save_figure
from thermalblock_rb.fem.real_types import Function
from thermalblock_rb.fem.storage.surface import Surface, surface
from thermalblock_rb.parallel.collective import together


def plot_field(function: Function, title: str, label: str, path: Path) -> None:
    """Collective; rank 0 draws. Each way of drawing returns the place for the label."""
    data = surface(function)
    with together(function.function_space.mesh.comm):
        if data is not None:
            figure = Figure(figsize=(6.0, 4.8), layout="constrained")
            figure.suptitle(textwrap.fill(title, 70), fontsize=10, parse_math=False)
            draw = (
                _line
                if data.corners.shape[1] == 2
                else _plane
                if data.corners.shape[2] == 2
                else _solid
            )
            draw(figure, data).set(text=label, parse_math=False)
            save_figure(figure, path)


def _line(figure: Figure, data: Surface) -> Any:
    axes = figure.add_subplot(xlabel="x")
    axes.add_collection(
        LineCollection(list(np.stack([data.corners[..., 0], data.values], axis=-1)))
    )
    axes.autoscale()
    return axes.yaxis.label


def _plane(figure: Figure, data: Surface) -> Any:
    x, y = data.corners.reshape(-1, 2).T
    triangles = Triangulation(x, y, np.arange(len(x)).reshape(-1, 3))
    axes = figure.add_subplot(xlabel="x", ylabel="y", aspect="equal")
    axes.margins(0)
    image = axes.tripcolor(
        triangles, data.values.ravel(), shading="gouraud", cmap="inferno", rasterized=True
    )
    return figure.colorbar(image).ax.yaxis.label


def _solid(figure: Figure, data: Surface) -> Any:
    """From above and from below, so that no side stays hidden."""
    scale, palette = (
        Normalize(data.values.min(), data.values.max()),
        "turbo",
    )  # light enough to shade
    corners = data.corners.astype(float)
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    light = abs(normals @ [0.2, -0.5, 0.84]) / np.linalg.norm(normals, axis=1)
    colours = colormaps[palette](0.1 + 0.85 * scale(data.values.mean(axis=1)))
    colours[:, :3] *= (0.55 + 0.45 * light)[:, None]
    low, high = corners.min(axis=(0, 1)), corners.max(axis=(0, 1))
    high = np.maximum(high, low + 1e-3 * (high - low).max())
    limits = dict(zip(("xlim", "ylim", "zlim"), zip(low, high, strict=True), strict=True))
    figure.set_size_inches(9.0, 4.0)
    for place, (elevation, azimuth) in enumerate([(25, -65), (-25, 115)], 1):
        axes: Any = figure.add_subplot(
            1, 2, place, projection="3d", xlabel="x", ylabel="y", **limits
        )
        axes.add_collection3d(
            Poly3DCollection(corners, facecolors=colours, edgecolors=colours, linewidths=0.2)
        )
        axes.set_box_aspect(high - low, zoom=0.9)
        axes.view_init(elevation, azimuth)
        axes.locator_params(nbins=4)
    legend = ListedColormap(colormaps[palette](np.linspace(0.1, 0.95, 256)))
    return figure.colorbar(ScalarMappable(scale, legend), ax=figure.axes, shrink=0.8).ax.yaxis.label
