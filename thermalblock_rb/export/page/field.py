"""A field in the compact form in which the page's script reads it."""

import base64

import numpy as np
from numpy.typing import ArrayLike

from thermalblock_rb.arrays import Array
from thermalblock_rb.export.field import Field
from thermalblock_rb.files.json_data import Json
from thermalblock_rb.online.parameters.coefficients import Coefficients
from thermalblock_rb.online.parameters.ranges import ParameterSpace
from thermalblock_rb.online.parameters.training import corners

_LEVELS = 2**15 - 1  # on each side of zero, in an integer of 16 bits
_STRIP = 1 / 8  # of its length: the width with which a line is drawn
_ASKEW = np.array([0.1, 0.13, 0.17])  # a direction that few segments of a line have
_RANDOM_SHAPES = 16  # beside those at the corners of the parameters' box, to find the extent


def encoded(array: ArrayLike, kind: str) -> str:
    """Base64 of little-endian numbers, whose kind is one of NumPy's codes, such as "f4"."""
    return base64.b64encode(np.asarray(array, dtype=f"<{kind}").tobytes()).decode()


def field_data(field: Field, box: ParameterSpace) -> Json:
    """Positions are relative to a ball of radius one that holds all shapes."""
    is_line = field.simplices.shape[1] == 2
    drawn = field._replace(
        positions=_in_space(field.positions), displacements=_in_space(field.displacements)
    )
    if is_line:
        drawn = _as_strip(drawn)
    ends = _ends_of_shapes(drawn, box)
    lowest = ends.min(axis=0)
    halves = np.ptp(ends, axis=0) / 2
    radius = float(np.linalg.norm(halves))
    return {
        "centre": (lowest + halves)[: field.positions.shape[1]].tolist(),
        "radius": radius,
        "isLine": is_line,
        "inside": field.inside.tolist(),
        "halves": (halves / radius).tolist(),
        "positions": encoded((drawn.positions - lowest - halves) / radius, "f4"),
        "triangles": encoded(drawn.simplices, "u2"),
        "components": drawn.values.shape[2],
        "values": _quantised(drawn.values),
        "shifts": _quantised(drawn.displacements / radius),
    }


def _in_space(array: Array) -> Array:
    """With three coordinates along the last axis."""
    return np.pad(array, [(0, 0)] * (array.ndim - 1) + [(0, 3 - array.shape[-1])])


def _as_strip(line: Field) -> Field:
    """Each segment as two triangles. A straight line is widened across, and any other askew."""
    x = line.positions
    extents = np.ptp(x, axis=0)
    is_straight = np.count_nonzero(extents) == 1
    side = np.eye(3)[np.argmin(extents[:2])] if is_straight else np.where(extents > 0, _ASKEW, 0.0)
    quadrilaterals = np.hstack([line.simplices, line.simplices + len(x)])
    return line._replace(
        positions=np.vstack([x, x + _STRIP * extents.max() * side]),
        simplices=np.vstack([quadrilaterals[:, [0, 1, 3]], quadrilaterals[:, [0, 3, 2]]]),
        values=np.tile(line.values, (1, 2, 1)),
        displacements=np.tile(line.displacements, (1, 2, 1)),
    )


def _ends_of_shapes(field: Field, box: ParameterSpace) -> Array:
    """Rows with the least and the largest coordinates of the body, at a sample of parameters."""
    points = np.vstack([corners(box, 0), box.random(_RANDOM_SHAPES, 0)])
    ends = []
    for factors in Coefficients(field.thetas, box)(points):
        shape = field.positions + np.tensordot(factors, field.displacements, 1)
        ends += [shape.min(axis=0), shape.max(axis=0)]
    return np.vstack(ends)


def _quantised(vectors: Array) -> Json:
    """Each to 16 bits of its own range, which is finer than a colour."""
    low = vectors.min(axis=(1, 2))
    high = vectors.max(axis=(1, 2))
    middles = (low + high) / 2
    steps = (high - low) / (2 * _LEVELS)
    divisors = np.where(steps > 0, steps, 1.0)
    levels = np.round((vectors - middles[:, None, None]) / divisors[:, None, None])
    levels = levels.clip(-_LEVELS, _LEVELS)
    return {"middles": middles.tolist(), "steps": steps.tolist(), "levels": encoded(levels, "i2")}
