"""Assembling the scale of rounding errors, and integrals without the error of a long sum."""

import math
from collections.abc import Iterator
from functools import cache
from itertools import chain

import basix
import numpy as np
import ufl
from dolfinx import fem, la
from ufl.algorithms.apply_algebra_lowering import apply_algebra_lowering
from ufl.core.expr import Expr

from thermalblock_rb.arrays import UNIT, Array
from thermalblock_rb.fem.compat import pushed_forward
from thermalblock_rb.fem.forms.majorant import Majorant, may_cancel
from thermalblock_rb.fem.forms.symbols import shaped
from thermalblock_rb.fem.kernels.entries import assemble_entries
from thermalblock_rb.fem.kernels.jit import compile_form, compile_forms
from thermalblock_rb.fem.real_types import (
    CompiledForm,
    Constant,
    Element,
    Function,
    Space,
    new_constant,
    new_function,
)
from thermalblock_rb.fem.spaces.components import cell_dofs, components, unknowns
from thermalblock_rb.fem.spaces.dofs import as_function, owned_size
from thermalblock_rb.fem.spaces.meshes import distortion
from thermalblock_rb.offline.linalg.matrix import Sparse
from thermalblock_rb.parallel.collective import total

# The summands of an ordinary matrix row add up to a few times its entries. Above this, they cancel.
_ORDINARY = 16
_SIGNIFICANT_DIGITS = 15  # of `exact_sum`; later ones could depend on the partition


class Magnitudes:
    """The size of what assembly adds up in each entry, which is the scale of its rounding error.

    The forms are lowered, free of parameters, and on one space. A form's majorant is integrated
    piece by piece: over cells, or at vertices. Every method is collective.
    """

    def __init__(self, space: Space, shape_error: float = 0.0) -> None:
        """`shape_error` is the relative error that a pull-back adds to the integrands."""
        self._space = space
        self._mesh = space.mesh
        self._comm = space.mesh.comm
        self.distortion = distortion(space.mesh) + shape_error / UNIT
        self._geometry = max(self.distortion / _ORDINARY, 1.0)  # magnitudes count that many times
        self._piece_spaces: dict[tuple[str, int], Space] = {}

    def of_vectors(self, forms: list[ufl.Form], vectors: list[Array]) -> list[Array]:
        """For each entry of each vector, the size of what was added up in it."""
        pairs = zip(vectors, self._summands(forms), strict=True)
        return [np.maximum(abs(vector), sizes) * self._geometry for vector, sizes in pairs]

    def of_matrices(self, forms: list[ufl.Form], matrices: list[Sparse]) -> list[Array]:
        """The same for each row in which that is far more than is left; elsewhere zero."""
        # The errors of a row's entries add up like random ones.
        growth = self._space.dofmap.list.shape[1] ** 0.5
        return [
            np.where(sizes > _ORDINARY * abs(rows).sum(axis=1), sizes * growth, 0.0)
            for rows, sizes in zip(matrices, self._summands(forms), strict=True)
        ]

    def integral(self, form: ufl.Form | None) -> tuple[float, float]:
        """The value of a form without arguments, and its magnitude; zeros for no form.

        DOLFINx adds the cells one by one, which loses a digit for each tenfold of them. So the
        cells' integrals are assembled as a vector, and added pairwise.
        """
        if form is None:
            return 0.0, 0.0
        sums = np.zeros(2)
        for pieces, part in self._parts(form):
            forms = [_piecewise(part, pieces)]
            if may_cancel(part):
                forms.append(_piecewise(part, pieces, self._majorant(pieces, {})))
            entries = [assemble_entries(own, pieces) for own in compile_forms(forms, self._mesh)]
            values = entries[0]
            sizes = entries[-1]  # the values themselves, if nothing can cancel
            sums += total(self._comm, [values.sum(), abs(sizes).sum()])
        return float(sums[0]), float(sums[1] * self._geometry)

    def exact_sum(self, form: ufl.Form) -> float:
        """The value of a form without arguments, with the same digits on any partition."""
        sums = []
        for pieces, part in self._parts(form):
            values = assemble_entries(compile_form(_piecewise(part, pieces), self._comm), pieces)
            rounded = math.fsum(values)
            remainder = math.fsum([*values, -rounded])
            sums += [rounded, remainder]
        value = math.fsum(chain.from_iterable(self._comm.allgather(sums)))
        return float(f"{value:.{_SIGNIFICANT_DIGITS}g}")

    def _parts(self, form: ufl.Form) -> Iterator[tuple[Space, ufl.Form]]:
        """The form in up to two parts, each with the space that has one dof for each piece."""
        on_cells = [i for i in form.integrals() if i.integral_type() != "vertex"]
        on_vertices = [i for i in form.integrals() if i.integral_type() == "vertex"]
        if on_cells:
            yield self._piece_space(("DG", 0)), ufl.Form(on_cells)
        if on_vertices:
            yield self._piece_space(("Lagrange", 1)), ufl.Form(on_vertices)

    def _piece_space(self, element: tuple[str, int]) -> Space:
        if element not in self._piece_spaces:
            self._piece_spaces[element] = fem.functionspace(self._mesh, element)
        return self._piece_spaces[element]

    def _summands(self, forms: list[ufl.Form]) -> Iterator[Array]:
        """For each form, the magnitude of its entries; zero if nothing in it can cancel."""
        parts = [list(self._parts(form)) if may_cancel(form) else [] for form in forms]
        selectors: dict[int, Constant] = {}
        majorants = [
            _piecewise(part, pieces, self._majorant(pieces, selectors))
            for pieces, part in chain.from_iterable(parts)
        ]
        compiled = iter(compile_forms(majorants, self._mesh))
        for own in parts:
            sizes = new_function(self._space).x
            for pieces, _ in own:
                self._add_to_dofs(next(compiled), pieces, selectors, sizes.array)
            sizes.scatter_reverse(la.InsertMode.add)
            yield np.array(sizes.array[: owned_size(self._space)])

    def _add_to_dofs(
        self, majorant: CompiledForm, pieces: Space, selectors: dict[int, Constant], sizes: Array
    ) -> None:
        """Adds each cell's magnitude to `sizes` at all its dofs, one unknown at a time."""
        cells = slice(0, self._mesh.topology.index_map(self._mesh.topology.dim).size_local)
        for k, unknown in enumerate(unknowns(self._space.ufl_element())):
            for order, selector in selectors.items():
                selector.value[:] = 0.0
                selector.value[k] = _basis_size(unknown.element, order)
            values = as_function(pieces, assemble_entries(majorant, pieces)).x.array
            cellwise = values[pieces.dofmap.list[cells]].max(axis=1)
            dofs = cell_dofs(self._space, unknown.places, cells)
            weights = np.repeat(cellwise, dofs.shape[1])
            sizes += np.bincount(dofs.ravel(), weights, len(sizes))

    def _majorant(self, pieces: Space, selectors: dict[int, Constant]) -> Majorant:
        """A majorant in which typical sizes stand for the basis functions.

        For each order of derivative, `selectors` gets the Constant that holds the size of each
        unknown's test functions. Setting all but one to zero selects that unknown.
        """
        element = self._space.ufl_element()
        leaves = [unknown.element for unknown in unknowns(element)]

        def mapping_sizes(leaf: Element) -> list[Expr | float]:
            """For each component, how far the map from the reference cell can enlarge it."""
            if leaf.pullback.is_identity:
                return [1.0] * leaf.reference_value_size
            ones = ufl.as_tensor(np.ones(leaf.reference_value_shape).tolist())
            value = apply_algebra_lowering(pushed_forward(leaf, ones, self._mesh))
            return [majorant(value[index]) for index in np.ndindex(value.ufl_shape)]

        def basis(argument: ufl.Argument, order: int) -> Expr:
            constant = new_constant(self._mesh, [_basis_size(leaf, order) for leaf in leaves])
            sizes: Expr = constant
            if argument.number() == 0:
                sizes = selectors.setdefault(order, constant) * ufl.TestFunction(pieces)
            factors = [mapping_sizes(leaf) for leaf in leaves]
            entries = [sizes[k] * factors[k][i] for k, i in components(element, self._mesh)]
            size: Expr = shaped(entries, argument.ufl_shape)
            return size

        def steepness(function: Function, order: int) -> Constant:
            parts = [unknown.element for unknown in unknowns(function.ufl_element())]
            ratio = max(_basis_size(part, order) / _basis_size(part, 0) for part in parts)
            return new_constant(self._mesh, ratio)

        majorant = Majorant(basis, steepness)
        return majorant


def _piecewise(form: ufl.Form, pieces: Space, majorant: Majorant | None = None) -> ufl.Form:
    """The linear form whose entries are the pieces' integrals, or those of the majorant."""
    indicator = ufl.TestFunction(pieces)
    integrals = []
    for integral in form.integrals():
        integrand = integral.integrand()
        if majorant is not None:
            integrand = majorant(integrand)
        if not form.arguments():  # else the majorant has put it in for the test function
            is_inner = integral.integral_type() == "interior_facet"
            integrand = integrand * (indicator("+") if is_inner else indicator)
        integrals.append(integral.reconstruct(integrand))
    return ufl.Form(integrals)


@cache
def _basis_size(element: Element, order: int) -> float:
    """The root mean square of the basis functions' derivatives on the reference cell."""
    if element.is_quadrature or element.embedded_superdegree == 0:
        return 1.0
    rule = basix.make_quadrature(element.cell_type, 2 * (element.embedded_superdegree or 1))
    points, weights = map(np.asarray, rule)
    table = np.asarray(element.tabulate(order, points))
    if order > 0:  # the table starts with all lower derivatives
        lower = np.asarray(element.tabulate(order - 1, points))
        table = table[len(lower) :]
    table = table.reshape(-1, len(points), element.dim * element.reference_value_size)
    return float(np.average((table**2).mean(axis=(0, 2)), weights=abs(weights)) ** 0.5)
