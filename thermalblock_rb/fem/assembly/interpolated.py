"""The terms of an interpolated part of a form, and one more for its error."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import ufl
from dolfinx import fem, la
from ufl.algorithms import extract_type

from thermalblock_rb.arrays import Array
from thermalblock_rb.fem.assembly.magnitudes import Magnitudes
from thermalblock_rb.fem.assembly.quadrature_functions import CellCarrier, FacetCarrier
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
    """Every method is collective."""

    def __init__(
        self, problem: Statement, label: str, part: Coupled, interpolator: Interpolator
    ) -> None:
        self._space, self._part, mesh = problem.space, part, problem.space.mesh
        kind = CellCarrier if part.integral.integral_type() == "cell" else FacetCarrier
        self._carrier = carrier = kind(mesh, part.integral)
        values = np.zeros((len(carrier.keys), 0))
        if part.data:
            values = carrier.values(list(part.data.values()))
        points = Points(list(part.data), values, carrier.keys)
        refusal = f"{label} is not affine in the parameters: the term {part.term} does not separate"
        self._found = interpolator(part.g, points, refusal)
        self._form = carrier.form(part.factor)

    def linear_terms(self, magnitudes: Magnitudes) -> list[OutputTerm]:
        """The error counts as the rounding of a last, zero term: with the worst signs."""
        space, form, zero = self._space, self._form, np.zeros(owned_size(self._space))
        sizes, volume, terms = zero, 0.0, []
        linear, constant = by_arity(form, "an output")
        compiled = linear and compile_form(linear, space.mesh.comm)
        for theta in self._each_term():
            vector = magnitude = zero
            if linear and compiled:
                vector = assemble_entries(compiled, space)
                (magnitude,) = magnitudes.of_vectors([linear], [vector])
            offset, size = (0.0, 0.0) if constant is None else magnitudes.integral(constant)
            terms.append(OutputTerm(theta, vector, magnitude, offset, size))
        supports, whole = self._volumes()
        for jets in self._part.jets:
            if jets:  # by Cauchy-Schwarz, this bounds the integral of |jet| for each basis function
                squares = fem.assemble_matrix(self._absolute(self._square(jets[0])))
                squares.scatter_reverse()
                sizes = sizes + np.sqrt(supports * abs(squares.to_scipy().diagonal()[: len(zero)]))
            else:
                volume += whole
        scale = self._found.error / LOAD_ROUNDING
        return [
            *(replace(term, leader=len(terms) - k) for k, term in enumerate(terms)),
            OutputTerm(self._part.theta, zero, scale * sizes, 0.0, scale * volume, True),
        ]

    def bilinear_terms(self) -> Iterator[tuple[Expression, ufl.Form, CompiledForm]]:
        """Each with its form, which holds only until the next one comes."""
        compiled = compile_form(self._form, self._space.mesh.comm)
        return ((theta, self._form, compiled) for theta in self._each_term())

    def majorant_and_pattern(self) -> tuple[Sparse, Sparse]:
        """A G such that the terms miss at most |theta| |u|_G |v|_G, and where they may miss."""
        # Weights whose product is one give both sides of a pair, as in advection, the same unit.
        length, weights = _length(self._space.mesh), [Counter[Any](), Counter[Any]()]
        for jets in self._part.jets:
            orders = [len(extract_type(jet, ufl.classes.Grad)) for jet in jets]
            for side, jet, order in zip(weights, jets, orders, strict=True):
                side[self._square(jet)] += length ** (2 * order - sum(orders))
        squares = sum(weight * square for square, weight in (weights[0] | weights[1]).items())
        compiled = self._absolute(squares)
        majorant = self._found.error * assemble_rows(compiled, self._space)
        return majorant, assemble_rows(compiled, self._space, pattern=True)

    def _each_term(self) -> Iterator[Expression]:
        """Its coefficient, while the form holds its q_k."""
        for theta, column in zip(self._found.thetas, self._found.basis.T, strict=True):
            self._carrier.q.x.array[self._carrier.dofs] = column
            yield times(self._part.theta, theta)

    def _square(self, jet: Any) -> Any:
        sides = ufl.TestFunction(self._space), ufl.TrialFunction(self._space)
        return math.prod(ufl.replace(jet, {argument_of(jet): side}) for side in sides)

    def _absolute(self, integrand: Any) -> CompiledForm:
        """Over the part's region, with the absolute values of its quadrature weights."""
        integral = self._part.integral.reconstruct(integrand, metadata=self._carrier.absolute_rule)
        return compile_form(ufl.Form([integral]), self._space.mesh.comm)

    def _volumes(self) -> tuple[Array, float]:
        """Of each basis function's support within the region, and of the region."""
        space, pieces = self._space, fem.functionspace(self._space.mesh, ("DG", 0))
        volumes = assemble_entries(self._absolute(ufl.TestFunction(pieces)), pieces)
        supports, cells = new_function(space).x, slice(len(volumes))
        nodes = supports.array.reshape(-1, space.dofmap.index_map_bs)
        np.add.at(nodes, space.dofmap.list[cells], volumes[pieces.dofmap.list[cells]][:, :, None])
        supports.scatter_reverse(la.InsertMode.add)
        whole = float(total(space.mesh.comm, volumes.sum()))
        return np.array(supports.array[: owned_size(space)]), whole


def _length(mesh: Mesh) -> Any:
    """About a third of the body's size, over which a smooth solution changes by its own size."""
    x = mesh.geometry.x
    ends = largest(mesh.comm, [side.max(axis=0, initial=-np.inf) for side in (x, -x)])
    return 2.0 ** round(math.log2(ends.sum(axis=0).max() / 3))
