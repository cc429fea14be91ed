"""Which dual problems the outputs need, and the outputs' reduced forms."""

from typing import NamedTuple

import numpy as np

from thermalblock_rb.offline.assembled.affine import AffineProblem
from thermalblock_rb.offline.assembled.terms import Loads
from thermalblock_rb.offline.assembled.trial_space import OutputPlace
from thermalblock_rb.offline.space import ReducedSpace
from thermalblock_rb.online.outputs.dual import Dual
from thermalblock_rb.online.outputs.interface import ReducedOutput

Group = list[int]  # the numbers of the outputs that share a dual space


class OutputPlan(NamedTuple):
    """How the outputs get their bounds."""

    ratios: list[float]  # `DualNeed.ratio` of each output
    groups: list[Group]


def separate_duals(problem: AffineProblem) -> OutputPlan:
    """A dual space for each output that needs one.

    Flows share theirs: their corrections then sum to what the balance lacks.
    """
    needs = [output.dual_need(problem) for output in problem.outputs]
    corrected = [k for k, need in enumerate(needs) if need.has_dual]
    groups = [[k] for k in corrected if not problem.outputs[k].balanced]
    flows = [k for k in corrected if problem.outputs[k].balanced]
    if flows:
        groups.append(flows)
    return OutputPlan([need.ratio for need in needs], groups)


def common_dual(problem: AffineProblem) -> OutputPlan:
    """One dual space for all outputs."""
    count = len(problem.outputs)
    return OutputPlan([0.0] * count, [list(range(count))])


def dual_loads(problem: AffineProblem, group: Group) -> Loads:
    terms = [term for k in group for term in problem.outputs[k].terms]
    return Loads(np.array([t.vector for t in terms]), np.array([t.magnitude for t in terms]))


def couple(primal: ReducedSpace, dual: ReducedSpace) -> Dual:
    """The primal residual's terms, applied to the dual basis."""
    width = len(primal.liftings) + primal.size
    matrices = np.zeros((width, len(dual.terms), dual.size))
    for j, z in enumerate(dual.basis.vectors):
        matrices[:, :, j] = primal.project(np.array([term.matrix @ z for term in dual.terms])).T
    magnitudes = dual.project_magnitudes(primal.loads.magnitudes)
    return Dual(dual.system, matrices, dual.project(primal.loads.vectors), magnitudes)


def reduce_outputs(primal: ReducedSpace, plan: OutputPlan) -> list[ReducedOutput]:
    problem = primal.truth.problem
    pairs = zip(problem.outputs, _places(problem, plan), strict=True)
    return [output.reduced(problem, primal, place) for output, place in pairs]


def _places(problem: AffineProblem, plan: OutputPlan) -> list[OutputPlace]:
    pairs = zip(problem.output_starts, plan.ratios, strict=True)
    places = [OutputPlace(start, ratio, dual=None, dual_start=0) for start, ratio in pairs]
    for dual, group in enumerate(plan.groups):
        dual_start = 0
        for k in group:
            places[k] = places[k]._replace(dual=dual, dual_start=dual_start)
            dual_start += len(problem.outputs[k].terms)
    return places
