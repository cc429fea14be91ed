"""The axes of a solid: a ruler beside three edges of its box."""

import itertools
from collections.abc import Callable

import numpy as np

from thermalblock_rb.arrays import Array
from thermalblock_rb.pictures.geometry.chains import chained
from thermalblock_rb.pictures.labels import Board
from thermalblock_rb.pictures.scale import round_ticks
from thermalblock_rb.pictures.scene import Frame
from thermalblock_rb.pictures.sheet import FAINT_INK, SMALL_FONT, Sheet, text_size

_SAMPLES = 200  # of a ruler, which labels keep off

# Inches
_OFFSET = 0.1  # from the box
_TICK = 0.04
_STEP = 0.4  # between ticks, at least
_SHORTEST = 0.05  # a shorter ruler is left out
_TRIES = np.arange(0.0, 0.3, 0.04)  # how much further out a name may go to find room


def draw_rulers(
    sheet: Sheet, board: Board, limits: Array, on_sheet: Callable[[Array], Array], frame: Frame
) -> None:
    """For the box from `limits[0]` to `limits[1]`: x and y below it, and z to its left."""
    corners = np.array(list(itertools.product(*limits.T)))
    for axis in (2, 0, 1):
        step = np.diff(limits, axis=0)[0] * np.eye(3)[axis]
        along = on_sheet(corners[0] + step) - on_sheet(corners[0])
        length = float(np.linalg.norm(along))
        if length < _SHORTEST:
            continue
        outwards = np.array([along[1], -along[0]]) / length
        outwards *= -np.sign(outwards[0] if axis == 2 else outwards[1])
        starts = on_sheet(corners[corners[:, axis] == limits[0, axis]])
        start = starts[np.argmax(starts @ outwards)] + _OFFSET * outwards
        ruler = _Ruler(sheet, board, np.array([start, start + along]), outwards)
        depth = ruler.add_ticks(limits[0, axis], limits[1, axis])
        ruler.add_name(frame.label(axis), depth, is_upright=axis == 2)


class _Ruler:
    """A line between two points of the sheet, with its words on the side `outwards`."""

    def __init__(self, sheet: Sheet, board: Board, ends: Array, outwards: Array) -> None:
        self._sheet = sheet
        self._board = board
        self._ends = ends
        self._outwards = outwards

    def add_ticks(self, low: float, high: float) -> float:
        """Draw the line, and the numbers that have room. Returns how far out those reach."""
        start, end = self._ends
        texts = round_ticks(low, high, float(np.linalg.norm(end - start)), _STEP)
        values = np.array(list(texts))
        points = start + np.outer((values - low) / (high - low), end - start)
        ticks = np.stack([points, points + _TICK * self._outwards], axis=1)
        self._sheet.draw(*chained(np.concatenate([[self._ends], ticks])), colour=FAINT_INK)
        self._board.avoid(np.linspace(start, end, _SAMPLES))
        depth = 0.0
        for text, point in zip(texts.values(), points, strict=True):
            size = text_size(text, SMALL_FONT)
            reach = float(size @ abs(self._outwards))
            middle = point + (1.5 * _TICK + reach / 2) * self._outwards
            if self._board.take(middle, size * (1, 0.7)):
                self._sheet.write(middle, text, SMALL_FONT, colour=FAINT_INK)
                depth = max(depth, 1.5 * _TICK + reach)
        return depth

    def add_name(self, name: str, depth: float, *, is_upright: bool) -> None:
        size = text_size(name, SMALL_FONT)
        if is_upright:
            size = size[::-1]
        for further in _TRIES:
            distance = depth + further + size @ abs(self._outwards) / 2
            middle = self._ends.mean(axis=0) + distance * self._outwards
            if self._board.take(middle, size):
                text = self._sheet.write(middle, name, SMALL_FONT, colour=FAINT_INK)
                text.set_rotation(90 if is_upright else 0)
                return
