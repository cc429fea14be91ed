"""The affine terms of the bilinear forms, as distributed matrices."""

from collections.abc import Callable
from functools import partial
from itertools import islice
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

from thermalblock_rb.arrays import Array, Mask
from thermalblock_rb.errors import InputError
from thermalblock_rb.fem.assembly.agreement import check_bilinear
from thermalblock_rb.fem.assembly.interpolated import InterpolatedPart
from thermalblock_rb.fem.assembly.magnitudes import Magnitudes
from thermalblock_rb.fem.forms.pointwise import pointwise_sign
from thermalblock_rb.fem.interpolation.interpolator import Interpolator
from thermalblock_rb.fem.kernels.entries import assemble_rows
from thermalblock_rb.fem.kernels.jit import compile_forms
from thermalblock_rb.fem.motion.motion import SHAKE
from thermalblock_rb.fem.outputs.kind import BilinearTerms
from thermalblock_rb.fem.real_types import CompiledForm
from thermalblock_rb.fem.statement.statement import Statement
from thermalblock_rb.offline.assembled.affine import Term
from thermalblock_rb.offline.linalg.matrix import Matrix, Sparse, distribute
from thermalblock_rb.online.parameters.expression import Expression
from thermalblock_rb.parallel.collective import anywhere

_WithTranspose: TypeAlias = tuple[Matrix, Matrix]


class _LocalTerm(NamedTuple):
    """A term of a form, before its rows are distributed."""

    theta: Expression
    matrices: list[Sparse]  # its own, and perhaps its geometry perturbation
    sign: Callable[[], int]
    summands: Array

    def finished(self, distributed: list[_WithTranspose], free: Mask) -> Term:
        matrix, transposed = distributed[0]
        perturbation = distributed[1] if len(distributed) > 1 else None
        return Term(
            matrix, transposed, free, self.sign, self.summands, geometry_perturbation=perturbation
        )


class _LocalErrorTerm(NamedTuple):
    """The same for what interpolation has left out, which is zero as far as the model knows."""

    theta: Expression
    matrices: list[Sparse]  # the majorant of the error, and its pattern

    def finished(self, distributed: list[_WithTranspose], free: Mask) -> Term:
        (majorant, _), (pattern, _) = distributed
        zero = Matrix(majorant.layout, sparse.csr_array(majorant.local.shape))
        return Term(zero, zero, free, _unknown_sign, np.zeros(len(free)), majorant, pattern)


def bilinear_terms(
    problem: Statement, free: Mask, magnitudes: Magnitudes, interpolator: Interpolator
) -> dict[str, BilinearTerms]:
    """The terms of each bilinear form by its label, all on one layout. Collective."""
    labels = [label for label, form in problem.forms().items() if len(form.arguments()) == 2]
    local = {label: _local_terms(problem, label, magnitudes, interpolator) for label in labels}
    terms = _distributed(problem, local, free)
    for label in labels:
        holds_at_one_point = not interpolator.covers_box and label in problem.interpolated
        if label != "product" and not holds_at_one_point:
            check_bilinear(problem, label, terms[label])
    return terms


def _local_terms(
    problem: Statement, label: str, magnitudes: Magnitudes, interpolator: Interpolator
) -> list[_LocalTerm | _LocalErrorTerm]:
    """This rank's rows of one form: its affine terms, and then the interpolated ones."""
    space = problem.space
    comm = problem.comm
    split = problem.separated()

    def with_perturbation(rows: Sparse, form: CompiledForm) -> list[Sparse]:
        """The rows and, for a moved `a`, a sample of what the rounding of the nodes adds."""
        if split.motion is None or label != "a":
            return [rows]
        with split.motion.shaken():
            return [rows, (assemble_rows(form, space) - rows) * (split.motion.error / SHAKE)]

    forms = [form for _, form in split.terms[label]]
    compiled = compile_forms(forms, space.mesh)
    matrices = [assemble_rows(form, space) for form in compiled]
    sizes = magnitudes.of_matrices(forms, matrices)
    terms: list[_LocalTerm | _LocalErrorTerm] = []
    for k, (theta, form) in enumerate(split.terms[label]):
        if anywhere(comm, matrices[k].nnz or sizes[k].any()):
            own = with_perturbation(matrices[k], compiled[k])
            terms.append(_LocalTerm(theta, own, partial(pointwise_sign, form, space), sizes[k]))

    for part in split.coupled.get(label, []):
        interpolated = InterpolatedPart(problem, label, part, interpolator)
        for theta, form, kernels in interpolated.bilinear_terms():
            rows = assemble_rows(kernels, space)
            (summands,) = magnitudes.of_matrices([form], [rows])
            own = with_perturbation(rows, kernels)
            terms.append(_LocalTerm(theta, own, _unknown_sign, summands))
        majorant, pattern = interpolated.majorant_and_pattern()
        if anywhere(comm, majorant.data):
            terms.append(_LocalErrorTerm(part.theta, [majorant, pattern]))

    if not anywhere(comm, [term.matrices[0].nnz for term in terms]):
        raise InputError(f"{label} assembles to zero: do its measures select any cells?")
    return terms


def _distributed(
    problem: Statement, local: dict[str, list[_LocalTerm | _LocalErrorTerm]], free: Mask
) -> dict[str, BilinearTerms]:
    """Puts all matrices on one layout. It empties the local terms, to free their memory."""
    every_term = [term for own in local.values() for term in own]
    pairs = iter(distribute(problem.comm, [rows for t in every_term for rows in t.matrices]))
    terms: dict[str, BilinearTerms] = {label: [] for label in local}
    for label, own in local.items():
        for term in own:
            distributed = list(islice(pairs, len(term.matrices)))
            term.matrices.clear()
            terms[label].append((term.theta, term.finished(distributed, free)))
    return terms


def _unknown_sign() -> int:
    """For a term whose integrand is not known to be semidefinite."""
    return 0
