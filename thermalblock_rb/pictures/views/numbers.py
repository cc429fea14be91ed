"""The values that are written along isotherms. All lengths are the sheet's inches."""

import math
from collections.abc import Mapping

import numpy as np
from scipy.spatial import KDTree

from thermalblock_rb.arrays import Array
from thermalblock_rb.pictures.labels import Board
from thermalblock_rb.pictures.sheet import Sheet, text_size

_FONT = 7.0  # points
_ROOM = 0.065  # from the middle of a number to the next line
_SPACING = 0.03  # of the points that stand for a line
_GAP = 0.03  # between a number and its isotherm, which must not be read as a minus sign
_STEEPEST_FALL = 75  # degrees; steeper numbers all read upwards, or a 6 might be taken for a 9
_PLACES = 60  # that are tried on each isotherm


def numbered(sheet: Sheet, board: Board, isotherms: Mapping[str, Array], others: Array) -> Array:
    """Write each isotherm's text once, where the other lines leave the most room, if any do.

    Returns:
        The segments of all isotherms, with a gap for each number.
    """
    dotted = {text: _dotted(segments) for text, segments in isotherms.items()}
    fixed, _ = _dotted(others)
    lines = dict(isotherms)
    for text, (all_points, all_directions) in dotted.items():
        tried = slice(None, None, len(all_points) // _PLACES + 1)
        points = all_points[tried]
        directions = all_directions[tried]
        width, height = text_size(text, _FONT)
        rest = np.concatenate([fixed, *(dots for key, (dots, _) in dotted.items() if key != text)])
        along_text = points + np.multiply.outer([-width / 2, 0, width / 2], directions)
        room = KDTree(rest).query(along_text)[0].min(axis=0)
        for k in np.argsort(-room)[: np.count_nonzero(room > _ROOM)]:
            x, y = directions[k]
            if board.take(points[k], width * np.abs([x, y]) + height * np.abs([y, x])):
                upright = (math.degrees(math.atan2(y, x)) + _STEEPEST_FALL) % 180 - _STEEPEST_FALL
                sheet.write(points[k], text, _FONT).set_rotation(upright)
                lines[text] = _outside(lines[text], points[k], width / 2 + _GAP)
                break
    return np.concatenate([np.empty((0, 2, 2)), *lines.values()])


def _dotted(segments: Array) -> tuple[Array, Array]:
    """Close points along these segments, and the direction at each."""
    steps = segments[:, 1] - segments[:, 0]
    lengths = np.linalg.norm(steps, axis=1)
    reached = np.cumsum(lengths)
    distances = np.arange(_SPACING / 2, reached.max(initial=0), _SPACING)
    owners = np.searchsorted(reached, distances)
    directions = steps[owners] / lengths[owners, None]
    return segments[owners, 1] - (reached[owners] - distances)[:, None] * directions, directions


def _outside(segments: Array, centre: Array, radius: float) -> Array:
    """The parts of the segments that lie outside a circle."""
    segments = segments[(segments[:, 0] != segments[:, 1]).any(axis=1)]
    starts, ends = segments.transpose(1, 0, 2)
    steps = ends - starts
    squares = np.vecdot(steps, steps)
    nearest = np.vecdot(centre - starts, steps) / squares
    misses = starts + nearest[:, None] * steps - centre
    half = np.sqrt(np.maximum(radius**2 - np.vecdot(misses, misses), 0) / squares)
    enters, leaves = (np.clip(nearest + sign * half, 0, 1)[:, None] for sign in (-1, 1))
    before = np.stack([starts, starts + enters * steps], axis=1)
    after = np.stack([starts + leaves * steps, ends], axis=1)
    is_cut = (enters < leaves)[:, 0]
    return np.concatenate([segments[~is_cut], before[is_cut], after[is_cut]])
