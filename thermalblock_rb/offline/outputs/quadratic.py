"""Outputs that are a bilinear form of the solution with itself."""

from typing import NamedTuple, Self

import numpy as np

from thermalblock_rb.arrays import UNIT, Array
from thermalblock_rb.offline.assembled.affine import (
    SHORT_SUM,
    AffineProblem,
    DualNeed,
    Extended,
)
from thermalblock_rb.offline.assembled.term_scaling import Scaling
from thermalblock_rb.offline.assembled.terms import OutputTerm, Term
from thermalblock_rb.offline.assembled.trial_space import OutputPlace, TrialSpace
from thermalblock_rb.offline.linalg.product import InnerProduct
from thermalblock_rb.online.outputs.linear import ENTRY_ROUNDING
from thermalblock_rb.online.outputs.quadratic import QuadraticOutput
from thermalblock_rb.online.parameters.expression import Expression
from thermalblock_rb.parallel.collective import Comm, total

_DEFECT = 0.01  # of a dual norm: what its Riesz solve may leave


class AffineQuadraticOutput:
    """s = sum_p theta_p b_p(u, u). Its `terms` hold only the coefficients."""

    balanced = False
    nodes = None

    def __init__(self, name: str, forms: list[tuple[Expression, Term]]) -> None:
        self.name = name
        self.forms = [form for _, form in forms]
        zero = np.zeros(len(self.forms[0].free))
        self.terms = [OutputTerm(theta, zero, zero) for theta, _ in forms]
        self.stored: list[OutputTerm] = []

    def scaled(self, scaling: Scaling) -> Self:
        thetas = [term.theta for term in self.terms]
        return type(self)(self.name, list(map(scaling.quadratic_term, thetas, self.forms)))

    def full_value(self, comm: Comm, theta: Array, u: Extended) -> np.longdouble:
        own = np.array([u @ (form.matrix @ u) for form in self.forms])
        return np.longdouble(theta @ sum(comm.allgather(own)))

    def limit(self, comm: Comm, theta: Array, u: Array, errors: Array, rounding: float) -> float:
        limits = np.zeros(len(self.forms))
        for k, form in enumerate(self.forms):
            weights = errors * (2 * abs(u) + errors)
            if form.majorant is not None:  # the other solve has what interpolation left out
                weights += u * u
            limits[k] = total(comm, form.row_sizes @ weights)
        return float(theta @ limits)

    def dual_need(self, problem: AffineProblem) -> DualNeed:
        return DualNeed(has_dual=False)

    def reduced(
        self, problem: AffineProblem, space: TrialSpace, place: OutputPlace
    ) -> QuadraticOutput:
        parts = [_reduced_form(problem, space, form) for form in self.forms]
        return QuadraticOutput(
            name=self.name,
            start=place.start,
            matrices=np.array([part.matrix for part in parts]),
            slopes=np.array([part.slopes for part in parts]),
            slacks=np.array([part.slacks for part in parts]),
            norms=np.array([part.norm for part in parts]),
        )


class _ReducedForm(NamedTuple):
    """One term's share of each field of `QuadraticOutput`."""

    matrix: Array
    slopes: Array
    slacks: Array
    norm: float


def _reduced_form(problem: AffineProblem, space: TrialSpace, form: Term) -> _ReducedForm:
    """The arrays of `QuadraticOutput` for one form; docs/theory/mathematics.md derives them."""
    comm = problem.comm
    product = space.product
    trial = space.trial_vectors
    width = len(trial)
    if form.majorant is not None:  # it is zero, and may be off by |u|_G^2
        sizes = np.sqrt(abs(total(comm, [t @ (form.majorant @ t) for t in trial])))
        norm = space.form_norms.of_majorant(form)
        return _ReducedForm(np.zeros((width, width)), norm**0.5 * sizes, sizes, norm)

    matrix = np.zeros((width, width))
    sums = np.zeros((width, width))
    slopes = np.zeros(width)
    for i, t in enumerate(trial):
        image: Array = (form.symmetric_part @ t.astype(np.longdouble)).astype(float)
        matrix[i] = space.project(image[None])
        sums[i] = space.project_magnitudes(abs(image)[None])
        slopes[i] = _dual_norm_bound(product, image)
    diagonal_norms = np.sqrt(total(comm, [(t * t) @ form.magnitude for t in trial]))
    # The inner products' rounding, as a share of the same products of diagonal norms.
    shares = sums / np.maximum(np.outer(diagonal_norms, diagonal_norms), np.finfo(float).tiny)
    long_sum = (SHORT_SUM + problem.layout.global_size**0.5 + 2 * width) * UNIT
    entries = ENTRY_ROUNDING + UNIT * space.form_norms.distortion
    rounding = entries + long_sum * shares.max(initial=0.0)
    # A rounding of the entries reaches the error too, through the form's diagonal `magnitude`.
    reach = entries * product.relative_size(form.magnitude) / product.lowest
    slacks = rounding**0.5 * diagonal_norms
    norm = space.form_norms.confirmed(form.energy, (1.0, -1.0)) + reach
    return _ReducedForm((matrix + matrix.T) / 2, slopes + reach**0.5 * slacks, slacks, norm)


def _dual_norm_bound(product: InnerProduct, functional: Array) -> float:
    rest = (functional * product.free)[None]
    z = np.zeros_like(rest)
    defect = product.represent(rest, _DEFECT * product.dual_floor(rest), z)
    return float((product.norms(z) * (1 + product.rounding) + defect)[0])
