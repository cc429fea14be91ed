"""Finding room for labels, so that none covers another or a marker, or leaves its view."""

from collections.abc import Sequence

import numpy as np
from matplotlib.transforms import Bbox

from thermalblock_rb.arrays import Array, Indices
from thermalblock_rb.pictures.scale import Scale
from thermalblock_rb.pictures.scene import Mark
from thermalblock_rb.pictures.sheet import FAINT_INK, FONT, INK, Sheet, shortened, text_size

# Inches
_CELL = 0.04  # of the grid on which labels are placed
_MARKER_ROOM = 0.1  # from a marker's middle
_PADDING = 0.05  # around a label's text

# What a place costs, in inches of a longer leader.
_ON_THE_FIELD = 1.8
_ON_A_CORNER = 1.2  # of the field, however small, since that may be all of a small part
_ON_A_LEADER = 20.0
_THROUGH_A_LABEL = 3.0

_CANDIDATES = 2000  # the cheapest places, whose leaders are then followed
_LEADER_SAMPLES = 40
_MARKERS = {1: "^", -1: "v"}


class Board:
    """The free room in one part of a sheet. Places are in the sheet's inches."""

    def __init__(self, sheet: Sheet, box: Bbox) -> None:
        self._sheet = sheet
        self._origin = box.p0
        shape = tuple(np.divide(box.size, _CELL).astype(int))
        self._prices = np.zeros(shape)
        self._is_taken = np.zeros(shape, dtype=bool)
        sheet.reach(box.x1, box.y1)

    def avoid(self, points: Array) -> None:
        """Labels keep off these points of the field, if there is room nearby."""
        self._prices[self._cells(points)] = _ON_THE_FIELD

    def take(self, middle: Array, size: Array) -> bool:
        """Reserve this rectangle, if it is on the board and free."""
        low = np.floor((middle - size / 2 - self._origin) / _CELL).astype(int)
        high = np.ceil((middle + size / 2 - self._origin) / _CELL).astype(int)
        cells = self._is_taken[low[0] : high[0], low[1] : high[1]]
        if (low < 0).any() or (high > self._is_taken.shape).any() or cells.any():
            return False
        cells[:] = True
        return True

    def reserve_markers(self, points: Array) -> None:
        steps = np.arange(-_MARKER_ROOM, _MARKER_ROOM + _CELL / 2, _CELL)
        around = np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 2)
        self._is_taken[self._cells(points[:, None] + around)] = True

    def add_marks(self, marks: Sequence[Mark], points: Array, scale: Scale) -> list[Mark]:
        """Draw each mark at its point, with a label. Returns those that found no room."""
        self.reserve_markers(points)
        left_out = []
        for mark, point in zip(marks, points, strict=True):
            text = shortened(scale.mark_text(mark))
            size = text_size(text, FONT) + _PADDING
            middle = self._room_near(point, size)
            if middle is None:
                left_out.append(mark)
                continue
            end = _leader_end(point, middle, size)
            self._prices[self._cells(np.linspace(point, end, 4 * _LEADER_SAMPLES))] = _ON_A_LEADER
            self._draw(mark, text, np.array([point, end]), middle)
        return left_out

    def _draw(self, mark: Mark, text: str, leader: Array, middle: Array) -> None:
        """A mark that is not on the surface shown gets a ring and dashes."""
        colour = FAINT_INK if mark.remark else INK
        dashes = "--" if mark.remark else "-"
        self._sheet.draw(*leader.T).set(linestyle=dashes)
        marker = self._sheet.draw(*leader[:1].T)
        if mark.remark:
            marker.set(marker="o", markersize=10, markerfacecolor="none", markeredgewidth=0.8)
        else:
            marker.set(marker=_MARKERS[mark.sign], markersize=6.5, markeredgewidth=0.7)
            marker.set(markeredgecolor="white", zorder=3)
        frame = {"boxstyle": "round,pad=0.2", "fc": "white", "ec": colour, "lw": 0.5, "ls": dashes}
        self._sheet.write(middle, text, FONT, colour=colour).set_bbox(frame)

    def _room_near(self, point: Array, size: Array) -> Array | None:
        """The middle of the best free rectangle of this size, which is then taken."""
        window = np.ceil(size / _CELL).astype(int) + 1
        corners = np.argwhere(_window_sums(self._is_taken.astype(float), window) == 0)
        if not len(corners):
            return None
        middles = self._origin + (corners + window / 2) * _CELL
        ends = point.clip(middles - size / 2, middles + size / 2)
        sums = _window_sums(self._prices, window)[tuple(corners.T)]
        costs = np.maximum(sums / window.prod(), _ON_A_CORNER * (sums > _ON_THE_FIELD / 2))
        # The second term centres a label over its marker, where that is as near.
        costs += np.linalg.norm(ends - point, axis=1) + np.linalg.norm(middles - point, axis=1) / 10
        best = np.argsort(costs)[:_CANDIDATES]
        leaders = np.linspace(point, _leader_end(point, middles[best], size), _LEADER_SAMPLES)
        is_away = abs(leaders - point).max(axis=2) > _MARKER_ROOM + _CELL
        is_crossing = (self._is_taken[self._cells(leaders)] & is_away).any(axis=0)
        chosen = best[np.argmin(costs[best] + _THROUGH_A_LABEL * is_crossing)]
        x, y = corners[chosen]
        self._is_taken[x : x + window[0], y : y + window[1]] = True
        return np.asarray(middles[chosen])

    def _cells(self, points: Array) -> tuple[Indices, Indices]:
        cells = ((points - self._origin) / _CELL).astype(int)
        cells = cells.clip(0, np.subtract(self._prices.shape, 1))
        return cells[..., 0], cells[..., 1]


def _leader_end(point: Array, middle: Array, size: Array) -> Array:
    """Behind the label and well within it, so that a leader seldom runs along an outline."""
    reach = size * (0.25, 0)
    return np.asarray(point.clip(middle - reach, middle + reach))


def _window_sums(grid: Array, window: Indices) -> Array:
    """The sum over each rectangle of this many cells, by its lower left corner."""
    width, height = window
    sums = np.pad(grid, (1, 0)).cumsum(axis=0).cumsum(axis=1)
    strips = sums[width:] - sums[:-width]
    return np.asarray(strips[:, height:] - strips[:, :-height])
