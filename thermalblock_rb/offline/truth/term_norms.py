"""The sizes of bilinear forms against the inner product, and of the errors in them."""

import numpy as np

from thermalblock_rb.arrays import TINY, UNIT
from thermalblock_rb.errors import InputError
from thermalblock_rb.offline.assembled.affine import AffineProblem
from thermalblock_rb.offline.assembled.terms import Merger, Term
from thermalblock_rb.offline.linalg.matrix import Matrix
from thermalblock_rb.offline.linalg.product import InnerProduct
from thermalblock_rb.offline.solvers.spectrum import Spectrum

_LEAST_RADIUS = 0.05  # a confirmed norm is sharp only above this share of the form's row sums
_POWER_STEPS = 2  # each with a perturbation and then its transpose
_MERGE_MARGIN = 2  # on the errors of merged terms, as roundings vary
_MAX_CANCELLATION = 0.01  # the share of the operator that cancelled parts may leave in doubt


class TermNorms:
    """Norms against X.

    The distortion of a term is the error that the rounding of its cells' shapes causes, in
    roundings of the term's norm.

    Attributes:
        of_terms: About the norm of each term of the operator.
        distortions: The distortion of each of them.
        distortion: The largest of those, which serves for any other form too.
    """

    def __init__(self, problem: AffineProblem, product: InnerProduct) -> None:
        self._problem = problem
        self._product = product
        self._of_majorants: dict[Matrix, float] = {}
        self.of_terms = np.array([self.estimate(term) for term in problem.terms])
        perturbations = list(map(self._relative_perturbation, problem.terms, self.of_terms))
        given = max(problem.distortion, *perturbations)
        merged = max((self._after_merging(m, given) for m in problem.mergers), default=0.0)
        self.distortion = max(given, merged)
        self.distortions = np.maximum(perturbations, max(problem.distortion, merged))

    def estimate(self, term: Term) -> float:
        """About the norm of any term."""
        return self._product.norm_of(term.matrix)

    def of_majorant(self, term: Term) -> float:
        """A confirmed bound of the norm of what interpolation has left out."""
        if term.majorant is None:
            return 0.0
        if term.majorant not in self._of_majorants:
            majorant = term.majorant.restricted(self._problem.free)
            self._of_majorants[term.majorant] = self.confirmed(majorant, (1.0,))
        return self._of_majorants[term.majorant]

    def confirmed(self, matrix: Matrix, signs: tuple[float, ...]) -> float:
        """A bound of sign * v . matrix v / |v|^2 for each of these signs, on the free dofs."""
        product = self._product
        size = product.relative_size(matrix.row_sums)
        if not size:
            return 0.0
        spectrum = Spectrum([matrix, product.matrix], self._problem.free, self._problem.dimension)
        radius = spectrum.radius(np.array([1 / size, 0]), np.array([0, 1.0]), signs, _LEAST_RADIUS)
        return float(size * radius * (1 + 2 * product.rounding))

    def refuse_cancellation(self) -> None:
        """Raise InputError if the operator is a small difference of large parts."""
        problem = self._problem
        product = self._product
        theta = abs(problem.operator_coefficients(problem.reference[None])[0])
        lost = theta @ [UNIT * product.relative_size(term.summands) for term in problem.terms]
        if lost > _MAX_CANCELLATION * product.lowest * (theta @ self.of_terms):
            raise InputError(
                "parts of a cancel each other so far that rounding decides what is left: "
                "write it without differences of large terms"
            )

    def _relative_perturbation(self, term: Term, norm: float) -> float:
        """The geometry perturbation's norm in roundings of the term's. Anisotropy raises it."""
        if term.geometry_perturbation is None or not norm:
            return 0.0
        free = self._problem.free
        v = np.random.default_rng(self._problem.comm.rank).normal(size=len(free))
        v *= free
        for _ in range(_POWER_STEPS):
            for matrix in term.geometry_perturbation:
                size, v = self._product.dual_norm(matrix @ v)
        return size / norm / UNIT

    def _after_merging(self, merger: Merger, distortion: float) -> float:
        """The errors of the given terms, which have this distortion, as a share of the merged."""
        given = [self.estimate(term) for term in merger.given]
        merged = [self.estimate(term) for term in merger.merged]
        errors = (distortion * merger.given_weights + merger.errors) @ given
        return _MERGE_MARGIN * float(np.max(errors / (merger.merged_weights @ merged + TINY)))
