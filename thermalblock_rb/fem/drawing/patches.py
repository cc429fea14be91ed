"""What is seen of a field: all of a line or a plane, the surface of a solid, or a cut."""

import math
from typing import NamedTuple

import numpy as np

from thermalblock_rb.arrays import Array, Indices
from thermalblock_rb.errors import InputError
from thermalblock_rb.fem.drawing.cells import CellField
from thermalblock_rb.fem.drawing.subdivision import Subdivision, subdivision
from thermalblock_rb.fem.spaces.meshes import outer_facets
from thermalblock_rb.parallel.collective import Comm, anywhere, largest, total
from thermalblock_rb.pictures.geometry.level_sets import level_set
from thermalblock_rb.pictures.scene import Patches

# Curved fields and cells are divided until about this many simplices are seen, by dimension.
_WANTED = {1: 1_000, 2: 40_000}
_MOST_PARTS = {1: 100, 2: 24, 3: 6}  # along an edge of a cell of this dimension
_MOST_SIMPLICES = 2**17  # at a time, which keeps the temporary arrays small
_ON_THE_PLANE = 1e-6  # of the body's extent; a mesh may have been stored in single precision
_BULGE = 0.5  # of its nodes' extent, by which a curved cell may reach beyond them


class Cut(NamedTuple):
    patches: Patches | None  # on the first rank, with the two other axes
    axis: int
    position: float
    side: str  # "at", or if the plane holds faces of cells, "just below" or "just above"
    tolerance: float  # a point that is nearer to the plane lies on it


def visible_patches(field: CellField) -> Patches | None:
    """The cells, or the outer faces of a solid, on the first rank. Collective."""
    mesh = field.mesh
    dimension = min(mesh.topology.dim, 2)
    cells: Indices = np.arange(len(field.nodes))
    sides: Indices = np.zeros_like(cells)
    if mesh.topology.dim == 3:
        if mesh.topology.cell_name() in ("prism", "pyramid"):
            raise InputError("the surface of prisms and pyramids cannot be drawn: give a section")
        cells, sides = outer_facets(mesh)[1].T
    coarse = subdivision(mesh.basix_cell(), dimension, 0, 1)
    parts = _parts(field, len(cells) * len(coarse.simplices), dimension)
    found = []
    for side in np.unique(sides).tolist():
        points, simplices = subdivision(mesh.basix_cell(), dimension, side, parts)
        own = cells[sides == side]
        corners = field.moved_places(own, points)[:, simplices]
        values = field.values(own, points)[:, simplices]
        materials = field.materials[own].repeat(len(simplices))
        found.append(
            Patches(
                corners.reshape(-1, *corners.shape[2:]),
                values.reshape(len(materials), -1),
                materials,
            )
        )
    return _gathered(mesh.comm, found)


def cut_patches(field: CellField, axis: int, position: float, name: str) -> Cut:
    """The cut where the coordinate called `name` has this value, as drawn. Collective.

    Where the plane holds faces of cells, the field may have two values. Then the cut is that of
    the side on which more of the body lies, and of the lower side if they are equal.
    """
    comm = field.mesh.comm
    heights = field.drawn[field.nodes, axis]
    lows = heights.min(axis=1)
    highs = heights.max(axis=1)
    low = -float(largest(comm, -lows.min(initial=np.inf)))
    high = float(largest(comm, highs.max(initial=-np.inf)))
    tolerance = _ON_THE_PLANE * (high - low)
    margins = tolerance + (_BULGE * (highs - lows) if field.is_curved else 0.0)
    cells = np.flatnonzero((lows - margins <= position) & (position <= highs + margins))
    coarse = subdivision(field.mesh.basix_cell(), 3, 0, 1)
    parts = _parts(field, len(cells) * len(coarse.simplices), 3)
    plane = _Plane(field, subdivision(field.mesh.basix_cell(), 3, 0, parts), axis, position)

    below, holds_faces = plane.cut(cells, tolerance, 1)
    sides = {"at": below}
    if anywhere(comm, holds_faces):
        sides = {"just below": below, "just above": plane.cut(cells, tolerance, -1)[0]}
    areas = total(comm, [sum(_areas(p.corners).sum() for p in found) for found in sides.values()])
    if not areas.any():
        where = "between its parts" if low + tolerance < position < high - tolerance else "outside"
        raise InputError(
            f"the section {name}={position:g} misses the body: it lies {where}, and as drawn the "
            f"body reaches from {name}={low:g} to {name}={high:g}"
        )
    side = list(sides)[int(areas[-1] > (1 + _ON_THE_PLANE) * areas[0])]
    return Cut(_gathered(comm, sides[side]), axis, position, side, tolerance)


class _Plane(NamedTuple):
    field: CellField
    division: Subdivision
    axis: int
    position: float

    def cut(self, cells: Indices, tolerance: float, sign: int) -> tuple[list[Patches], bool]:
        """As the cells below see it (sign 1) or those above (-1), and whether it holds a face."""
        points, simplices = self.division
        step = _MOST_SIMPLICES // len(simplices) + 1
        found = []
        holds_faces = False
        for start in range(0, len(cells), step):
            own = cells[start : start + step]
            heights = self.field.drawn_places(own, points)[..., self.axis] - self.position
            heights = np.where(abs(heights) <= tolerance, 0.0, sign * heights)[:, simplices]
            holds_faces |= bool(((heights == 0).sum(axis=2) >= 3).any())
            rows, crossed = np.nonzero((heights.min(axis=2) < 0) & (heights.max(axis=2) >= 0))
            places = np.delete(self.field.moved_places(own, points), self.axis, axis=2)
            data = np.dstack([places, self.field.values(own, points)])
            pieces, owners = level_set(
                heights[rows, crossed], data[rows[:, None], simplices[crossed]]
            )
            kept = _areas(pieces) > 0
            materials = self.field.materials[own[rows[owners[kept]]]]
            found.append(Patches(pieces[kept, :, :2], pieces[kept, :, 2], materials))
        return found, holds_faces


def _areas(corners: Array) -> Array:
    """Of triangles in the plane of their first two coordinates."""
    first, second = (corners[:, 1:] - corners[:, :1]).transpose(1, 2, 0)
    return np.asarray(abs(first[0] * second[1] - first[1] * second[0]) / 2)


def _parts(field: CellField, own_simplices: int, dimension: int) -> int:
    """Into how many parts an edge is divided. A multiple of the degree meets all dofs."""
    if field.is_linear:
        return 1
    seen = min(dimension, 2)
    count = max(float(total(field.mesh.comm, own_simplices)), 1.0)
    parts = min((_WANTED[seen] / count) ** (1 / seen), _MOST_PARTS[dimension])
    return field.degree * max(math.floor(parts / field.degree), 1)


def _gathered(comm: Comm, own: list[Patches]) -> Patches | None:
    of_ranks = comm.gather(own)
    if of_ranks is None:
        return None
    found = [patches for patches_of_rank in of_ranks for patches in patches_of_rank]
    return Patches(*map(np.concatenate, zip(*found, strict=True)))
