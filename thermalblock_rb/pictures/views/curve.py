"""A field on a line, as a curve."""

import numpy as np
from matplotlib.transforms import Bbox

from thermalblock_rb.pictures.geometry.chains import chained
from thermalblock_rb.pictures.labels import Board
from thermalblock_rb.pictures.scale import Scale
from thermalblock_rb.pictures.scene import Mark, Scene, places_of
from thermalblock_rb.pictures.sheet import FONT, MARGIN, Sheet, shortened

_BOX = Bbox.from_bounds(1.1, 0.6, 5.4, 3.6)  # inches
_SAMPLES = 2000  # at least, of the curve that labels keep off


def draw_curve(sheet: Sheet, scene: Scene, scale: Scale) -> list[Mark]:
    """Returns the marks that it has not drawn."""
    segments = np.stack([scene.patches.corners[..., 0], scene.patches.values], axis=-1)
    axes = sheet.axes(_BOX)
    # Lines are joined by distances, which need the two axes at like sizes.
    units = np.array([np.ptp(segments[..., 0]) or 1.0, scale.high - scale.low])
    x, y = chained(segments / units)
    axes.plot(x * units[0], y * units[1], solid_capstyle="round")
    axes.margins(x=0.02, y=0.12)
    if scale.is_uniform:
        axes.set_ylim(scale.low, scale.high)
    axes.set_xlabel(scene.frame.label(0), size=FONT)
    axes.set_ylabel(shortened(scene.label), size=FONT, parse_math=False)
    axes.grid(alpha=0.3)
    sheet.reach(_BOX.x1 + MARGIN, _BOX.y1 + MARGIN)

    limits = axes.viewLim
    stretch = np.divide(_BOX.size, limits.size)
    board = Board(sheet, _BOX)
    curve = np.linspace(segments[:, 0], segments[:, 1], _SAMPLES // len(segments) + 2)
    board.avoid(_BOX.p0 + (curve - limits.p0) * stretch)
    # An output of one component of a vector does not lie on the curve of its length.
    places = places_of(scene.marks, scene.patches.corners.shape[2])[:, 0]
    values = np.clip([mark.value for mark in scene.marks], limits.y0, limits.y1)
    points = _BOX.p0 + (np.column_stack([places, values]) - limits.p0) * stretch
    return board.add_marks(scene.marks, points, scale)
