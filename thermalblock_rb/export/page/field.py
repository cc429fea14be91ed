"""The field of a page, and the compact form in which its script reads it."""

import base64
from typing import Any, NamedTuple

import numpy as np

from thermalblock_rb.arrays import Array, Indices
from thermalblock_rb.online.parameters.coefficients import Coefficients
from thermalblock_rb.online.parameters.expression import Expression
from thermalblock_rb.online.parameters.ranges import ParameterSpace
from thermalblock_rb.online.parameters.training import corners

_LEVELS = 2**15 - 1
_STRIP = 1 / 8  # of its length: the width with which a line is drawn
_ASKEW = np.array([0.1, 0.13, 0.17])


class Field(NamedTuple):
    """Vertices that belong to no simplex are there because they may be the hottest."""

    positions: Array  # [vertex, axis]
    simplices: Indices
    values: Array  # [trial vector, vertex, component]
    displacements: Array  # [k, vertex, axis]
    thetas: list[Expression]  # [k]
    simplices_in_all: int  # before thinning
    inside: Indices  # the vertices that are not on a solid's surface


class Omitted(NamedTuple):
    reason: str


def encoded(array: Any, kind: str) -> str:
    return base64.b64encode(np.asarray(array, dtype=f"<{kind}").tobytes()).decode()


def field_data(field: Field, box: ParameterSpace) -> dict[str, Any]:
    """Positions are relative to a ball of radius one that holds all shapes."""
    x, shifts = (_in_space(array) for array in (field.positions, field.displacements))
    triangles, values = field.simplices, field.values
    if triangles.shape[1] == 2:
        # A straight line is widened across, and any other along a direction that few segments have.
        n, extents = len(x), np.ptp(x, axis=0)
        side = (
            np.eye(3)[np.argmin(extents[:2])]
            if np.sum(extents > 0) == 1
            else _ASKEW * (extents > 0)
        )
        x = np.vstack([x, x + _STRIP * np.ptp(x, axis=0).max() * side])
        values, shifts = (np.tile(array, (1, 2, 1)) for array in (values, shifts))
        strips = np.hstack([triangles, triangles + n])
        triangles = np.vstack([strips[:, [0, 1, 3]], strips[:, [0, 3, 2]]])
    points = np.vstack([corners(box, 0), box.random(16, 0)])
    shapes = (x + np.tensordot(row, shifts, 1) for row in Coefficients(field.thetas, box)(points))
    ends = np.vstack([(shape.min(axis=0), shape.max(axis=0)) for shape in shapes])
    halves = np.ptp(ends, axis=0) / 2
    radius = np.linalg.norm(halves)
    return {
        "centre": (ends.min(axis=0) + halves)[: field.positions.shape[1]].tolist(),
        "radius": radius,
        "isLine": field.simplices.shape[1] == 2,
        "inside": field.inside.tolist(),
        "halves": (halves / radius).tolist(),
        "positions": encoded((x - ends.min(axis=0) - halves) / radius, "f4"),
        "triangles": encoded(triangles, "u2"),
        "components": values.shape[2],
        "values": _quantised(values),
        "shifts": _quantised(shifts / radius),
    }


def _in_space(array: Array) -> Array:
    return np.pad(array, [(0, 0)] * (array.ndim - 1) + [(0, 3 - array.shape[-1])])


def _quantised(vectors: Array) -> dict[str, Any]:
    """Each to 16 bits of its own range, which is finer than a colour."""
    low, high = vectors.min(axis=(1, 2)), vectors.max(axis=(1, 2))
    middles, steps = (low + high) / 2, (high - low) / (2 * _LEVELS)
    divisors = np.where(steps > 0, steps, 1.0)
    levels = np.round((vectors - middles[:, None, None]) / divisors[:, None, None])
    levels = levels.clip(-_LEVELS, _LEVELS)
    return {"middles": middles.tolist(), "steps": steps.tolist(), "levels": encoded(levels, "i2")}
