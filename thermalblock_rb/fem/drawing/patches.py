"""What is seen of a field: all of a line or a plane, the surface of a solid, or a cut."""

import math
from typing import NamedTuple

import numpy as np

from thermalblock_rb.arrays import Array, Indices, Mask
from thermalblock_rb.errors import InputError
from thermalblock_rb.fem.drawing.cells import CellField
from thermalblock_rb.fem.drawing.refinement import Pieces, joined, refined
from thermalblock_rb.fem.drawing.subdivision import Subdivision, subdivision
from thermalblock_rb.fem.spaces.meshes import outer_facets
from thermalblock_rb.parallel.collective import anywhere, largest, on_root, total
from thermalblock_rb.pictures.geometry.edges import welded
from thermalblock_rb.pictures.geometry.level_sets import level_set
from thermalblock_rb.pictures.scale import ROUND_OFF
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
    side: str  # "at", or if the two sides of the plane differ, "just below" or "just above"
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
    found = [_no_pieces(field, dimension + 1, mesh.geometry.dim)]
    for side in np.unique(sides).tolist():
        points, simplices = subdivision(mesh.basix_cell(), dimension, side, parts)
        own = cells[sides == side]
        corners = field.moved_places(own, points)[:, simplices]
        found.append(
            Pieces(
                own.repeat(len(simplices)),
                np.tile(points[simplices], (len(own), 1, 1)),
                corners.reshape(-1, *corners.shape[2:]),
                field.values(own, points)[:, simplices].reshape(-1, dimension + 1),
            )
        )
    return _gathered(field, joined(found))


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

    below = plane.cut(cells, tolerance, 1)
    above = plane.cut(cells, tolerance, -1) if anywhere(comm, below.holds_faces) else below
    areas = total(comm, [_areas(side.pieces.corners).sum() for side in (below, above)])
    if not areas.any():
        where = "between its parts" if low + tolerance < position < high - tolerance else "outside"
        raise InputError(
            f"the section {name}={position:g} misses the body: it lies {where}, and as drawn the "
            f"body reaches from {name}={low:g} to {name}={high:g}"
        )
    is_above = areas[1] > (1 + _ON_THE_PLANE) * areas[0]
    side = "at"
    if areas.all() and _sides_differ(field, below, above):
        side = "just above" if is_above else "just below"
    patches = _gathered(field, (above if is_above else below).pieces)
    return Cut(patches, axis, position, side, tolerance)


class _Side(NamedTuple):
    """A cut, as the cells on one side of the plane see it."""

    pieces: Pieces
    is_face: Mask  # [piece]: whether the other side has another simplex there, or none
    holds_faces: bool  # of either side

    def faces(self, field: CellField) -> Array:
        """Rows: the two coordinates of a face's middle, its material, and its mean value."""
        cells, _, corners, values = self.pieces.take(self.is_face)
        return np.column_stack([corners.mean(axis=1), field.materials[cells], values.mean(axis=1)])


def _sides_differ(field: CellField, below: _Side, above: _Side) -> bool:
    """Whether a part ends on the plane, a material changes, or the field jumps. Collective."""
    comm = field.mesh.comm
    of_ranks = comm.gather(np.vstack([below.faces(field), above.faces(field)]))
    return on_root(comm, lambda: not _are_pairs(np.vstack(of_ranks or [])))


def _are_pairs(faces: Array) -> bool:
    if not len(faces):
        return True
    numbers = welded(faces[:, :2])
    if (np.bincount(numbers) != 2).any():
        return False
    one, other = faces[np.argsort(numbers)].reshape(-1, 2, faces.shape[1]).transpose(1, 2, 0)
    allowed = ROUND_OFF * abs(faces[:, 3]).max()
    return bool((one[2] == other[2]).all() and (abs(one[3] - other[3]) <= allowed).all())


class _Plane(NamedTuple):
    field: CellField
    division: Subdivision
    axis: int
    position: float

    def cut(self, cells: Indices, tolerance: float, sign: int) -> _Side:
        """As the cells below see it (sign 1) or those above (-1)."""
        points, simplices = self.division
        step = _MOST_SIMPLICES // len(simplices) + 1
        found = [_no_pieces(self.field, 3, 2)]
        are_faces = [np.zeros(0, dtype=bool)]
        holds_faces = False
        for start in range(0, len(cells), step):
            own = cells[start : start + step]
            heights = self.field.drawn_places(own, points)[..., self.axis] - self.position
            heights = np.where(abs(heights) <= tolerance, 0.0, sign * heights)[:, simplices]
            has_face = (heights == 0).sum(axis=2) >= 3
            holds_faces |= bool(has_face.any())
            rows, crossed = np.nonzero((heights.min(axis=2) < 0) & (heights.max(axis=2) >= 0))
            places = np.delete(self.field.moved_places(own, points), self.axis, axis=2)
            data = np.dstack([places, np.broadcast_to(points, (len(own), *points.shape))])
            pieces, owners = level_set(
                heights[rows, crossed], data[rows[:, None], simplices[crossed]]
            )
            kept = _areas(pieces) > 0
            owners = owners[kept]
            inside = own[rows[owners]]
            corners, on_cell = np.split(pieces[kept], [2], axis=2)
            found.append(Pieces(inside, on_cell, corners, self.field.values_at(inside, on_cell)))
            are_faces.append(has_face[rows, crossed][owners])
        return _Side(joined(found), np.concatenate(are_faces), holds_faces)


def _no_pieces(field: CellField, corners: int, axes: int) -> Pieces:
    """What a rank has that sees nothing."""
    points = np.empty((0, corners, field.mesh.topology.dim))
    return Pieces(np.empty(0, int), points, np.empty((0, corners, axes)), np.empty((0, corners)))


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


def _gathered(field: CellField, pieces: Pieces) -> Patches | None:
    cells, _, corners, values = refined(field, pieces)
    of_ranks = field.mesh.comm.gather(Patches(corners, values, field.materials[cells]))
    if of_ranks is None:
        return None
    return Patches(*map(np.concatenate, zip(*of_ranks, strict=True)))
