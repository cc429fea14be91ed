"""The terms of an interpolated part of a form, and one more for its error."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import ufl
from dolfinx import fem, la
from ufl.algorithms import extract_type
from ufl.core.expr import Expr

from thermalblock_rb.arrays import Array
from thermalblock_rb.fem.assembly.magnitudes import Magnitudes
from thermalblock_rb.fem.assembly.quadrature_functions import quadrature_function
from thermalblock_rb.fem.forms.coupled import Coupled, argument_of
from thermalblock_rb.fem.forms.split import by_arity
from thermalblock_rb.fem.interpolation.interpolator import Interpolator
from thermalblock_rb.fem.interpolation.table import Points
from thermalblock_rb.fem.kernels.entries import assemble_entries, assemble_rows
from thermalblock_rb.fem.kernels.jit import compile_form
from thermalblock_rb.fem.real_types import CompiledForm, Mesh, new_function
from thermalblock_rb.fem.spaces.dofs import owned_size
from thermalblock_rb.fem.statement.statement import Statement
from thermalblock_rb.offline.assembled.affine import OutputTerm
from thermalblock_rb.offline.linalg.matrix import Sparse
from thermalblock_rb.offline.rounding.images import LOAD_ROUNDING
from thermalblock_rb.online.parameters.expression import Expression, times
from thermalblock_rb.parallel.collective import largest, total


class InterpolatedPart:
    """A part of a form whose coefficient g(y, mu) is replaced by sum_k g(y_k, mu) q_k.

    The q_k take turns in one quadrature function, so one compiled form serves all terms. A jet is
    a component of the test or trial function, or of a derivative. Every method is collective.
    """

    def __init__(
        self, problem: Statement, label: str, part: Coupled, interpolator: Interpolator
    ) -> None:
        self._space = problem.space
        self._part = part
        self._q = quadrature_function(problem.space.mesh, part.integral)
        values = np.zeros((len(self._q.keys), 0))
        if part.data:
            values = self._q.values(list(part.data.values()))
        points = Points(list(part.data), values, self._q.keys)
        refusal = f"{label} is not affine in the parameters: the term {part.term} does not separate"
        self._interpolant = interpolator(part.g, points, refusal)
        self._form = self._q.form(part.factor)

    def linear_terms(self, magnitudes: Magnitudes) -> list[OutputTerm]:
        """The terms of a load or an output, and a last one for the interpolation's error."""
        zero = np.zeros(owned_size(self._space))
        linear, constant = by_arity(self._form, "an output")
        compiled = None if linear is None else compile_form(linear, self._space.mesh.comm)
        terms = []
        for theta in self._each_term():
            vector = magnitude = zero
            if linear is not None and compiled is not None:
                vector = assemble_entries(compiled, self._space)
                (magnitude,) = magnitudes.of_vectors([linear], [vector])
            offset, offset_magnitude = magnitudes.integral(constant)
            terms.append(OutputTerm(theta, vector, magnitude, offset, offset_magnitude))
        terms = [replace(term, leader=len(terms) - k) for k, term in enumerate(terms)]
        return [*terms, self._linear_error_term(zero)]

    def bilinear_terms(self) -> Iterator[tuple[Expression, ufl.Form, CompiledForm]]:
        """Each term's coefficient and form. The form holds only until the next term comes."""
        compiled = compile_form(self._form, self._space.mesh.comm)
        return ((theta, self._form, compiled) for theta in self._each_term())

    def majorant_and_pattern(self) -> tuple[Sparse, Sparse]:
        """A G such that the terms miss at most |theta| |u|_G |v|_G, and where they may miss."""
        length = _length(self._space.mesh)
        test_side: dict[Expr, float] = {}
        trial_side: dict[Expr, float] = {}
        for jets in self._part.jets:
            orders = [len(extract_type(jet, ufl.classes.Grad)) for jet in jets]
            for side, jet, order in zip((test_side, trial_side), jets, orders, strict=True):
                # These weights have the product one. They give both sides the same unit if their
                # orders differ, as in advection.
                square = self._square(jet)
                side[square] = side.get(square, 0.0) + length ** (2 * order - sum(orders))
        squares: list[Expr] = [
            max(test_side.get(square, 0.0), trial_side.get(square, 0.0)) * square
            for square in test_side | trial_side
        ]
        compiled = self._with_absolute_weights(sum(squares[1:], squares[0]))
        majorant = self._interpolant.error * assemble_rows(compiled, self._space)
        return majorant, assemble_rows(compiled, self._space, pattern=True)

    def _each_term(self) -> Iterator[Expression]:
        """Each term's coefficient, while the quadrature function holds its q_k."""
        for theta, column in zip(self._interpolant.thetas, self._interpolant.basis.T, strict=True):
            self._q.set(column)
            yield times(self._part.theta, theta)

    def _linear_error_term(self, zero: Array) -> OutputTerm:
        """A zero term whose rounding, with the worst signs, is the interpolation's error."""
        supports, region = self._volumes()
        sizes = zero
        volume = 0.0
        for jets in self._part.jets:
            if jets:  # by Cauchy-Schwarz, this bounds the integral of |jet| for each basis function
                squares = fem.assemble_matrix(self._with_absolute_weights(self._square(jets[0])))
                squares.scatter_reverse()
                sizes = sizes + np.sqrt(supports * abs(squares.to_scipy().diagonal()[: len(zero)]))
            else:
                volume += region
        scale = self._interpolant.error / LOAD_ROUNDING
        return OutputTerm(
            self._part.theta, zero, scale * sizes, offset_magnitude=scale * volume, is_zero=True
        )

    def _square(self, jet: Expr) -> Expr:
        """The jet of the test function times the same jet of the trial function."""
        argument = argument_of(jet)
        of_test = ufl.replace(jet, {argument: ufl.TestFunction(self._space)})
        of_trial = ufl.replace(jet, {argument: ufl.TrialFunction(self._space)})
        square: Expr = of_test * of_trial
        return square

    def _with_absolute_weights(self, integrand: Expr) -> CompiledForm:
        """The integral over the part's region, with the absolute values of its rule's weights."""
        integral = self._part.integral.reconstruct(integrand, metadata=self._q.absolute_rule)
        return compile_form(ufl.Form([integral]), self._space.mesh.comm)

    def _volumes(self) -> tuple[Array, float]:
        """The volume of each basis function's support within the region, and of the region."""
        space = self._space
        cellwise = fem.functionspace(space.mesh, ("DG", 0))
        form = self._with_absolute_weights(ufl.TestFunction(cellwise))
        volumes = assemble_entries(form, cellwise)
        cells = slice(len(volumes))
        supports = new_function(space).x
        nodes = supports.array.reshape(-1, space.dofmap.index_map_bs)
        np.add.at(nodes, space.dofmap.list[cells], volumes[cellwise.dofmap.list[cells]][:, :, None])
        supports.scatter_reverse(la.InsertMode.add)
        region = float(total(space.mesh.comm, volumes.sum()))
        return np.array(supports.array[: owned_size(space)]), region


def _length(mesh: Mesh) -> float:
    """About a third of the body's size, over which a smooth solution changes by its own size."""
    x = mesh.geometry.x
    ends = largest(mesh.comm, [side.max(axis=0, initial=-np.inf) for side in (x, -x)])
    extents = ends.sum(axis=0)
    return 2.0 ** round(math.log2(extents.max() / 3))
