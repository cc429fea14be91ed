"""The affine terms of a linear form: the load, or an output."""

import numpy as np

from thermalblock_rb.fem.assembly.agreement import check_linear
from thermalblock_rb.fem.assembly.interpolated import InterpolatedPart
from thermalblock_rb.fem.assembly.magnitudes import Magnitudes
from thermalblock_rb.fem.forms.split import Split, by_arity
from thermalblock_rb.fem.interpolation.interpolator import Interpolator
from thermalblock_rb.fem.kernels.entries import assemble_entries
from thermalblock_rb.fem.kernels.jit import compile_forms
from thermalblock_rb.fem.real_types import Space
from thermalblock_rb.fem.spaces.dofs import owned_size
from thermalblock_rb.fem.statement.statement import Statement
from thermalblock_rb.offline.assembled.affine import OutputTerm
from thermalblock_rb.parallel.collective import anywhere


def linear_terms(
    problem: Statement, label: str, magnitudes: Magnitudes, interpolator: Interpolator
) -> list[OutputTerm]:
    """The terms of the form with this label; none if there is no such form. Collective."""
    split = problem.separated()
    terms = _separable_terms(split.terms.get(label, []), problem.space, label, magnitudes)
    coupled = split.coupled.get(label, [])
    for part in coupled:
        terms += InterpolatedPart(problem, label, part, interpolator).linear_terms(magnitudes)
    holds_at_one_point = coupled and not interpolator.covers_box
    is_unsplit = len(terms) == 1 and terms[0].theta == 1.0 and not terms[0].offset_magnitude
    if terms and not holds_at_one_point and not is_unsplit:
        check_linear(problem, label, terms)
    return terms


def _separable_terms(
    split: Split, space: Space, label: str, magnitudes: Magnitudes
) -> list[OutputTerm]:
    """A vector and an offset for each term. One that cancels to zero stays, for its rounding."""
    comm = space.mesh.comm
    parts = [(theta, *by_arity(form, label)) for theta, form in split]
    forms = [linear for _, linear, _ in parts if linear is not None]
    vectors = [assemble_entries(form, space) for form in compile_forms(forms, space.mesh)]
    assembled = zip(vectors, magnitudes.of_vectors(forms, vectors), strict=True)
    terms = []
    for theta, linear, constant in parts:
        if linear is None:
            vector = magnitude = np.zeros(owned_size(space))
        else:
            vector, magnitude = next(assembled)
        offset, offset_magnitude = magnitudes.integral(constant)
        if offset_magnitude or anywhere(comm, magnitude):
            is_zero = not (offset or anywhere(comm, vector))
            terms.append(OutputTerm(theta, vector, magnitude, offset, offset_magnitude, is_zero))
    return terms
