"""A figure that is laid out in inches from its lower left corner, and grows to hold its parts."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.lines import Line2D
from matplotlib.text import Text
from matplotlib.textpath import text_to_path
from matplotlib.transforms import Bbox

from thermalblock_rb.arrays import Array
from thermalblock_rb.pictures.scale import PALETTE, Scale

DOTS_PER_INCH = 200  # sharp in print, at the width of a page
INK = "0.1"
FAINT_INK = "0.35"
FONT = 9.0  # points
SMALL_FONT = 8.0

_POINTS_PER_INCH = 72
_HINTING = 1.04  # letters that are fitted to pixels may come out this much wider
_LINE_SPACING = 1.4
_HEADING_FONT = 11.0
_MOST_LINES = 10  # of a list of phrases
_LONGEST_TEXT = 60  # characters of a label; the rest is cut from its middle

# Inches
MARGIN = 0.15
_NARROWEST = 5.0
_BAR_GAP = 0.3
_BAR_WIDTH = 0.18
_BAR_HEIGHTS = (2.5, 4.0)


def text_size(text: str, points: float) -> Array:
    """The width and the height of one line, in inches."""
    font = FontProperties(size=points)
    width, _, _ = text_to_path.get_text_width_height_descent(text, font, ismath=False)
    return np.asarray(np.divide([_HINTING * width, _LINE_SPACING * points], _POINTS_PER_INCH))


def shortened(text: str) -> str:
    half = _LONGEST_TEXT // 2
    return text if len(text) <= _LONGEST_TEXT else f"{text[: half - 1]}…{text[-half:]}"


class Sheet:
    """Views come first, then the colour bar to their right, and last the words above them."""

    def __init__(self) -> None:
        self.figure = Figure(dpi=DOTS_PER_INCH)
        self.figure.set_layout_engine("none")
        self.inches = self.figure.dpi_scale_trans
        self._boxes: dict[Axes, Bbox] = {}
        self._width = 0.0
        self._height = 0.0

    def reach(self, x: float, y: float) -> None:
        """Grow to hold this point."""
        self._width = max(self._width, x)
        self._height = max(self._height, y)

    def axes(self, box: Bbox) -> Axes:
        axes = self.figure.add_axes((0, 0, 1, 1))
        axes.tick_params(labelsize=FONT, color=FAINT_INK)
        axes.spines[:].set(color=FAINT_INK, linewidth=0.6)
        self._boxes[axes] = box
        self.reach(box.x1, box.y1)
        return axes

    def write(
        self,
        place: Array | tuple[float, float],
        text: str,
        points: float,
        align: Literal["left", "center"] = "center",
        colour: str = INK,
    ) -> Text:
        """One line, whose middle or left end is at `place`. Users' text is no formula."""
        x, y = place
        written = self.figure.text(x, y, text, transform=self.inches, parse_math=False)
        written.set(size=points, ha=align, va="center", color=colour, zorder=4)
        return written

    def draw(self, x: Array, y: Array, colour: str = INK) -> Line2D:
        line = Line2D(x, y, transform=self.inches, color=colour, linewidth=0.6)
        self.figure.add_artist(line)
        return line

    def add_colour_bar(self, scale: Scale, label: str) -> None:
        """With a line at each isotherm's value."""
        bottom = min(box.y0 for box in self._boxes.values())
        top = max(box.y1 for box in self._boxes.values())
        height = float(np.clip(top - bottom, *_BAR_HEIGHTS))
        bottom = max((bottom + top - height) / 2, MARGIN)
        box = Bbox.from_bounds(self._width + _BAR_GAP, bottom, _BAR_WIDTH, height)
        axes = self.axes(box)
        shades = scale.colours(np.linspace(scale.low, scale.high, PALETTE.N)[:, None])
        extent = (0, 1, scale.low, scale.high)
        axes.imshow(shades, extent=extent, origin="lower", aspect="auto")
        texts = [scale.tick_text(tick) for tick in scale.ticks]
        if not scale.is_uniform:
            axes.hlines(scale.ticks, 0, 1, color=INK, linewidth=0.5)
        axes.set_yticks(scale.ticks.clip(scale.low, scale.high), texts)
        axes.set(xticks=[], ylim=(scale.low, scale.high))
        axes.yaxis.tick_right()
        x = box.x1 + max(text_size(text, FONT)[0] for text in texts) + 2 * MARGIN
        label = shortened(label)
        length = text_size(label, FONT)[0]
        y = max(bottom + height / 2, MARGIN + length / 2)
        self.write((x, y), label, FONT).set_rotation(90)
        self.reach(x + MARGIN / 2, max(y + length / 2, box.y1 + MARGIN / 2))

    def finish(self, heading: str, *lists: Sequence[str]) -> Figure:
        """Put the heading on top, and below it a paragraph for each list of phrases."""
        self.reach(max(_NARROWEST, MARGIN + text_size(heading, _HEADING_FONT)[0]), 0)
        lines = [line for phrases in lists for line in _wrapped(phrases, self._width - MARGIN)]
        rows = [(heading, _HEADING_FONT, INK), *((line, SMALL_FONT, FAINT_INK) for line in lines)]
        for text, points, colour in reversed(rows):
            width, height = text_size(text, points)
            self.write((MARGIN, self._height + height / 2), text, points, "left", colour)
            self.reach(MARGIN + width, self._height + height)
        size = np.ceil(np.add((self._width, self._height), MARGIN) * DOTS_PER_INCH) / DOTS_PER_INCH
        self.figure.set_size_inches(*size)
        for axes, box in self._boxes.items():
            axes.set_position(Bbox(box.get_points() / size))
        return self.figure


def _wrapped(phrases: Sequence[str], width: float) -> list[str]:
    """Lines that break between phrases. The end of a long list is only counted."""
    comma = text_size("x, x", SMALL_FONT)[0] - text_size("xx", SMALL_FONT)[0]
    lines: list[list[str]] = []
    room = 0.0
    for index, phrase in enumerate(phrases):
        needed = text_size(phrase, SMALL_FONT)[0] + comma
        if needed > room:
            if len(lines) == _MOST_LINES:
                lines.append([f"and {len(phrases) - index} more"])
                break
            lines.append([])
            room = width
        lines[-1].append(phrase)
        room -= needed
    return ",\n".join(", ".join(line) for line in lines).splitlines()
