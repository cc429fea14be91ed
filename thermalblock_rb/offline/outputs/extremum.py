"""Outputs that are the largest or the least of some dofs."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from thermalblock_rb.arrays import Array, Indices
from thermalblock_rb.offline.assembled.affine import AffineProblem, DualNeed, Extended
from thermalblock_rb.offline.assembled.term_scaling import Scaling
from thermalblock_rb.offline.assembled.terms import OutputTerm, Term
from thermalblock_rb.offline.assembled.trial_space import OutputPlace, TrialSpace
from thermalblock_rb.online.outputs.extremum import ExtremumOutput
from thermalblock_rb.parallel.collective import Comm, largest


@dataclass
class AffineExtremum:
    """s = sign max_n |nodes_n| sign u_n, over the dofs where `nodes` is not zero."""

    name: str
    sign: int  # 1 for a maximum, -1 for a minimum
    nodes: Array  # the sign, times what turns the dof into the user's units
    points: Array  # [node, axis], for this rank's nodes
    length_unit: float  # of `points`

    balanced = False

    @property
    def terms(self) -> list[OutputTerm]:
        return []

    @property
    def stored(self) -> list[OutputTerm]:
        return []

    @property
    def forms(self) -> list[Term]:
        return []

    def scaled(self, scaling: Scaling) -> Self:
        return replace(self, nodes=self.nodes * scaling.right)

    def full_value(self, comm: Comm, theta: Array, u: Extended) -> np.longdouble:
        dofs = self._dofs()
        own = (self.nodes[dofs] * u[dofs]).max(initial=-np.inf)
        return np.longdouble(self.sign * max(comm.allgather(own)))

    def limit(self, comm: Comm, theta: Array, u: Array, errors: Array, rounding: float) -> float:
        return float(largest(comm, (abs(self.nodes) * errors).max(initial=0.0)))

    def dual_need(self, problem: AffineProblem) -> DualNeed:
        return DualNeed(has_dual=False)

    def reduced(
        self, problem: AffineProblem, space: TrialSpace, place: OutputPlace
    ) -> ExtremumOutput:
        dofs = self._dofs()
        nodal = np.zeros((len(dofs), len(space.trial_vectors)))
        for i, vector in enumerate(space.trial_vectors):
            nodal[:, i] = abs(self.nodes[dofs]) * vector[dofs]
        return ExtremumOutput(
            name=self.name,
            sign=self.sign,
            nodal=np.vstack(problem.comm.allgather(nodal)),
            points=np.vstack(problem.comm.allgather(self.points)),
            length_unit=self.length_unit,
            reach=space.reaches[self.name],
        )

    def _dofs(self) -> Indices:
        return np.flatnonzero(self.nodes)
