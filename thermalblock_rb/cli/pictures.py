"""A picture of a field."""

import textwrap
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.tri import Triangulation
from mpl_toolkits.mplot3d.art3d import Poly3DCollection

from thermalblock_rb.fem.export import Surface, surface
from thermalblock_rb.offline.collective import together
from thermalblock_rb.plots import save_figure

_COLOURS = "inferno"


def plot_field(function: Any, title: str, path: Path) -> None:
    """Collective; rank 0 draws."""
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
            draw(figure, data)
            save_figure(figure, path)


def _line(figure: Figure, data: Surface) -> None:
    axes = figure.add_subplot(xlabel="x", ylabel="u")
    axes.add_collection(
        LineCollection(list(np.stack([data.corners[..., 0], data.values], axis=-1)))
    )
    axes.autoscale()


def _plane(figure: Figure, data: Surface) -> None:
    x, y = data.corners.reshape(-1, 2).T
    triangles = Triangulation(x, y, np.arange(len(x)).reshape(-1, 3))
    axes = figure.add_subplot(xlabel="x", ylabel="y", aspect="equal")
    axes.margins(0)
    image = axes.tripcolor(
        triangles, data.values.ravel(), shading="gouraud", cmap=_COLOURS, rasterized=True
    )
    figure.colorbar(image, label="u")


def _solid(figure: Figure, data: Surface) -> None:
    scale = Normalize(data.values.min(), data.values.max())
    normals = np.cross(
        data.corners[:, 1] - data.corners[:, 0], data.corners[:, 2] - data.corners[:, 0]
    )
    light = abs(normals @ [0.3, -0.5, 0.81]) / np.linalg.norm(normals, axis=1)
    colours = colormaps[_COLOURS](scale(data.values.mean(axis=1)))
    colours[:, :3] *= (0.65 + 0.35 * light)[:, None]
    low, high = data.corners.min(axis=(0, 1)), data.corners.max(axis=(0, 1))
    high = np.maximum(high, low + 1e-3 * (high - low).max())
    limits = dict(zip(("xlim", "ylim", "zlim"), zip(low, high, strict=True), strict=True))
    axes: Any = figure.add_subplot(projection="3d", xlabel="x", ylabel="y", zlabel="z", **limits)
    axes.add_collection3d(
        Poly3DCollection(data.corners, facecolors=colours, edgecolors=colours, linewidths=0.2)
    )
    axes.set_box_aspect(high - low)
    axes.locator_params(nbins=4)
    figure.colorbar(ScalarMappable(scale, _COLOURS), ax=axes, label="u", shrink=0.7, pad=0.1)
