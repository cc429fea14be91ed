"""A picture of a field."""

import textwrap
from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.tri import Triangulation
from mpl_toolkits.mplot3d import Axes3D
from mpl_toolkits.mplot3d.art3d import Poly3DCollection

from thermalblock_rb.api.plots import save_figure
from thermalblock_rb.arrays import Array
from thermalblock_rb.fem.real_types import Function
from thermalblock_rb.fem.storage.surface import Surface, surface
from thermalblock_rb.parallel.collective import together

_TITLE_WIDTH = 70  # characters

# How a solid is drawn.
_PALETTE = "turbo"  # light enough to shade
_PALETTE_START = 0.1  # its dark ends are left out
_PALETTE_SPAN = 0.85
_LIGHT = (0.2, -0.5, 0.84)  # the direction that it comes from
_AMBIENT = 0.55  # the brightness of a face that the light only grazes
_DIFFUSE = 0.45  # what is added for one that faces it
_THINNEST = 1e-3  # of the longest side: the least depth of the axes' box
_VIEWS = ((25, -65), (-25, 115))  # elevation and azimuth, in degrees


def plot_field(function: Function, title: str, label: str, path: Path) -> None:
    """Draw a field on a line, in a plane or on the surface of a solid. Collective."""
    data = surface(function)
    with together(function.function_space.mesh.comm):
        if data is not None:
            figure = Figure(figsize=(6.0, 4.8), layout="constrained")
            figure.suptitle(textwrap.fill(title, _TITLE_WIDTH), fontsize=10, parse_math=False)
            _draw(figure, data).set(text=label, parse_math=False)
            save_figure(figure, path)


def _draw(figure: Figure, data: Surface) -> Text:
    """Draw the field, and return the place for its label."""
    _, corners, axes = data.corners.shape
    if corners == 2:
        return _line(figure, data)
    if axes == 2:
        return _plane(figure, data)
    return _solid(figure, data)


def _line(figure: Figure, data: Surface) -> Text:
    axes = figure.add_subplot(xlabel="x")
    segments = np.stack([data.corners[..., 0], data.values], axis=-1)
    axes.add_collection(LineCollection(list(segments)))
    axes.autoscale()
    return axes.yaxis.label


def _plane(figure: Figure, data: Surface) -> Text:
    x, y = data.corners.reshape(-1, 2).T
    triangles = Triangulation(x, y, np.arange(len(x)).reshape(-1, 3))
    axes = figure.add_subplot(xlabel="x", ylabel="y", aspect="equal")
    axes.margins(0)
    image = axes.tripcolor(
        triangles, data.values.ravel(), shading="gouraud", cmap="inferno", rasterized=True
    )
    return figure.colorbar(image).ax.yaxis.label


def _solid(figure: Figure, data: Surface) -> Text:
    """Draw it from above and from below, so that no side stays hidden."""
    scale = Normalize(data.values.min(), data.values.max())
    corners = data.corners.astype(float)
    colours = _shaded_colours(corners, scale(data.values.mean(axis=1)))
    low = corners.min(axis=(0, 1))
    high = corners.max(axis=(0, 1))
    high = np.maximum(high, low + _THINNEST * (high - low).max())
    xlim, ylim, zlim = zip(low, high, strict=True)
    figure.set_size_inches(9.0, 4.0)
    for place, (elevation, azimuth) in enumerate(_VIEWS, 1):
        axes: Axes3D = figure.add_subplot(
            1, 2, place, projection="3d", xlabel="x", ylabel="y", xlim=xlim, ylim=ylim, zlim=zlim
        )
        axes.add_collection3d(
            Poly3DCollection(corners, facecolors=colours, edgecolors=colours, linewidths=0.2)
        )
        axes.set_box_aspect(high - low, zoom=0.9)
        axes.view_init(elevation, azimuth)
        axes.locator_params(nbins=4)
    used = np.linspace(_PALETTE_START, _PALETTE_START + _PALETTE_SPAN, 256)
    legend = ScalarMappable(scale, ListedColormap(colormaps[_PALETTE](used)))
    return figure.colorbar(legend, ax=figure.axes, shrink=0.8).ax.yaxis.label


def _shaded_colours(corners: Array, shares: Array) -> Array:
    """RGBA for each triangle, from its value between 0 and 1 and from its angle to the light."""
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    light = abs(normals @ _LIGHT) / np.linalg.norm(normals, axis=1)
    colours: Array = colormaps[_PALETTE](_PALETTE_START + _PALETTE_SPAN * shares)
    colours[:, :3] *= (_AMBIENT + _DIFFUSE * light)[:, None]
    return colours
