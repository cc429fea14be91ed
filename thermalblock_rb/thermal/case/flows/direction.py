"""Which way the heat through a group of inner facets counts. All is collective."""

from collections.abc import Sequence

import numpy as np

from thermalblock_rb.arrays import Mask
from thermalblock_rb.parallel.collective import Comm, largest
from thermalblock_rb.thermal.case.geometry.groups import TagSet
from thermalblock_rb.thermal.case.geometry.sides import Sides

_EDGE_ON = 1e-4  # a cosine below this is zero: a mesh file may be in single precision


def is_one_way(sides: Sides, face: Mask, both_sides: Mask) -> bool:
    """Whether a face, which has at most one side of each facet, misses none of these facets."""
    return 2 * sides.count(face) == sides.count(both_sides)


def facing(sides: Sides, both_sides: Mask, direction: Sequence[float]) -> Mask:
    """Those of the sides whose normals point more along a direction than against it."""
    unit = np.array(direction) / max(map(abs, direction))
    face = np.zeros_like(both_sides)
    face[both_sides] = sides.normals(both_sides) @ unit > _EDGE_ON
    return face


def natural_face(
    sides: Sides, both_sides: Mask, parts: Sequence[TagSet], comm: Comm
) -> Mask | None:
    """The direction that holds unless the case states one, if there is such a one.

    That is out of the first of `parts` that the facets enclose or bound. A flat face that bounds
    none counts along the axis that is nearest to its normal.
    """
    for cells in parts:
        face = both_sides & sides.leaving(cells)
        if is_one_way(sides, face, both_sides):
            return face
    cosines = abs(sides.normals(both_sides))
    highest = largest(comm, cosines.max(axis=0, initial=0.0))
    lowest = -largest(comm, -cosines.min(axis=0, initial=1.0))
    if (highest - lowest).max() > _EDGE_ON:
        return None
    axis = np.argmax(highest > highest.max() - _EDGE_ON)  # the first of equals, on any partition
    return facing(sides, both_sides, np.eye(len(highest))[axis].tolist())
