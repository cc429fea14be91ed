"""What the views of a plane and of a solid share: the field's image, and the lines on it."""

from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.transforms import Bbox

from thermalblock_rb.arrays import Array
from thermalblock_rb.pictures.geometry.chains import chained
from thermalblock_rb.pictures.geometry.raster import Raster
from thermalblock_rb.pictures.sheet import DOTS_PER_INCH, INK

_COARSE = 4  # pixels between the points that labels keep off


class Pen(NamedTuple):
    name: str  # of the lines' group in an SVG file
    colour: str
    width: float  # points
    opacity: float


ISOTHERM = Pen("isotherms", INK, 0.4, 0.55)
BORDER = Pen("borders", "white", 0.55, 0.95)
OUTLINE = Pen("outline", INK, 0.6, 1.0)


def paint(axes: Axes, raster: Raster, colours: Array, extent: Bbox) -> None:
    """Show the colours of the covered pixels. Interpolating colours would give false ones."""
    image = np.full((*raster.front.shape, 4), (255, 255, 255, 0), dtype=np.uint8)
    image[raster.is_covered] = (255 * colours).round()
    limits = (extent.x0, extent.x1, extent.y0, extent.y1)
    axes.imshow(image, extent=limits, origin="lower", aspect="auto", interpolation="none")


def stroke(axes: Axes, segments: Array, pen: Pen) -> None:
    (line,) = axes.plot(*chained(segments), scalex=False, scaley=False, clip_on=False)
    line.set(color=pen.colour, linewidth=pen.width, alpha=pen.opacity, solid_capstyle="round")
    line.set(label=pen.name, gid=f"{pen.name}-{len(axes.figure.axes)}", snap=False)


def covered_points(raster: Raster, box: Bbox) -> Array:
    """Points all over the body, on the sheet where the image fills `box`."""
    pixels = np.argwhere(raster.is_covered[::_COARSE, ::_COARSE].T) * _COARSE
    return np.asarray(box.p0 + pixels / DOTS_PER_INCH)


def whole_pixels(inches: Array) -> Array:
    """The nearest lengths that an image fills without being resampled."""
    return np.asarray(np.maximum(np.round(inches * DOTS_PER_INCH), 1) / DOTS_PER_INCH)
