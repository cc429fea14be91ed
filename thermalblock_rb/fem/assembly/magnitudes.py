"""Assembling the scale of rounding errors, and integrals without the error of a long sum."""

from functools import cache, cached_property
from typing import Any

import basix
import numpy as np
import ufl
from dolfinx import fem, la

from thermalblock_rb.arrays import Array
from thermalblock_rb.fem.assembly.entries import assemble_entries, assemble_number
from thermalblock_rb.fem.assembly.jit import compile_form
from thermalblock_rb.fem.assembly.points import remoteness
from thermalblock_rb.fem.forms.majorant import Majorant, may_cancel
from thermalblock_rb.fem.real_types import (
    CompiledForm,
    Constant,
    Element,
    Function,
    Space,
    new_constant,
    new_function,
)
from thermalblock_rb.fem.spaces.components import cell_dofs, unknowns
from thermalblock_rb.fem.spaces.dofs import owned_size
from thermalblock_rb.offline.linalg.collective import total

# The summands of an ordinary matrix row add up to a few times its entries. Above this, they cancel.
_ORDINARY = 16


class Magnitudes:
    """For lowered forms without parameters on one space. Every method is collective."""

    def __init__(self, space: Space) -> None:
        self._space, self._mesh, self._comm = space, space.mesh, space.mesh.comm
        self._remoteness = remoteness(space.mesh)

    def of_vector(self, form: ufl.Form, vector: Array) -> Array:
        """For each entry, the size of what was added up in it."""
        sizes = np.maximum(abs(vector), self._summands(form) if may_cancel(form) else 0.0)
        return np.asarray(sizes * self._remoteness)

    def of_matrix(self, form: ufl.Form, row_sums: Array) -> Array:
        """The same for each row in which that is far more than is left; elsewhere zero."""
        sizes = row_sums
        if may_cancel(form):
            entry = self._summands(form)
            # The errors of a row's entries add up like random ones.
            row = entry * self._space.dofmap.list.shape[1] ** 0.5
            sizes = np.where((entry > _ORDINARY * row_sums) & (row_sums > 0), row, row_sums)
        sizes = sizes * self._remoteness
        return np.where(sizes > _ORDINARY * row_sums, sizes, 0.0)

    def integral(self, form: ufl.Form) -> tuple[float, float]:
        """The value of a form without arguments, and its magnitude.

        DOLFINx adds the cells one by one, which loses a digit for each tenfold of them.
        """
        parts = [i for i in form.integrals() if i.integral_type() == "vertex"]
        value = size = 0.0
        if parts:  # they cannot be tested with a discontinuous function
            absolute = [i.reconstruct(abs(i.integrand())) for i in parts]
            value, size = (
                assemble_number(compile_form(ufl.Form(f), self._comm), self._space)
                for f in (parts, absolute)
            )
        if (tested := self._by_cell(form, lambda integrand: integrand)) is not None:
            values = assemble_entries(tested, self._cells)
            sizes = abs(values)
            if may_cancel(form) and (majorant := self._by_cell(form, self._majorant({}))):
                sizes = assemble_entries(majorant, self._cells)
            value, size = total(self._comm, [values.sum(), sizes.sum()]) + np.array([value, size])
        return float(value), float(size * self._remoteness)

    @cached_property
    def _cells(self) -> Space:
        return fem.functionspace(self._mesh, ("DG", 0))

    def _summands(self, form: ufl.Form) -> Array:
        """Each cell's magnitude goes to all its dofs, one unknown at a time."""
        space = self._space
        selectors: dict[int, Constant] = {}
        if (compiled := self._by_cell(form, self._majorant(selectors))) is None:
            return np.zeros(owned_size(space))
        sizes = new_function(space).x
        first = 0
        for unknown in unknowns(space.ufl_element()):
            own = slice(first, first := first + unknown.element.reference_value_size)
            for order, selector in selectors.items():
                selector.value[...] = 0.0
                selector.value.flat[own] = _basis_size(unknown.element, order)
            cellwise = assemble_entries(compiled, self._cells)
            cells = slice(0, self._mesh.topology.index_map(self._mesh.topology.dim).size_local)
            dofs = cell_dofs(space, unknown.places, cells)
            weights = np.repeat(cellwise[self._cells.dofmap.list[cells, 0]], dofs.shape[1])
            sizes.array[:] += np.bincount(dofs.ravel(), weights, len(sizes.array))
        sizes.scatter_reverse(la.InsertMode.add)
        return np.array(sizes.array[: owned_size(space)])

    def _majorant(self, selectors: dict[int, Constant]) -> Majorant:
        """`selectors` gets the Constant that stands for each derivative of the test function."""

        def basis(argument: ufl.Argument, order: int) -> Constant:
            element = argument.ufl_element()
            sizes = [
                _basis_size(unknown.element, order)
                for unknown in unknowns(element)
                for _ in range(unknown.element.reference_value_size)
            ]
            shape = element.reference_value_shape
            if not element.is_mixed and element.is_symmetric:
                shape = (len(sizes),)
            constant = new_constant(self._mesh, np.reshape(sizes, shape))
            return constant if argument.number() else selectors.setdefault(order, constant)

        def steepness(function: Function, order: int) -> Constant:
            parts = [unknown.element for unknown in unknowns(function.ufl_element())]
            ratio = max(_basis_size(part, order) / _basis_size(part, 0) for part in parts)
            return new_constant(self._mesh, ratio)

        return Majorant(ufl.TestFunction(self._cells), basis, steepness)

    def _by_cell(self, form: ufl.Form, integrand_of: Any) -> CompiledForm | None:
        """The compiled form whose entries are the cells' integrals; None if it has no parts."""
        indicator, integrals = ufl.TestFunction(self._cells), []
        for integral in (i for i in form.integrals() if i.integral_type() != "vertex"):
            integrand = integrand_of(integral.integrand())
            if not form.arguments():
                is_inner = integral.integral_type() == "interior_facet"
                integrand = integrand * (indicator("+") if is_inner else indicator)
            integrals.append(integral.reconstruct(integrand))
        return compile_form(ufl.Form(integrals), self._comm) if integrals else None


@cache
def _basis_size(element: Element, order: int) -> float:
    """The root mean square of the basis functions' derivatives on the reference cell."""
    if element.is_quadrature or element.embedded_superdegree == 0:
        return 1.0
    rule = basix.make_quadrature(element.cell_type, 2 * (element.embedded_superdegree or 1))
    points, weights = map(np.asarray, rule)
    lower = len(element.tabulate(order - 1, points)) if order else 0  # type: ignore[arg-type]
    table = element.tabulate(order, points)[lower:].reshape(  # type: ignore[index, union-attr]
        -1, len(points), element.dim * element.reference_value_size
    )
    return float(np.average((table**2).mean(axis=(0, 2)), weights=abs(weights)) ** 0.5)
