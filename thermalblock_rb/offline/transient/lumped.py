"""The rounding of badly shaped or moved cells, measured with a lumped capacity."""

import numpy as np

from thermalblock_rb.arrays import TINY, Array, Mask
from thermalblock_rb.offline.assembled.affine import AffineProblem
from thermalblock_rb.offline.assembled.terms import Loads, Term
from thermalblock_rb.offline.linalg.matrix import Matrix, combine
from thermalblock_rb.offline.solvers.spectrum import Spectrum
from thermalblock_rb.offline.transient.spectra import MARGIN, first_that_holds
from thermalblock_rb.offline.truth.model import Truth
from thermalblock_rb.online.outputs.linear import ENTRY_ROUNDING
from thermalblock_rb.online.parameters.coefficients import Coefficients
from thermalblock_rb.online.transient.distortion import Distortion
from thermalblock_rb.online.transient.frequency import MATRIX_ROUNDING
from thermalblock_rb.parallel.collective import largest, total

# Up to this many roundings, the error of the cells' shapes is counted with that of the entries.
SLIGHT_DISTORTION = 1e3
_FIRST_LUMPING = 3.0  # the first r for which L <= r M is tested


class LumpedCapacity:
    """The diagonal L of the capacity's absolute row sums at the reference point. Collective."""

    def __init__(self, truth: Truth) -> None:
        problem = truth.problem
        assert problem.capacity is not None
        self._truth = truth
        self._terms = problem.capacity.terms
        free = problem.free
        theta = Coefficients(problem.capacity.theta, problem.parameters)(problem.reference[None])[0]
        magnitudes = np.array([term.magnitude for term in self._terms])
        diagonal = abs(theta) @ magnitudes
        self._inverse = free / np.where(free, diagonal, 1.0)
        # Each term's own row sums are at most its ratio times L. On Dirichlet dofs L follows that.
        self._ratios = largest(truth.comm, (magnitudes * self._inverse).max(axis=1, initial=0.0))
        acting = self._ratios > 0
        needed = (magnitudes[acting] / self._ratios[acting, None]).max(axis=0)
        self._diagonal = np.maximum(diagonal, needed)

        reference = combine(theta, [term.energy for term in self._terms])
        lumped = Matrix(reference.layout, reference.local * 0.0).plus_diagonal(diagonal * free)
        spectrum = Spectrum([reference, lumped], free, problem.dimension)
        self._lumping = MARGIN * first_that_holds(
            lambda r: spectrum.is_definite([r, -1.0]), _FIRST_LUMPING, factor=1.5
        )

    def without_distortion(self, loads: Loads, is_rate: Mask) -> Loads:
        """The loads, with ordinary magnitudes for the rates, whose errors `distortion` counts."""
        is_taken = is_rate[:, None] & self._truth.problem.free
        ordinary = np.maximum(
            loads.magnitudes / self._truth.term_norms.distortion, abs(loads.vectors)
        )
        return Loads(loads.vectors, np.where(is_taken, ordinary, loads.magnitudes))

    def distortion(self, loads: Loads, is_rate: Mask, lifting_norms: Array) -> Distortion:
        """For loads with their whole magnitudes, and liftings that count with these norms in X."""
        truth = self._truth
        problem = truth.problem
        of_loads = np.sqrt(total(truth.comm, loads.magnitudes**2 @ self._inverse))
        lumped_norms = np.sqrt(total(truth.comm, truth.liftings**2 @ self._diagonal))
        of_capacity = _after_merging(problem, self._terms)
        return Distortion(
            operators=MATRIX_ROUNDING * truth.term_norms.distortions * truth.term_norms.of_terms,
            capacities=ENTRY_ROUNDING * of_capacity * self._ratios,
            loads=problem.long_sum_rounding * of_loads * is_rate,
            liftings=np.array([lifting_norms, lumped_norms]),
            lumping=self._lumping,
        )


def _after_merging(problem: AffineProblem, terms: list[Term]) -> float:
    """The error of the capacity's rows in roundings, with that of any merge of its terms."""
    distortion = problem.distortion
    for merger in problem.mergers:
        if merger.merged is not terms:
            continue
        given = np.array([term.magnitude for term in merger.given])
        merged = np.array([term.magnitude for term in terms])
        errors = distortion * merger.given_weights + merger.errors
        shares = [
            (error @ given / (weight @ merged + TINY)).max(initial=0.0)
            for error, weight in zip(errors, merger.merged_weights, strict=True)
        ]
        return max(distortion, float(largest(problem.comm, max(shares))))
    return distortion
