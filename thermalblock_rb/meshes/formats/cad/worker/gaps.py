"""Parts that look as if they touched, but share no side."""

import warnings

import gmsh
import numpy as np

from thermalblock_rb.arrays import Array
from thermalblock_rb.meshes.data import point_text
from thermalblock_rb.meshes.formats.cad.drawing import NOUNS
from thermalblock_rb.meshes.formats.cad.worker.joining import TOUCHING
from thermalblock_rb.meshes.formats.cad.worker.parts import Body, Drawn
from thermalblock_rb.meshes.formats.cad.worker.shapes import sides_of
from thermalblock_rb.wording import listing

_NARROW = 1e-3  # of the diagonal: about a pixel, when the whole drawing is on the screen


def warn_of_gaps(body: Body) -> None:
    """Call this once the parts are joined."""
    reach = _NARROW * body.diagonal
    touching = TOUCHING * body.diagonal
    boxes = np.array([part.box for part in body.parts])
    sides = [
        {side for piece in part.pieces for side in sides_of(body.dim, piece)} for part in body.parts
    ]
    gaps = []
    for index, part in enumerate(body.parts):
        apart = np.maximum(boxes[:, 0] - part.box[1], part.box[0] - boxes[:, 1]).max(axis=1)
        near = np.flatnonzero(apart < reach).tolist()
        for other in near:
            if other <= index or sides[index] & sides[other]:
                continue
            width, middle = _gap(part, body.parts[other])
            between = [body.parts[third] for third in near if third not in (index, other)]
            if width < reach and not any(_holds(third, middle, touching) for third in between):
                place = point_text(body.position(middle))
                gap = f"are {width / body.per_unit:.3g} apart"
                how = gap if width > touching else f"meet without a common {NOUNS[body.dim - 1]}"
                gaps.append(f"{part} and {body.parts[other]} {how} at {place}")
    if gaps:
        warnings.warn(
            f"{listing(gaps, '; ')}; if heat should cross there, make them touch along "
            f"{'a face' if body.dim == 3 else 'an edge'}, or fill the gap",
            stacklevel=2,
        )


def _gap(one: Drawn, other: Drawn) -> tuple[float, Array]:
    """The least distance between two parts, and the point half way."""
    found = [
        gmsh.model.occ.getDistance(one.dim, piece, other.dim, other_piece)
        for piece in one.pieces
        for other_piece in other.pieces
    ]
    measured = [row for row in found if row[0] >= 0]  # a negative distance is a failure
    if not measured:
        return np.inf, one.centre
    width, *ends = min(measured)
    return width, np.reshape(ends, (2, 3)).mean(axis=0)


def _holds(part: Drawn, point: Array, tolerance: float) -> bool:
    """Whether a point is in a part or on its surface, as in a thin layer between two others."""
    probe = gmsh.model.occ.addPoint(*point)
    distances = [gmsh.model.occ.getDistance(0, probe, part.dim, piece)[0] for piece in part.pieces]
    gmsh.model.occ.remove([(0, probe)])
    return any(0 <= distance < tolerance for distance in distances)
