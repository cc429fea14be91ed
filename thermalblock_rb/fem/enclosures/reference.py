"""Polynomials and elements on the reference simplex.

Side k lies opposite vertex k, and has the other vertices in rising order. A polynomial is given by
its coefficients in a basis whose products have the mean 0 or 1, and which is sorted by degree.
"""

import math
from functools import cache
from typing import NamedTuple

import basix
import numpy as np
from scipy.linalg import null_space

from thermalblock_rb.arrays import Array, Indices

MAX_DEGREE = 2  # of temperatures, and of data
_SIMPLICES = {1: basix.CellType.interval, 2: basix.CellType.triangle, 3: basix.CellType.tetrahedron}


def polynomial_count(dim: int, degree: int) -> int:
    return math.comb(degree + dim, dim)


class Rule(NamedTuple):
    """A quadrature that finds the coefficients of a polynomial from its values."""

    points: Array  # [point, axis]
    projection: Array  # [point, polynomial]

    @property
    def barycentric(self) -> Array:
        """[point, vertex]."""
        return np.column_stack([1 - self.points.sum(axis=1), self.points])


@cache
def rule(dim: int, degree: int) -> Rule:
    """Exact up to this degree."""
    kind = _SIMPLICES[dim]
    points, weights = map(np.asarray, basix.make_quadrature(kind, 2 * degree))
    shapes = basix.tabulate_polynomials(basix.PolynomialType.legendre, kind, degree, points)
    return Rule(points, (np.asarray(shapes) * weights).T / math.sqrt(weights.sum()))


def side_vertices(dim: int) -> Indices:
    """[side, k]."""
    return np.array(basix.topology(_SIMPLICES[dim])[-2])


def node_ends(dim: int, degree: int) -> Indices:
    """[node, 2]: the vertices that each node of a Lagrange element lies midway between."""
    vertices, edges = basix.topology(_SIMPLICES[dim])[:2]
    return np.array([2 * vertex for vertex in vertices] + (edges if degree == 2 else []))


class Lagrange(NamedTuple):
    """The element of the temperature. The arrays begin with the dof."""

    values: Array  # [dof, polynomial]
    gradients: Array  # [dof, axis, polynomial]
    closures: Indices  # [side, k]: the dofs on each side, in the order of the side's own element
    traces: Array  # [k, polynomial], on a side, up to MAX_DEGREE


@cache
def lagrange(dim: int, degree: int) -> Lagrange:
    element = _nodal(dim, degree)
    values = rule(dim, degree)
    slopes = rule(dim, degree - 1)
    return Lagrange(
        values=_table(element, 0, values.points)[0, ..., 0].T @ values.projection,
        gradients=_table(element, 1, slopes.points)[1:, ..., 0].transpose(2, 0, 1)
        @ slopes.projection,
        closures=np.array(element.entity_closure_dofs[-2]),
        traces=_side_shapes(dim, degree),
    )


class RaviartThomas(NamedTuple):
    """The fluxes of one cell, as those without a divergence and those that carry sources away.

    The cell's Piola map keeps all that is stated here.
    """

    solenoidal: Array  # [flux, axis, polynomial]
    sourced: Array  # [polynomial of the source, axis, polynomial]: for a moment of one
    multipliers: Array  # [k, polynomial]: the nodal basis of the temperature on a side
    solenoidal_outflows: Array  # [flux, side * k]: the normal component's moments against those
    sourced_outflows: Array


@cache
def raviart_thomas(dim: int, degree: int) -> RaviartThomas:
    """Its divergences and its normal components have one degree less."""
    kind = _SIMPLICES[dim]
    element = basix.create_element(
        basix.ElementFamily.RT, kind, degree, basix.LagrangeVariant.legendre
    )
    inside = rule(dim, degree)
    table = _table(element, 1, inside.points)
    values = table[0].transpose(1, 2, 0) @ inside.projection
    lower = polynomial_count(dim, degree - 1)
    divergences = np.einsum("apda->dp", table[1:]) @ inside.projection[:, :lower]
    divergences *= basix.cell.volume(kind)

    multipliers = _side_shapes(dim, degree - 1)
    on_side = rule(dim - 1, MAX_DEGREE)
    outflows = []
    for side, vertices in enumerate(side_vertices(dim)):
        points = on_side.barycentric @ np.asarray(basix.geometry(kind))[vertices]
        normal = np.ones(dim) if side == 0 else -np.eye(dim)[side - 1]  # in proportion to its area
        through = _table(element, 0, points)[0] @ normal / math.factorial(dim - 1)
        outflows.append(through.T @ on_side.projection @ multipliers.T)
    moments = np.hstack(outflows)

    solenoidal = null_space(divergences.T).T
    sourced = -np.linalg.pinv(divergences)  # the flux is k grad T, which runs against the heat
    return RaviartThomas(
        solenoidal=np.tensordot(solenoidal, values, 1)[:, :, :lower],
        sourced=np.tensordot(sourced, values, 1),
        multipliers=multipliers,
        solenoidal_outflows=solenoidal @ moments,
        sourced_outflows=sourced @ moments,
    )


def _nodal(dim: int, degree: int) -> basix.finite_element.FiniteElement:
    variant = basix.LagrangeVariant.equispaced
    return basix.create_element(
        basix.ElementFamily.P, _SIMPLICES[dim], degree, variant, discontinuous=degree == 0
    )


def _side_shapes(dim: int, degree: int) -> Array:
    """[k, polynomial]: the nodal basis of a side. What lies above its degree is exactly zero."""
    on_side = rule(dim - 1, MAX_DEGREE)
    shapes = _table(_nodal(dim - 1, degree), 0, on_side.points)[0, ..., 0].T @ on_side.projection
    shapes[:, polynomial_count(dim - 1, degree) :] = 0.0
    return np.asarray(shapes)


def _table(element: basix.finite_element.FiniteElement, order: int, points: Array) -> Array:
    """[derivative, point, dof, component]."""
    return np.asarray(element.tabulate(order, np.ascontiguousarray(points)))
