"""Triangles in cells, halved until the cell's field is nearly linear on each.

A flat cell may hold most of the range of the colours, so no fixed division would do.
"""

from typing import NamedTuple

import numpy as np

from thermalblock_rb.arrays import Array, Indices, Mask
from thermalblock_rb.fem.drawing.cells import CellField
from thermalblock_rb.parallel.collective import Comm, largest, total
from thermalblock_rb.pictures.geometry.edges import welded
from thermalblock_rb.pictures.scale import ROUND_OFF

_STRAIGHT = 1e-3  # of the range that is seen: how far the middle of a side may be off
_MOST_ROUNDS = 8  # each leaves a quarter of a smooth field's error, and half of a kink's
_MOST_HALVED = 250_000  # sides of triangles, which keeps a rough field's picture to seconds


class Pieces(NamedTuple):
    """Simplices that each lie in one cell."""

    cells: Indices
    points: Array  # [piece, corner, axis] on the reference cell
    corners: Array  # [piece, corner, axis] in the picture
    values: Array  # [piece, corner]

    def take(self, rows: Indices | Mask) -> "Pieces":
        return Pieces(self.cells[rows], self.points[rows], self.corners[rows], self.values[rows])


def joined(found: list[Pieces]) -> Pieces:
    return Pieces(*map(np.concatenate, zip(*found, strict=True)))


def refined(field: CellField, pieces: Pieces) -> Pieces:
    """The same surface, with the field's own value at each new corner. Collective."""
    if field.is_linear or pieces.values.shape[1] != 3:
        return pieces
    comm = field.mesh.comm
    middles = field.values_at(pieces.cells, _middles(pieces.points))
    seen = np.hstack([pieces.values, middles])
    high = float(largest(comm, seen.max(initial=-np.inf)))
    low = -float(largest(comm, -seen.min(initial=np.inf)))
    allowed = _STRAIGHT * (high - low) + ROUND_OFF * max(abs(low), abs(high))
    done = []
    halved = 0
    for _ in range(_MOST_ROUNDS):
        errors = abs(middles - _middles(pieces.values))
        count = int(total(comm, np.count_nonzero(errors > allowed)))
        if not count or halved > _MOST_HALVED:
            break
        halved += count
        is_bent = _on_both_sides(comm, _middles(pieces.corners), errors > allowed)
        is_rough = is_bent.any(axis=1)
        done.append(pieces.take(~is_rough))
        urgency = np.where(is_bent, errors + allowed, 0.0)
        pieces = _halved(pieces.take(is_rough), middles[is_rough], urgency[is_rough])
        middles = field.values_at(pieces.cells, _middles(pieces.points))
    return joined([*done, pieces])


def _middles(at_corners: Array) -> Array:
    """[triangle, side, ...]: the mean of its ends. Side k lies opposite corner k."""
    return np.asarray((at_corners[:, [1, 2, 0]] + at_corners[:, [2, 0, 1]]) / 2)


def _on_both_sides(comm: Comm, middles: Array, is_bent: Mask) -> Mask:
    """A side is halved in all triangles that share it, or it would be drawn as an outline."""
    bent = np.concatenate(comm.allgather(middles[is_bent]))
    numbers = welded(np.concatenate([bent, middles.reshape(-1, middles.shape[2])]))
    return np.isin(numbers[len(bent) :], numbers[: len(bent)]).reshape(is_bent.shape)


def _halved(pieces: Pieces, middles: Array, urgency: Array) -> Pieces:
    """Each side with a positive `urgency` is halved, the most urgent one first."""
    done = []
    for _ in range(3):
        rows = np.arange(len(urgency))[:, None]
        turned = (rows, (urgency.argmax(axis=1)[:, None] + np.arange(3)) % 3)
        points, corners, values = (array[turned] for array in pieces[1:])
        middles = middles[turned]
        urgency = urgency[turned]
        pieces = Pieces(
            np.tile(pieces.cells, 2),
            _halves(points, _middles(points)[:, 0]),
            _halves(corners, _middles(corners)[:, 0]),
            _halves(values, middles[:, 0]),
        )
        # Only the side opposite the new corner is an old one.
        is_old = np.arange(3) == 0
        middles = np.concatenate([middles[:, 2], middles[:, 1]])[:, None] * is_old
        urgency = np.concatenate([urgency[:, 2], urgency[:, 1]])[:, None] * is_old
        is_left = urgency.any(axis=1)
        done.append(pieces.take(~is_left))
        pieces = pieces.take(is_left)
        middles = middles[is_left]
        urgency = urgency[is_left]
    return joined(done)


def _halves(at_corners: Array, middle: Array) -> Array:
    """The triangles on both sides of the line from corner 0 to the `middle` of side 0."""
    tip, left, right = np.moveaxis(at_corners, 1, 0)
    return np.concatenate([np.stack([middle, tip, left], 1), np.stack([middle, right, tip], 1)])
