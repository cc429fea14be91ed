"""A rank's cells, each with its vertices in the order of their global numbers.

Two cells then see their common facet alike, so no basis on a side needs turning. A side goes by
the number cell * sides + side.
"""

import math

import numpy as np
from dolfinx.common import IndexMap
from numpy.typing import NDArray

from thermalblock_rb.arrays import Array, Indices, Mask, cofactors_of
from thermalblock_rb.fem.compat import cell_nodes
from thermalblock_rb.fem.enclosures.reference import lagrange, node_ends, side_vertices
from thermalblock_rb.fem.real_types import Space
from thermalblock_rb.fem.spaces.facets import cell_facets
from thermalblock_rb.parallel.routing import Scalar, Slabs

# Allowances for what is computed from a cell's geometry, relative to itself: in proportion to the
# Jacobian's condition number, and to the cell's distance from the origin over its thickness.
_ARITHMETIC = 2.0**-44
_COORDINATES = 2.0**-48
_BULGE_MARGIN = 16.0


class Simplices:
    """The owned cells of a Lagrange space of degree 1 or 2, which may be cut. Collective.

    `bulge` is how far the body's true faces may lie from their flat ones.

    Attributes:
        corners: [cell, vertex, axis].
        jacobians: [cell, axis, reference axis].
        inverses: [cell, reference axis, axis].
        determinants, volumes: Both are positive.
        areas: Of each side.
        steepness: The norm of each inverse.
        rounding: For each cell, the relative error of its sizes and of the fields on it.
        facets: [cell, side]: the global numbers, which `facet_slabs` shares out.
        dofs: [cell, place]: the same for the space.
    """

    def __init__(self, space: Space, bulge: float = 0.0) -> None:
        mesh = space.mesh
        topology = mesh.topology
        self.comm = mesh.comm
        self.dim = dim = int(topology.dim)
        self.degree = int(space.ufl_element().degree)
        self.element = lagrange(dim, self.degree)
        self.count = count = int(topology.index_map(dim).size_local)

        vertices = topology.connectivity(dim, 0).array.reshape(-1, dim + 1)[:count]
        self._order = np.argsort(_global(topology.index_map(0), vertices), axis=1)
        nodes = self._sorted(cell_nodes(mesh)[:count, : dim + 1])
        self.corners: Array = mesh.geometry.x[nodes, :dim]
        self.jacobians: Array = (self.corners[:, 1:] - self.corners[:, :1]).mT
        cofactors, determinants = cofactors_of(self.jacobians.transpose(1, 2, 0))
        self.inverses: Array = np.ascontiguousarray((cofactors / determinants).T)
        self.determinants: Array = abs(determinants)
        self.volumes: Array = self.determinants / math.factorial(dim)
        self.areas: Array = np.linalg.norm(self._area_vectors(np.arange(count * (dim + 1))), axis=1)
        self.steepness: Array = np.linalg.norm(self.inverses, axis=(1, 2))
        self.rounding: Array = self.steepness * (
            _ARITHMETIC * np.linalg.norm(self.jacobians, axis=(1, 2))
            + _COORDINATES * abs(self.corners).max(axis=(1, 2))
            + _BULGE_MARGIN * bulge
        )

        facets = cell_facets(mesh)[:count]
        facet_map = topology.index_map(dim - 1)
        self.facets = self._sorted(_global(facet_map, facets))
        self.facet_slabs = Slabs(self.comm, facet_map.size_local)
        dof_map = space.dofmap.index_map
        self.dofs = self.sorted_nodal(_global(dof_map, space.dofmap.list[:count]))
        self.dof_slabs = Slabs(self.comm, dof_map.size_local)

    def sides(self, face: Mask) -> Indices:
        """The numbers of the sides in a mask [cell, side] that is in DOLFINx's order."""
        return np.flatnonzero(self._sorted(face))

    def sorted_nodal(self, values: NDArray[Scalar]) -> NDArray[Scalar]:
        """[cell, place], from the order of DOLFINx's dofmap."""
        first, second = node_ends(self.dim, self.degree).T
        places = np.zeros((self.dim + 1, self.dim + 1), dtype=int)
        places[first, second] = places[second, first] = np.arange(len(first))
        return np.take_along_axis(values, places[self._order[:, first], self._order[:, second]], 1)

    def side_corners(self, sides: Indices) -> Array:
        """[side, vertex, axis]."""
        cells, places = np.divmod(sides, self.dim + 1)
        return np.asarray(self.corners[cells[:, None], side_vertices(self.dim)[places]])

    def side_slots(self, sides: Indices, closures: Indices) -> Indices:
        """[side, k]: flat places in [cell, place], of which `closures[side]` lie on a side."""
        cells, places = np.divmod(sides, self.dim + 1)
        return np.asarray(cells[:, None] * (closures.max() + 1) + closures[places])

    def side_rounding(self, sides: Indices) -> Array:
        """That of their cells."""
        return np.asarray(self.rounding[sides // (self.dim + 1)])

    def allow_for(self, sides: Indices, errors: Array) -> None:
        """Raise the `rounding` of these sides' cells to at least twice these relative errors."""
        np.maximum.at(self.rounding, sides // (self.dim + 1), 2 * errors)

    def normals(self, sides: Indices) -> Array:
        """[side, axis]: of length one, with either sign."""
        return np.asarray(self._area_vectors(sides) / self.areas[sides, None])

    def _area_vectors(self, sides: Indices) -> Array:
        corners = self.side_corners(sides)
        edges = corners[:, 1:] - corners[:, :1]
        if self.dim == 2:
            return np.asarray(edges[:, 0, ::-1] * [1.0, -1.0])
        return np.asarray(np.cross(edges[:, 0], edges[:, 1]) / 2)

    def _sorted(self, values: NDArray[Scalar]) -> NDArray[Scalar]:
        """[cell, vertex] or [cell, side]."""
        return np.take_along_axis(values, self._order, axis=1)


class Opposites:
    """Pairs up sides, of which all ranks together list both of each facet. Collective."""

    def __init__(self, simplices: Simplices, sides: Indices) -> None:
        facets = simplices.facets.ravel()[sides]
        self._route = simplices.facet_slabs.route(facets)
        pairs = np.argsort(self._route.send(facets), kind="stable").reshape(-1, 2)
        self._partners = np.empty(pairs.size, dtype=int)
        self._partners[pairs] = pairs[:, ::-1]
        is_second = np.zeros(pairs.size, dtype=np.int8)
        is_second[pairs[:, 1]] = 1
        self.ranks: Indices = self._route.back(is_second)  # 0 for one side of a pair, else 1

    def __call__(self, rows: NDArray[Scalar]) -> NDArray[Scalar]:
        """For each side, the row of the other one."""
        return self._route.back(self._route.send(rows)[self._partners])


def _global(index_map: IndexMap, local: Indices) -> Indices:
    numbers = index_map.local_to_global(np.ascontiguousarray(local, dtype=np.int32).ravel())
    return np.array(numbers, dtype=np.int64).reshape(local.shape)
