"""The reduced form of an output that is a bilinear form of the solution with itself."""

import numpy as np

from thermalblock_rb.arrays import UNIT, Array
from thermalblock_rb.offline.assembled.affine import AffineOutput, Term
from thermalblock_rb.offline.solvers.truth import Truth
from thermalblock_rb.offline.space import ReducedSpace
from thermalblock_rb.online.outputs.linear import ENTRY_ROUNDING
from thermalblock_rb.online.outputs.quadratic import QuadraticOutput
from thermalblock_rb.online.parameters.expression import Expression
from thermalblock_rb.parallel.collective import total

_DEFECT = 0.01  # of a dual norm: what its Riesz solve may leave


class AffineQuadraticOutput(AffineOutput):
    """s = sum_p theta_p b_p(u, u)."""

    def __init__(self, name: str, forms: list[tuple[Expression, Term]]) -> None:
        own = AffineOutput.quadratic(name, forms)
        super().__init__(name, own.terms, forms=own.forms)


def reduce_quadratic(primal: ReducedSpace, output: AffineOutput, start: int) -> QuadraticOutput:
    parts = [_reduced(primal, term) for term in output.forms]
    return QuadraticOutput(output.name, start, *map(np.array, zip(*parts, strict=True)))


def _reduced(primal: ReducedSpace, term: Term) -> tuple[Array, Array, Array, float]:
    """One term's matrix, slopes, slacks and norm."""
    truth, trial = primal.truth, [*primal.liftings, *primal.basis.vectors]
    width, comm = len(trial), truth.comm
    if term.majorant is not None:  # it is zero, and may be off by |u|_G^2
        sizes = np.sqrt(abs(total(comm, [t @ (term.majorant @ t) for t in trial])))
        norm = truth.majorant_norm(term)
        return np.zeros((width, width)), norm**0.5 * sizes, sizes, norm

    matrix, slopes, sums = np.zeros((width, width)), np.zeros(width), np.zeros((width, width))
    for i, t in enumerate(trial):
        image = (term.symmetric_part @ t.astype(np.longdouble)).astype(float)
        matrix[i], sums[i] = (
            primal.project(image[None]),
            primal.project_magnitudes(abs(image)[None]),
        )
        slopes[i] = _dual_norm(truth, image)
    diagonal_norms = np.sqrt(total(comm, [(t * t) @ term.magnitude for t in trial]))
    # The inner products' rounding, as a share of the same products of diagonal norms.
    shares = sums / np.maximum(np.outer(diagonal_norms, diagonal_norms), np.finfo(float).tiny)
    long_sum = (32 + truth.problem.layout.global_size**0.5 + 2 * width) * UNIT
    entries = ENTRY_ROUNDING + UNIT * truth.distortion
    rounding = entries + long_sum * shares.max(initial=0.0)
    # A rounding of the entries reaches the error too, through the diagonal D of `diagonal_norms`.
    reach = entries * truth.product.relative_size(term.magnitude) / truth.product.lowest
    slacks = rounding**0.5 * diagonal_norms
    norm = truth.confirmed_norm(term.energy, (1.0, -1.0)) + reach
    return (matrix + matrix.T) / 2, slopes + reach**0.5 * slacks, slacks, norm


def _dual_norm(truth: Truth, functional: Array) -> float:
    """An upper bound."""
    product, rest = truth.product, (functional * truth.problem.free)[None]
    z = np.zeros_like(rest)
    defect = product.represent(rest, _DEFECT * product.dual_floor(rest), z)
    return float((product.norms(z) * (1 + product.rounding) + defect)[0])
