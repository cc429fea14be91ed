"""Outputs that are affine in the solution."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from thermalblock_rb.arrays import UNIT, Array
from thermalblock_rb.offline.assembled.affine import AffineProblem, DualNeed, Extended
from thermalblock_rb.offline.assembled.term_scaling import Scaling
from thermalblock_rb.offline.assembled.terms import OutputTerm, Term
from thermalblock_rb.offline.assembled.trial_space import OutputPlace, TrialSpace
from thermalblock_rb.online.outputs.linear import LinearOutput
from thermalblock_rb.parallel.collective import Comm, anywhere, total

# A compliant output is a multiple of the load to within these shares: of each entry,
_SAME_ENTRY = 16 * UNIT
_SAME_MAGNITUDE = 1e-6  # and of the scale of that entry's rounding.


@dataclass
class AffineLinearOutput:
    """s = sum_p theta_p (l_p(u) + offset_p), and terms in du/dt if heat is stored."""

    name: str
    terms: list[OutputTerm]
    balanced: bool = False
    stored: list[OutputTerm] = field(default_factory=list)

    nodes = None

    @property
    def forms(self) -> list[Term]:
        return []

    def scaled(self, scaling: Scaling) -> Self:
        terms = scaling.functionals(self.name, self.terms)
        stored = scaling.functionals(self.name, self.stored)
        return replace(self, terms=terms, stored=stored)

    def full_value(self, comm: Comm, theta: Array, u: Extended) -> np.longdouble:
        own = np.array([term.vector @ u for term in self.terms])
        offsets = np.array([term.offset for term in self.terms])
        return np.longdouble(theta @ (sum(comm.allgather(own)) + offsets))

    def limit(self, comm: Comm, theta: Array, u: Array, errors: Array, rounding: float) -> float:
        limits = total(comm, [term.magnitude @ errors for term in self.terms])
        limits += [rounding * term.offset_magnitude for term in self.terms]
        return float(theta @ limits)

    def dual_need(self, problem: AffineProblem) -> DualNeed:
        # A flow is corrected together with the others, so that they still balance.
        ratio = None if self.balanced else self._multiple_of_load(problem)
        if ratio is None:
            return DualNeed(has_dual=True)
        return DualNeed(has_dual=False, ratio=ratio)

    def reduced(
        self, problem: AffineProblem, space: TrialSpace, place: OutputPlace
    ) -> LinearOutput:
        vectors = space.project(self._vectors())
        magnitudes = self._magnitudes()
        if place.ratio:  # a compliant output inherits the rounding of the load
            magnitudes = np.maximum(magnitudes, abs(place.ratio) * problem.load_magnitudes)
        return LinearOutput(
            name=self.name,
            start=place.start,
            vectors=vectors,
            magnitudes=space.project_magnitudes(magnitudes),
            offsets=np.array([term.offset for term in self.terms]),
            offset_magnitudes=np.array([term.offset_magnitude for term in self.terms]),
            rounding=problem.long_sum_rounding,
            ratio=place.ratio,
            dual=place.dual,
            dual_start=place.dual_start,
        )

    def _vectors(self) -> Array:
        return np.array([term.vector for term in self.terms])

    def _magnitudes(self) -> Array:
        return np.array([term.magnitude for term in self.terms])

    def _multiple_of_load(self, problem: AffineProblem) -> float | None:
        """The ratio if the output is compliant, so that its dual is a multiple of the solution."""
        is_single = len(self.terms) == len(problem.loads) == 1
        is_alike = [term.theta for term in self.terms] == problem.theta_f
        if not problem.symmetric or problem.theta_g or not (is_single or is_alike):
            return None
        vectors = self._vectors() * problem.free
        loads = problem.loads * problem.free
        # The largest entry gives the ratio to one rounding, which long sums would not.
        local = (0.0, 0.0)
        if loads.any():
            k = np.argmax(abs(loads))
            local = (abs(loads.flat[k]), vectors.flat[k] / loads.flat[k])
        size, ratio = max(problem.comm.allgather(local))
        differs = abs(vectors - ratio * loads) > _SAME_ENTRY * abs(vectors)
        # The load's allowance must cover the output's rounding too.
        covered = (1 + _SAME_MAGNITUDE) * abs(ratio) * problem.load_magnitudes
        differs |= problem.free & (self._magnitudes() > covered)
        if not size or anywhere(problem.comm, differs):
            return None
        return float(ratio)
