"""Finite element interpolants of expressions in which position and parameters do not separate."""

from collections.abc import Callable
from typing import NamedTuple

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem
from ufl import classes
from ufl.algorithms import expand_indices, extract_type
from ufl.algorithms.compute_form_data import preprocess_form
from ufl.core.expr import Expr

from thermalblock_rb.arrays import Array
from thermalblock_rb.errors import NotAffineError
from thermalblock_rb.fem.forms.coupled import with_named_data
from thermalblock_rb.fem.forms.symbols import Symbols
from thermalblock_rb.fem.interpolation.interpolant import Interpolant
from thermalblock_rb.fem.interpolation.table import Points
from thermalblock_rb.fem.kernels.entries import interpolate
from thermalblock_rb.fem.real_types import Function, Space, new_function
from thermalblock_rb.fem.spaces.cut import cut_like
from thermalblock_rb.fem.spaces.dofs import owned_size
from thermalblock_rb.fem.spaces.numbering import Numbering
from thermalblock_rb.online.parameters.expression import Expression

Method = Callable[[Expression, Points], Interpolant]
_LAGRANGE_FAMILIES = (basix.ElementFamily.P, basix.ElementFamily.DPC, basix.ElementFamily.CR)
_KEY_SCALE = 2.0**50  # turns each node's pseudo-random number into a whole one, to name the node


class NodalShares(NamedTuple):
    """A finite element function as a sum of coefficients times vectors of owned entries."""

    terms: list[tuple[Expression, Array]]
    errors: Array  # what that sum may miss in each entry


class Nodes:
    """The nodes of a space whose dofs are values at points. Every method is collective."""

    def __init__(self, space: Space, refusal: NotAffineError) -> None:
        """`refusal` says what has not separated, and starts any further refusal."""
        element = space.ufl_element()
        if element.is_mixed or element.is_symmetric or not space.element.interpolation_ident:
            raise NotAffineError(f"{refusal}, and only Lagrange elements are interpolated")
        self._space = space
        self._refusal = refusal
        self._scalar = element.sub_elements[0] if element.reference_value_shape else element

    def written_out(self, value: Expr) -> Expr:
        """The interpolant, cell by cell: each node's value times its shape function.

        A form that holds it is a form like any other that does not separate.
        """
        value = preprocess_form(value, False)
        terminals = self._checked_terminals(value)
        tables = {t: self._at_nodes(t)[self._space.dofmap.list] for t in terminals}
        scalar = self._scalar
        element = basix.ufl.element(
            scalar.element_family,
            scalar.cell_type,
            scalar.degree,
            scalar.lagrange_variant,
            discontinuous=True,
        )
        broken = fem.functionspace(self._space.mesh, element)
        parts: list[Expr] = []
        for node, dofs in enumerate(broken.dofmap.list.T):
            shape_function = new_function(broken)
            shape_function.x.array[dofs] = 1.0
            data = {t: self._cellwise(table[:, node], t.ufl_shape) for t, table in tables.items()}
            parts.append(ufl.replace(value, data) * shape_function)
        return sum(parts[1:], parts[0])

    def shares(self, value: Expr, symbols: Symbols, method: Method) -> NodalShares:
        """The interpolant as an affine sum, which `method` finds for one component at a time."""
        value = preprocess_form(value, False)
        block = self._space.dofmap.index_map_bs
        terms = []
        errors = np.zeros(owned_size(self._space))
        keys = (_KEY_SCALE * Numbering(self._space).probe(0)[::block]).astype(np.int64)
        for k, index in enumerate(np.ndindex(value.ufl_shape)):
            entry = expand_indices(value[index] if index else value)
            g, data = with_named_data(entry, symbols, self._space.mesh.ufl_domain())
            if g == 0.0:
                continue
            columns = [self._at_nodes(y)[: len(keys), 0] for y in data.values()]
            values = np.reshape(columns, (len(data), len(keys))).T
            found = method(g, Points(list(data), values, keys))
            errors[k::block] = found.error
            is_component = np.arange(block) == k
            for theta, column in zip(found.thetas, found.basis.T, strict=True):
                terms.append((theta, np.kron(column, is_component)))
        return NodalShares(terms, errors)

    def _checked_terminals(self, value: Expr) -> list[Expr]:
        """The Functions and the position in an expression, if nothing else varies in space."""
        kinds = (classes.Coefficient, classes.GeometricQuantity, classes.Grad)
        terminals = sorted({t for kind in kinds for t in extract_type(value, kind)}, key=str)
        is_lagrange = getattr(self._scalar, "element_family", None) in _LAGRANGE_FAMILIES
        has_nodal_values = all(
            isinstance(t, classes.Coefficient | classes.SpatialCoordinate) for t in terminals
        )
        if not (is_lagrange and has_nodal_values):
            raise NotAffineError(
                f"{self._refusal}, and only expressions of x and of Functions are interpolated, "
                "at the nodes of Lagrange elements"
            )
        return terminals

    def _at_nodes(self, value: Expr) -> Array:
        """[node, component]: the expression's values, with the ghosts."""
        shape = value.ufl_shape
        element = basix.ufl.blocked_element(self._scalar, shape) if shape else self._scalar
        space = cut_like(fem.functionspace(self._space.mesh, element), self._space)
        function = new_function(space)
        interpolate(function, value)
        own = function.x.array.reshape(-1, space.dofmap.index_map_bs)
        index_map = self._space.dofmap.index_map
        values = np.zeros((index_map.size_local + index_map.num_ghosts, own.shape[1]))
        values[self._space.dofmap.list] = own[space.dofmap.list]
        return values

    def _cellwise(self, values: Array, shape: tuple[int, ...]) -> Function:
        """The Function that is constant in each cell, with values[cell, component]."""
        function = new_function(fem.functionspace(self._space.mesh, ("DG", 0, shape)))
        cells = function.function_space.dofmap.list[:, 0]
        function.x.array.reshape(-1, values.shape[1])[cells] = values
        return function
