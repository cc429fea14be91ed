"""A field in a plane, or on a cut through a solid."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.transforms import Bbox

from thermalblock_rb.arrays import Array
from thermalblock_rb.pictures.geometry.edges import Edges
from thermalblock_rb.pictures.geometry.raster import Raster
from thermalblock_rb.pictures.labels import Board
from thermalblock_rb.pictures.scale import Scale, round_ticks
from thermalblock_rb.pictures.scene import Mark, Scene, places_of
from thermalblock_rb.pictures.sheet import DOTS_PER_INCH, FONT, INK, SMALL_FONT, Sheet, text_size
from thermalblock_rb.pictures.views.numbers import numbered
from thermalblock_rb.pictures.views.paint import (
    BORDER,
    ISOTHERM,
    OUTLINE,
    covered_points,
    paint,
    stroke,
    whole_pixels,
)

# Inches
_LARGEST = np.array([6.2, 4.6])  # of the body
_STRETCHED = 3.2  # the most that a slender body's short side is given
_CORNER = np.array([0.5, 0.6])  # the room for the axes, beside that for the numbers on the left
_TICK_GAP = 0.45
_INSET = 0.08  # from the body to the axes
_HEADROOM = 0.45  # above the axes: a label fits over a marker on the body's top
_FOOTROOM = 0.25  # the same below the body, where a mark lies on its lower edge
_GAP = 0.1  # between two views
_NARROWEST_BOARD = 3.0
_THINNEST = 0.04  # a thinner view to scale would be all outline

_SLENDER = 5.0  # a body that is longer than this many widths is also shown stretched


def draw_plane(sheet: Sheet, scene: Scene, scale: Scale) -> list[Mark]:
    """To scale, and a slender body also stretched. Returns the marks that it has not drawn."""
    corners = scene.patches.corners
    body = Bbox([corners.min(axis=(0, 1)), corners.max(axis=(0, 1))])
    edges = Edges(scene.patches)
    to_scale = body.size * (_LARGEST / body.size).min()
    short = int(to_scale.argmin())
    factor = 1.0
    if to_scale.max() > _SLENDER * to_scale[short]:
        factor = _rounded_down(_STRETCHED / to_scale[short])
    size = to_scale.copy()
    size[short] *= factor
    heights = (places_of(scene.marks, 2)[:, 1] - body.y0) * size[1] / body.height
    is_marked_below = (heights < _FOOTROOM).any()
    ticks = _ticks(body, size)
    corner = _CORNER + np.array([_widest(ticks[1]), 0])
    view = _View(sheet, body, corner, size, _FOOTROOM if is_marked_below else 0.0)
    view.show(scene, scale, edges)
    view.name_axes(scene, ticks, short, factor)
    left_out = view.annotate(scene, scale)
    if factor > 1 and to_scale[short] >= _THINNEST:
        corner = view.corner.copy()
        corner[short] = view.room.p1[short] + _GAP
        overview = _View(sheet, body, corner, to_scale, 0.0)
        overview.show(scene, scale, edges)
        overview.axes.set_axis_off()
        overview.caption("to scale")
    return left_out


def _ticks(body: Bbox, size: Array) -> tuple[dict[float, str], dict[float, str]]:
    """For the two axes. Long numbers side by side need wider gaps."""
    width = _widest(round_ticks(body.x0, body.x1, size[0], _TICK_GAP))
    return (
        round_ticks(body.x0, body.x1, size[0], max(_TICK_GAP, width + 2 * _INSET)),
        round_ticks(body.y0, body.y1, size[1], _TICK_GAP),
    )


def _widest(ticks: Mapping[float, str]) -> float:
    return max(float(text_size(text, FONT)[0]) for text in ticks.values())


def _rounded_down(number: float) -> float:
    """To its first digit."""
    unit = 10.0 ** math.floor(math.log10(number))
    return number // unit * unit


class _View:
    """Axes with their lower left at `corner`, on which the body's box has this size in inches."""

    def __init__(
        self, sheet: Sheet, body: Bbox, corner: Array, size: Array, footroom: float
    ) -> None:
        self.corner = corner + np.array([0, footroom])
        self._sheet = sheet
        self._body = body
        self._box = Bbox.from_bounds(*(self.corner + _INSET), *whole_pixels(size))
        self._stretch = np.divide(self._box.size, body.size)
        frame = Bbox([corner, self._box.p1 + _INSET])
        self._limits = body.p0 + (frame.get_points() - self._box.p0) / self._stretch
        self.axes: Axes = sheet.axes(frame)
        right = max(frame.x1, frame.x0 + _NARROWEST_BOARD)
        self.room = Bbox([frame.p0, (right, frame.y1 + _HEADROOM)])  # for labels

    def show(self, scene: Scene, scale: Scale, edges: Edges) -> None:
        patches = scene.patches
        pixels = (patches.corners - self._body.p0) * self._stretch * DOTS_PER_INCH
        width, height = np.round(np.multiply(self._box.size, DOTS_PER_INCH)).astype(int)
        raster = Raster(np.pad(pixels, ((0, 0), (0, 0), (0, 1))), width, height)
        paint(self.axes, raster, scale.colours(raster.interpolate(patches.values)), self._body)
        self._covered = covered_points(raster, self._box)
        self._lines = np.concatenate([edges.borders, edges.outline])
        stroke(self.axes, edges.borders, BORDER)
        stroke(self.axes, edges.outline, OUTLINE)
        low, high = self._limits
        if scene.frame.is_axisymmetric and low[0] < 0:
            self.axes.axvline(0, color=INK, linewidth=0.8, linestyle=(0, (12, 3, 2, 3)), zorder=3)
        self.axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))

    def name_axes(
        self, scene: Scene, ticks: Sequence[Mapping[float, str]], stretched: int, factor: float
    ) -> None:
        self.axes.spines[["top", "right"]].set_visible(False)
        for index, axis in enumerate((self.axes.xaxis, self.axes.yaxis)):
            remark = f", stretched {factor:,.0f} times" if index == stretched and factor > 1 else ""
            axis.set_ticks(list(ticks[index]), list(ticks[index].values()))
            axis.set_label_text(scene.frame.label(index) + remark, size=FONT)

    def caption(self, text: str) -> None:
        width, height = text_size(text, SMALL_FONT)
        self._sheet.write((self._box.x0, self._box.y1 + 0.7 * height), text, SMALL_FONT, "left")
        self._sheet.reach(self._box.x0 + width, self._box.y1 + 2 * height)

    def annotate(self, scene: Scene, scale: Scale) -> list[Mark]:
        """Add the isotherms and the marks. Returns the marks that it has not drawn."""
        board = Board(self._sheet, self.room)
        board.avoid(self._covered)
        left_out = board.add_marks(scene.marks, self._on_sheet(places_of(scene.marks, 2)), scale)
        isotherms = {
            scale.tick_text(level): self._on_sheet(segments)
            for level, segments in scale.isotherms(scene.patches).items()
        }
        lines = numbered(self._sheet, board, isotherms, self._on_sheet(self._lines))
        stroke(self.axes, self._body.p0 + (lines - self._box.p0) / self._stretch, ISOTHERM)
        return left_out

    def _on_sheet(self, points: Array) -> Array:
        return np.asarray(self._box.p0 + (points - self._body.p0) * self._stretch)
