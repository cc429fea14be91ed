"""Quadrature functions: a number of its own for each quadrature point of an integral."""

from collections.abc import Mapping, Sequence
from typing import Protocol, TypeAlias

import basix
import basix.ufl
import numpy as np
import ufl
from dolfinx import fem
from ufl.core.expr import Expr

from thermalblock_rb.arrays import Array, Indices
from thermalblock_rb.fem.kernels.entries import assemble_entries, values_at
from thermalblock_rb.fem.kernels.jit import compile_forms
from thermalblock_rb.fem.real_types import Mesh, new_function
from thermalblock_rb.fem.spaces.meshes import outer_facets
from thermalblock_rb.fem.spaces.numbering import cell_keys

_Rule: TypeAlias = Mapping[str, str | int | Array]  # a quadrature rule, as an integral's metadata


class QuadratureFunction(Protocol):
    """A function q with one value at each of this rank's quadrature points of an integral."""

    keys: Indices  # name the points, in the same way on any partition
    absolute_rule: _Rule  # the integral's rule, with weights that are not negative

    def set(self, values: Array) -> None:
        """Gives q these values, in the order of `keys`."""

    def form(self, factor: Expr | float) -> ufl.Form:
        """The integral of q times `factor`. It follows later calls of `set`."""

    def values(self, scalars: Sequence[Expr]) -> Array:
        """[point, scalar]: these expressions at the quadrature points. Collective."""


def quadrature_function(mesh: Mesh, integral: ufl.Integral) -> QuadratureFunction:
    """For an integral over dx or ds. Collective."""
    if integral.integral_type() == "cell":
        return _CellQuadratureFunction(mesh, integral)
    return _FacetQuadratureFunction(mesh, integral)


class _CellQuadratureFunction:
    """On dx, where q is a Function of a quadrature element."""

    def __init__(self, mesh: Mesh, integral: ufl.Integral) -> None:
        self._mesh = mesh
        self._integral = integral
        metadata = integral.metadata()
        if metadata.get("quadrature_rule") == "custom":
            rule = metadata["quadrature_points"], metadata["quadrature_weights"]
        else:
            rule = basix.make_quadrature(mesh.basix_cell(), metadata["quadrature_degree"])
        self._points = np.array(rule[0], dtype=float)
        weights = np.array(rule[1], dtype=float)
        self.absolute_rule = _custom_rule(self._points, abs(weights))
        self._cells = np.unique(_entities(mesh, integral))
        element = basix.ufl.quadrature_element(
            mesh.basix_cell(), points=self._points, weights=weights
        )
        self._q = new_function(fem.functionspace(mesh, element))
        self._dofs = self._q.function_space.dofmap.list[self._cells].ravel()
        self.keys = _for_each_point(cell_keys(mesh)[self._cells], len(weights))

    def set(self, values: Array) -> None:
        self._q.x.array[self._dofs] = values

    def form(self, factor: Expr | float) -> ufl.Form:
        return ufl.Form([self._integral.reconstruct(self._q * factor)])

    def values(self, scalars: Sequence[Expr]) -> Array:
        values = values_at(ufl.as_vector(scalars), self._points, self._mesh, self._cells)
        return values.reshape(len(self.keys), len(scalars))


class _FacetQuadratureFunction:
    """On ds, where no element has values at the quadrature points.

    So q is a vector that is constant in each cell, with a component for each point of each local
    facet. Each component gets an integral of its own, whose rule has that one point.
    """

    def __init__(self, mesh: Mesh, integral: ufl.Integral) -> None:
        self._mesh = mesh
        self._integral = integral
        self.absolute_rule: _Rule = integral.metadata()
        facet_types = basix.cell.subentity_types(mesh.basix_cell())[mesh.topology.dim - 1]
        self._rules: list[_Rule] = [integral.metadata()]
        if mesh.topology.dim > 1:
            rule = basix.make_quadrature(facet_types[0], integral.metadata()["quadrature_degree"])
            points, weights = map(np.asarray, rule)
            self._rules = [_custom_rule(points[[k]], weights[[k]]) for k in range(len(weights))]
        per_facet = len(self._rules)
        per_cell = len(facet_types) * per_facet
        pairs = _entities(mesh, integral).reshape(-1, 2)
        # A subdomain for each component, since FFCx mixes up rules of one point within a kernel.
        self._subdomains = [
            (k, pairs[pairs[:, 1] == k // per_facet].ravel()) for k in range(per_cell)
        ]
        self._q = new_function(fem.functionspace(mesh, ("DG", 0, (per_cell,))))
        cells, facets = np.unique(pairs, axis=0).T
        blocks = self._q.function_space.dofmap.list[cells, 0]
        self._dofs = _for_each_point(blocks * len(facet_types) + facets, per_facet)
        self.keys = _for_each_point(cell_keys(mesh)[cells] * len(facet_types) + facets, per_facet)

    def set(self, values: Array) -> None:
        self._q.x.array[self._dofs] = values

    def form(self, factor: Expr | float) -> ufl.Form:
        return self._point_by_point(self._q, factor)

    def values(self, scalars: Sequence[Expr]) -> Array:
        # An integral with one point is the value there times the integral of 1.
        space = self._q.function_space
        factors: list[Expr | float] = [1, *scalars]
        forms = [self._point_by_point(ufl.TestFunction(space), factor) for factor in factors]
        compiled = compile_forms(forms, self._mesh)
        weights, *integrals = [assemble_entries(form, space)[self._dofs] for form in compiled]
        return np.asarray(np.transpose(integrals / weights))

    def _point_by_point(self, vector: Expr, factor: Expr | float) -> ufl.Form:
        """The integral of `factor`, times the vector's own component at each point."""
        return ufl.Form(
            [
                self._integral.reconstruct(
                    vector[k] * factor,
                    subdomain_id=k,
                    subdomain_data=self._subdomains,
                    metadata=self._rules[k % len(self._rules)],
                )
                for k, _ in self._subdomains
            ]
        )


def _custom_rule(points: Array, weights: Array) -> _Rule:
    return {"quadrature_rule": "custom", "quadrature_points": points, "quadrature_weights": weights}


def _for_each_point(numbers: Indices, count: int) -> Indices:
    """From the numbers of cells or facets, those of the `count` points in each."""
    return (numbers[:, None].astype(np.int64) * count + np.arange(count)).ravel()


def _entities(mesh: Mesh, integral: ufl.Integral) -> Indices:
    """What the integral runs over: cells, or flat pairs of a cell and a local facet."""
    kind = fem.IntegralType[integral.integral_type()]
    tag = integral.subdomain_id()
    if tag != "everywhere":
        regions = fem.forms.get_integration_domains(kind, integral.subdomain_data(), [tag])
        return np.array(dict(regions).get(tag, []), dtype=np.int32)
    if kind == fem.IntegralType.cell:
        return np.arange(mesh.topology.index_map(mesh.topology.dim).size_local, dtype=np.int32)
    _, pairs = outer_facets(mesh)
    return pairs.ravel()
