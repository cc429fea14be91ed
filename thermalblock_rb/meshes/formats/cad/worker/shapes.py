"""Questions to Gmsh about its shapes, each of which has a dimension and a tag."""

from collections.abc import Iterator
from contextlib import contextmanager

import gmsh
import numpy as np

from thermalblock_rb.arrays import Array
from thermalblock_rb.errors import InputError

_BOX_MARGIN = 1e-7  # which OpenCASCADE adds to each side of a bounding box


@contextmanager
def refusing(failure: str, mend: str) -> Iterator[None]:
    """Turn an error of Gmsh into a refusal that gives its reason."""
    try:
        yield
    except Exception as error:
        if type(error) is not Exception:  # Gmsh has no class of its own
            raise
        reason = " ".join(str(error).split()) or "it gives no reason"
        raise InputError(f"Gmsh {failure} ({reason}); {mend}") from None


def tags_of(dim: int) -> list[int]:
    return sorted(tag for _, tag in gmsh.model.getEntities(dim))


def sides_of(dim: int, tag: int) -> list[int]:
    """The faces of a solid, or the edges of a face. A seam is listed twice."""
    return [abs(side) for _, side in gmsh.model.getBoundary([(dim, tag)], False, False)]


def bounded_by(dim: int, tag: int) -> list[int]:
    """The shapes of the next dimension of which this one is a side."""
    return sorted(set(gmsh.model.getAdjacencies(dim, tag)[0].tolist()))


def measure_of(dim: int, tag: int) -> float:
    """The volume, area or length."""
    return abs(float(gmsh.model.occ.getMass(dim, tag)))


def centre_of(dim: int, tag: int) -> Array:
    return np.array(gmsh.model.occ.getCenterOfMass(dim, tag))


def vertices_of(dim: int, tag: int) -> Array:
    """As [vertex, axis]."""
    tags = {tag}
    for lower in range(dim, 0, -1):
        tags = {side for shape in tags for side in sides_of(lower, shape)}
    return np.reshape([gmsh.model.getValue(0, vertex, []) for vertex in sorted(tags)], (-1, 3))


def box_of(dim: int, tag: int) -> Array:
    """The lowest and the highest corner of a box around a shape."""
    lowest, highest = np.reshape(gmsh.model.occ.getBoundingBox(dim, tag), (2, 3))
    return np.array([lowest + _BOX_MARGIN, highest - _BOX_MARGIN])


def extents(dim: int) -> Array:
    """The edges of the box around all shapes of a dimension."""
    return np.asarray(np.ptp(np.vstack([box_of(dim, tag) for tag in tags_of(dim)]), axis=0))


def diagonal_of(dim: int) -> float:
    return float(np.linalg.norm(extents(dim)))


def remove_loose(dim: int) -> int:
    """Remove the shapes that are no side of anything, and count them."""
    loose = [(dim, tag) for tag in tags_of(dim) if not bounded_by(dim, tag)]
    if loose:
        gmsh.model.occ.remove(loose)
        gmsh.model.occ.synchronize()
    return len(loose)
