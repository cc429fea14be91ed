"""From the outputs of the full problem to their reduced form and their dual problems."""

from typing import NamedTuple

import numpy as np

from thermalblock_rb.arrays import UNIT, Array
from thermalblock_rb.offline.assembled.affine import AffineOutput, AffineProblem, Loads
from thermalblock_rb.offline.outputs.quadratic import reduce_quadratic
from thermalblock_rb.offline.space import ReducedSpace
from thermalblock_rb.online.outputs.dual import Dual
from thermalblock_rb.online.outputs.interface import ReducedOutput
from thermalblock_rb.online.outputs.linear import LinearOutput
from thermalblock_rb.parallel.collective import anywhere


class OutputPlan(NamedTuple):
    ratios: dict[int, float]  # the compliant outputs, by their number
    groups: list[list[int]]  # the outputs that share a dual space


def plan_outputs(problem: AffineProblem) -> OutputPlan:
    """Flows share one dual space: their corrections then sum to what the balance lacks."""
    ratios, groups = {}, []
    for k, output in enumerate(problem.outputs):
        if output.balanced or output.forms:
            continue
        if (ratio := _compliance(problem, output)) is None:
            groups.append([k])
        else:
            ratios[k] = ratio
    flows = [k for k, output in enumerate(problem.outputs) if output.balanced]
    return OutputPlan(ratios, [*groups, flows] if flows else groups)


def _compliance(problem: AffineProblem, output: AffineOutput) -> float | None:
    """The ratio if the output is a multiple of the load and the dual needs no solves."""
    single = len(output.terms) == len(problem.loads) == 1
    alike = [term.theta for term in output.terms] == problem.theta_f
    if not problem.symmetric or problem.theta_g or not (single or alike):
        return None
    vectors, loads = (
        np.array([t.vector for t in output.terms]) * problem.free,
        problem.loads * problem.free,
    )
    # The largest entry gives the ratio to one rounding, which long sums would not.
    local = (0.0, 0.0)
    if loads.any():
        k = np.argmax(abs(loads))
        local = (abs(loads.flat[k]), vectors.flat[k] / loads.flat[k])
    size, ratio = max(problem.comm.allgather(local))
    differs = abs(vectors - ratio * loads) > 16 * UNIT * abs(vectors)
    # The load's allowance must cover the output's rounding too.
    magnitudes = np.array([term.magnitude for term in output.terms])
    differs |= problem.free & (magnitudes > (1 + 1e-6) * abs(ratio) * problem.load_magnitudes)
    return None if not size or anywhere(problem.comm, differs) else float(ratio)


def dual_loads(problem: AffineProblem, group: list[int]) -> Loads:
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


def long_sum_rounding(problem: AffineProblem) -> float:
    return float((32 + problem.layout.global_size**0.5) * UNIT)


def reduce_outputs(primal: ReducedSpace, plan: OutputPlan) -> list[ReducedOutput]:
    problem = primal.truth.problem
    places = {}
    for d, group in enumerate(plan.groups):
        starts = np.cumsum([0] + [len(problem.outputs[k].terms) for k in group])
        places.update({k: (d, int(start)) for k, start in zip(group, starts, strict=False)})
    return [
        reduce_quadratic(primal, output, problem.output_starts[k])
        if output.forms
        else LinearOutput(
            output.name,
            problem.output_starts[k],
            primal.project(np.array([term.vector for term in output.terms])),
            primal.project_magnitudes(_magnitudes(problem, output, plan.ratios.get(k, 0.0))),
            np.array([term.offset for term in output.terms]),
            np.array([term.offset_magnitude for term in output.terms]),
            long_sum_rounding(problem),
            plan.ratios.get(k, 0.0),
            *places.get(k, (None, 0)),
        )
        for k, output in enumerate(problem.outputs)
    ]


def _magnitudes(problem: AffineProblem, output: AffineOutput, ratio: float) -> Array:
    """A compliant output inherits the rounding of the load."""
    own = np.array([term.magnitude for term in output.terms])
    return np.maximum(own, abs(ratio) * problem.load_magnitudes) if ratio else own
