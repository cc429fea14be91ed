"""A field on the surface of a solid, in parallel projection, so that proportions are true."""

import itertools

import numpy as np
from matplotlib.transforms import Bbox

from thermalblock_rb.arrays import Array
from thermalblock_rb.pictures.geometry.edges import Edges
from thermalblock_rb.pictures.geometry.raster import Raster
from thermalblock_rb.pictures.labels import Board
from thermalblock_rb.pictures.scale import Scale
from thermalblock_rb.pictures.scene import Mark, Scene, places_of
from thermalblock_rb.pictures.sheet import DOTS_PER_INCH, FAINT_INK, SMALL_FONT, Sheet, text_size
from thermalblock_rb.pictures.views.paint import (
    BORDER,
    ISOTHERM,
    OUTLINE,
    covered_points,
    paint,
    stroke,
    whole_pixels,
)
from thermalblock_rb.pictures.views.rulers import draw_rulers

# Elevation and azimuth in degrees. The two are opposite, so each side of a box is seen in one.
_DIRECTIONS = {"from above": (32.0, -58.0), "from below": (-32.0, 122.0)}
_LIGHT = np.array([0.25, -0.6, 0.76])  # its direction; it lights the faces on both sides
_SHADE = 0.28  # what a face loses if the light only grazes it; more would falsify the colours

# Inches
_SIDE_BY_SIDE = np.array([3.0, 4.2])  # the largest that the body's box is in each view
_STACKED = (np.array([5.6, 4.0]), np.array([3.6, 2.6]))  # the same, with the hotter view first
_BEFORE = np.array([0.75, 0.55])  # the room for rulers and labels, to the left and below
_AFTER = np.array([0.35, 0.3])
_RIM = 0.02  # of the image around the body's box

_HOTTEST = 0.02  # of the range: if all of this lies low, the view from below comes first
_WIDE = 1.25  # the views of a body that looks wider than this many heights are stacked


def draw_solid(sheet: Sheet, scene: Scene, scale: Scale) -> list[Mark]:
    """From above and from below. Returns the marks that it has not drawn."""
    edges = Edges(scene.patches)
    isotherms = np.concatenate([np.empty((0, 2, 3)), *scale.isotherms(scene.patches).values()])
    views = _arranged(sheet, scene)
    for view in views:
        view.show(scale, edges, isotherms)
    shares: dict[_View, list[Mark]] = {view: [] for view in views}
    for mark in scene.marks:
        if seeing := [view for view in views if view.sees(mark)]:
            shares[seeing[0]].append(mark)
        else:
            shares[views[0]].append(mark._replace(remark="hidden"))
    return [mark for view, marks in shares.items() for mark in view.annotate(marks, scale)]


def _arranged(sheet: Sheet, scene: Scene) -> list["_View"]:
    """The two views, with the more important one first."""
    first, second = _DIRECTIONS
    corners = scene.patches.corners
    limits = np.array([corners.min(axis=(0, 1)), corners.max(axis=(0, 1))])
    width, height, _ = np.ptp(_box_seen(limits, _camera(*_DIRECTIONS[first])), axis=0)
    if width <= _WIDE * height:
        left = _View(sheet, scene, limits, first, np.zeros(2), _SIDE_BY_SIDE)
        return [left, _View(sheet, scene, limits, second, left.room.p1 * (1, 0), _SIDE_BY_SIDE)]
    values = scene.patches.values
    hottest = corners[values >= values.max() - _HOTTEST * np.ptp(values)]
    if hottest[:, 2].max() < limits[:, 2].mean():
        first, second = second, first
    large, small = _STACKED
    lower = _View(sheet, scene, limits, second, (large - small) * (0.5, 0), small)
    return [_View(sheet, scene, limits, first, lower.room.p1 * (0, 1), large), lower]


def _box_seen(limits: Array, camera: Array) -> Array:
    """[corner, axis] of the box between two points, on the camera's axes."""
    return np.asarray(list(itertools.product(*limits.T)) @ camera.T)


def _camera(elevation: float, azimuth: float) -> Array:
    """Rows: the directions to the right, upwards, and towards the viewer. z stays upright."""
    up, around = np.radians([elevation, azimuth])
    towards = np.array([np.cos(up) * np.cos(around), np.cos(up) * np.sin(around), np.sin(up)])
    right = np.array([-np.sin(around), np.cos(around), 0.0])
    return np.array([right, np.cross(towards, right), towards])


class _View:
    """The body within `limits`, seen from one side, above and to the right of `corner`."""

    def __init__(
        self, sheet: Sheet, scene: Scene, limits: Array, side: str, corner: Array, largest: Array
    ) -> None:
        self._sheet = sheet
        self._scene = scene
        self._camera = _camera(*_DIRECTIONS[side])
        self._limits = limits
        seen = _box_seen(limits, self._camera)
        extent = np.ptp(seen, axis=0)[:2]
        self._zoom = (largest / extent).min() * DOTS_PER_INCH
        self._origin = seen.min(axis=0) - _RIM * DOTS_PER_INCH / self._zoom
        size = whole_pixels(extent * self._zoom / DOTS_PER_INCH + 2 * _RIM)
        self._box = Bbox.from_bounds(*(corner + _BEFORE), *size)
        self.room = Bbox([self._box.p0 - _BEFORE, self._box.p1 + _AFTER])
        width, height = np.round(size * DOTS_PER_INCH).astype(int)
        self._raster = Raster(self._pixels(scene.patches.corners), width, height)
        self._board = Board(sheet, self.room)
        self._board.avoid(covered_points(self._raster, self._box))
        self._caption(side)

    def show(self, scale: Scale, edges: Edges, isotherms: Array) -> None:
        raster = self._raster
        colours = scale.colours(raster.interpolate(self._scene.patches.values))
        colours[:, :3] *= raster.interpolate(self._brightness(edges)).clip(0, 1)[:, None]
        axes = self._sheet.axes(self._box)
        axes.set_axis_off()
        paint(axes, raster, colours, Bbox([(0, 0), raster.front.shape[::-1]]))
        outline = np.concatenate([edges.outline, edges.silhouette(self._camera[2])])
        for segments, pen in ((isotherms, ISOTHERM), (edges.borders, BORDER), (outline, OUTLINE)):
            stroke(axes, raster.visible_parts(self._pixels(segments)), pen)

    def _caption(self, text: str) -> None:
        size = text_size(text, SMALL_FONT)
        middle = np.array([self._box.x0 + size[0] / 2, self._box.y1 + size[1]])
        if self._board.take(middle, size):
            self._sheet.write(middle, text, SMALL_FONT, colour=FAINT_INK)

    def sees(self, mark: Mark) -> bool:
        return bool(self._raster.sees(self._pixels(places_of([mark], 3)))[0])

    def annotate(self, marks: list[Mark], scale: Scale) -> list[Mark]:
        """Add the rulers and these marks. Returns the marks that found no room."""
        points = self._on_sheet(places_of(marks, 3))
        draw_rulers(self._sheet, self._board, self._limits, self._on_sheet, self._scene.frame)
        return self._board.add_marks(marks, points, scale)

    def _brightness(self, edges: Edges) -> Array:
        """[triangle, corner]. It varies smoothly over a round face."""
        first, second, third = self._scene.patches.corners.transpose(1, 0, 2)
        normals = np.cross(second - first, third - first)
        areas = np.linalg.norm(normals, axis=1)
        facing = abs(normals @ _LIGHT) / np.where(areas > 0, areas, 1)
        return 1 - _SHADE * (1 - edges.smoothed(facing, areas))

    def _pixels(self, points: Array) -> Array:
        return np.asarray((points @ self._camera.T - self._origin) * self._zoom)

    def _on_sheet(self, points: Array) -> Array:
        return np.asarray(self._box.p0 + self._pixels(points)[..., :2] / DOTS_PER_INCH)
