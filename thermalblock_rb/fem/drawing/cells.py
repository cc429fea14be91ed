"""A field in each cell, from that cell's own dofs, so that its jumps stay."""

from itertools import chain
from typing import NamedTuple

import basix
import numpy as np
from dolfinx import fem

from thermalblock_rb.arrays import Array, Indices
from thermalblock_rb.errors import InputError
from thermalblock_rb.fem.compat import cell_nodes
from thermalblock_rb.fem.real_types import Function, new_function
from thermalblock_rb.fem.spaces.meshes import coordinate_element, is_affine
from thermalblock_rb.fem.storage.export import sample
from thermalblock_rb.fem.storage.surface import heights_of
from thermalblock_rb.parallel.collective import anywhere

_CELLS = 2**16  # at a time, which keeps the temporary arrays small


class Point(NamedTuple):
    """A place in the body."""

    value: float
    drawn: Array
    moved: Array


class CellField:
    """A scalar field, or the length of a vector field, on this rank's cells. Collective.

    Args:
        function: The field, on the body as it is shown.
        drawn: [node, axis]: where the mesh's nodes are before the body is moved.
        scale: The mesh's units for each unit of the drawing. All places here are in the latter.
        materials: A number for each of this rank's cells.
    """

    def __init__(self, function: Function, drawn: Array, scale: float, materials: Indices) -> None:
        function = _with_nodal_values(function)
        space = function.function_space
        self.mesh = space.mesh
        self.materials = materials
        self.nodes = cell_nodes(self.mesh)[: len(materials)]
        self.drawn = drawn[:, : self.mesh.geometry.dim] / scale
        self._moved = self.mesh.geometry.x[:, : self.mesh.geometry.dim] / scale
        self._dofs = space.dofmap.list[: len(materials)]
        self._values = function.x.array.reshape(-1, space.dofmap.bs)
        self._element = space.ufl_element().basix_element
        self._geometry = coordinate_element(self.mesh).basix_element
        self.degree: int = max(self._element.degree, self._geometry.degree)
        self.is_curved = self._geometry.degree > 1
        self.is_linear = self.degree == 1 and is_affine(self.mesh) and space.dofmap.bs == 1

    def values(self, cells: Indices, points: Array) -> Array:
        """[cell, point] at these points of the reference cell."""
        return heights_of(_shapes(self._element, points) @ self._values[self._dofs[cells]])

    def values_at(self, cells: Indices, points: Array) -> Array:
        """[cell, point] at `points[cell, point, axis]`, which differ from cell to cell."""
        values = np.empty(points.shape[:2])
        for start in range(0, len(cells), _CELLS):
            own = slice(start, start + _CELLS)
            flat = np.ascontiguousarray(points[own].reshape(-1, points.shape[2]))
            shapes = _shapes(self._element, flat).reshape(*values[own].shape, -1)
            values[own] = heights_of(shapes @ self._values[self._dofs[cells[own]]])
        return values

    def moved_places(self, cells: Indices, points: Array) -> Array:
        """[cell, point, axis]."""
        return np.asarray(_shapes(self._geometry, points) @ self._moved[self.nodes[cells]])

    def drawn_places(self, cells: Indices, points: Array) -> Array:
        """[cell, point, axis]."""
        return _shapes(self._geometry, points) @ self.drawn[self.nodes[cells]]

    def is_moved(self, axis: int) -> bool:
        """Collective."""
        return anywhere(self.mesh.comm, self._moved[:, axis] != self.drawn[:, axis])

    def extreme(self, sign: int) -> Point:
        """The dof with the highest value for the sign 1, and the lowest for -1. Collective."""
        return self._least(-sign * heights_of(self._values))

    def nearest(self, places: Array) -> list[Point]:
        """The dof that is nearest to each of these places, as drawn. Collective."""
        if not len(places):
            return []
        of_dofs = np.zeros((len(self._values), self.drawn.shape[1]))
        for start in range(0, len(self._dofs), _CELLS):
            cells = np.arange(start, min(start + _CELLS, len(self._dofs)))
            of_dofs[self._dofs[cells]] = self.drawn_places(cells, np.asarray(self._element.points))
        return [self._least(np.linalg.norm(of_dofs - place, axis=1)) for place in places]

    def _least(self, keys: Array) -> Point:
        """The dof with the least key on any rank."""
        own = []
        if len(self._dofs):
            cell, dof = np.unravel_index(keys[self._dofs].argmin(), self._dofs.shape)
            at = (np.array([cell]), np.asarray(self._element.points[dof : dof + 1]))
            value = float(heights_of(self._values[self._dofs[cell, dof]]))
            point = Point(value, self.drawn_places(*at)[0, 0], self.moved_places(*at)[0, 0])
            own.append((keys[self._dofs[cell, dof]], point))
        found: list[tuple[float, Point]] = list(chain(*self.mesh.comm.allgather(own)))
        return min(found, key=lambda pair: pair[0])[1]


def _shapes(element: basix.finite_element.FiniteElement, points: Array) -> Array:
    """[point, shape function]."""
    return np.asarray(element.tabulate(0, points), dtype=float)[0, :, :, 0]


def _with_nodal_values(function: Function) -> Function:
    """The same field, in a space whose dofs are its values at points."""
    space = function.function_space
    element = space.ufl_element()
    if element.is_mixed:
        raise InputError(
            "a mixed space has no single field to draw: split model.reconstruct(result) in Python"
        )
    if element.is_quadrature or element.is_symmetric:
        raise InputError("quadrature elements and symmetric tensors cannot be drawn")
    is_lagrange = element.element_family == basix.ElementFamily.P
    if is_lagrange and element.basix_element.interpolation_is_identity:
        return function
    broken = ("DG", element.embedded_superdegree, tuple(space.value_shape))
    return sample(function, new_function(fem.functionspace(space.mesh, broken)))
