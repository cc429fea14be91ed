"""Reading a figure as a person does: by its pixels, its colour bar and its words."""

import itertools

import numpy as np
from dolfinx import fem
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.text import Text

from thermalblock_rb.fem.drawing.cells import CellField
from thermalblock_rb.fem.drawing.scenes import Captions, field_scene
from thermalblock_rb.pictures.figure import scene_figure


def interpolated(domain, element, formula):
    function = fem.Function(fem.functionspace(domain, element))
    function.interpolate(formula)
    return function


def scene_of(function, *, section=None, outputs=(), details=()):
    domain = function.function_space.mesh
    cells = domain.topology.index_map(domain.topology.dim).size_local
    field = CellField(function, domain.geometry.x, 1.0, np.zeros(cells, dtype=int))
    return field_scene(field, Captions("T", "K", details), outputs, section)


def look_at(function, **options):
    return Picture(scene_figure(scene_of(function, **options)))


class Picture:
    def __init__(self, figure):
        self.figure = figure
        canvas = FigureCanvasAgg(figure)
        canvas.draw()
        self.pixels = np.asarray(canvas.buffer_rgba())[::-1, :, :3]
        self.view = figure.axes[0]
        self.bar = figure.axes[-1]
        self.words = [text.get_text() for text in figure.texts]

    def read(self, *point):
        """The value that the colour bar gives to the colour at a point of a flat view."""
        return self.read_pixel(*self.view.transData.transform(point))

    def read_pixel(self, x, y, *, is_shaded=False):
        values = np.linspace(*self.bar.get_ylim(), 400)[2:-2]
        columns, rows = self.bar.transData.transform(np.c_[0 * values + 0.5, values]).T.astype(int)
        colours = self.pixels[rows, columns]
        # The median passes over a thin line.
        colour = np.median(self.pixels[int(y) - 3 : int(y) + 4, int(x) - 3 : int(x) + 4], (0, 1))
        if is_shaded:
            colours = colours / np.linalg.norm(colours, axis=1, keepdims=True)
            colour = colour / np.linalg.norm(colour)
        return values[np.linalg.norm(colours - colour, axis=1).argmin()]

    def is_blank(self, *point):
        x, y = self.view.transData.transform(point).astype(int)
        return (self.pixels[y, x] == 255).all()

    def points_of(self, kind, view=None):
        """The corners of the isotherms, the outline or the borders."""
        (line,) = (line for line in (view or self.view).lines if line.get_label() == kind)
        points = line.get_xydata()
        return points[~np.isnan(points[:, 0])]

    def markers(self, shape):
        """Their pixels."""
        lines = [line for line in self.figure.artists if line.get_marker() == shape]
        return [line.get_transform().transform(line.get_xydata())[0] for line in lines]

    def marked(self, shape):
        """The markers' places on a flat view."""
        return self.view.transData.inverted().transform(np.reshape(self.markers(shape), (-1, 2)))

    def assert_legible(self):
        """No text leaves the picture or touches another, and no label covers a marker."""
        texts = list(self.figure.texts)
        for axes in filter(lambda axes: axes.axison, self.figure.axes):
            for axis in (axes.xaxis, axes.yaxis):
                low, high = axis.get_view_interval()
                ticks = [tick for tick in axis.get_major_ticks() if low <= tick.get_loc() <= high]
                texts += [axis.label, *(t for tick in ticks for t in (tick.label1, tick.label2))]
        boxes = {text: _box(text) for text in texts if text.get_text() and text.get_visible()}
        for text, box in boxes.items():
            assert all(self.figure.bbox.contains(*corner) for corner in box.corners()), text
            if text.get_bbox_patch():
                assert not any(box.contains(*p) for shape in "^vo" for p in self.markers(shape))
        for one, other in itertools.combinations(boxes, 2):
            assert not boxes[one].overlaps(boxes[other]), (one, other)


def _box(text: Text):
    return (text.get_bbox_patch() or text).get_window_extent()
