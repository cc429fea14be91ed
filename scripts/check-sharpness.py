"""Median of bound over error on the examples, and on the paper's block at contrast 1e6.

Each model is truncated to every size and asked at 30 random points. A bound counts as above the
floor if it is ten times that of a model built to round-off. "angle" is what the best possible
bound of this kind would give: the product of the true primal and dual errors over the output's.
"""

import importlib
import sys
from collections import defaultdict
from pathlib import Path

from mpi4py import MPI

import numpy as np

import thermalblock_rb as rb
from thermalblock_rb.api.builder import building
from thermalblock_rb.offline.reductors import steady
from thermalblock_rb.offline.runtime.progress import Progress
from thermalblock_rb.thermal.block import thermal_block

EXAMPLES = Path(__file__).resolve().parents[1] / "examples"
SCRIPTS = {
    "block_3x3": (8, 1e-4),
    "fin": (16, 1e-10),
    "elasticity": (4, 1e-8),
    "advection": (32, 1e-6),
}
sys.path.insert(0, str(EXAMPLES))


def problems():
    for name, (cells, tol) in SCRIPTS.items():
        yield name, importlib.import_module(name).make_problem(MPI.COMM_SELF, cells), tol
    for name in ("wall", "nafems_t4", "heat_sink"):
        yield name, rb.load_case(EXAMPLES / name / "case.toml", MPI.COMM_SELF), 1e-6
    block = thermal_block(MPI.COMM_SELF, 40)
    box = {name: rb.Parameter(p.constant, 1e-3, 1e3, "log") for name, p in block.declared.items()}
    yield "contrast 1e6", rb.Problem(block.a, block.L, block.bcs, box, block.outputs), 1e-6


def with_dual_bases(problem, tol):
    """The model, and the vectors of its dual bases, which a model does not keep."""
    bases = []
    couple = steady.couple

    def keep(primal, dual):
        bases.append(dual.basis.vectors)
        return couple(primal, dual)

    steady.couple = keep
    try:
        return rb.reduce(problem, tol, 150), bases
    finally:
        steady.couple = couple


def dual_errors(truth, model, bases, point, energy):
    solver = model.reduced.steady
    state = solver.state(point[None])
    errors = {}
    for output, full in zip(solver.outputs, truth.problem.outputs, strict=True):
        if output.dual is not None:
            _, z = output.dual_solution(solver.duals[output.dual], state.theta_a, state.theta)
            load = state.theta[0, output.terms] @ [term.vector for term in full.terms]
            guess = z[0] @ bases[output.dual]
            exact = truth.solver.adjoint.refined(state.theta_a[0], load, guess)
            errors[output.name] = energy(exact - guess)
    return errors


def ratios(problem, tol):
    model, bases = with_dual_bases(problem, tol)
    finest = rb.reduce(problem, 1e-15, 200, dual_tol=1e-9)
    found = defaultdict(list)
    models = [model.truncate(size) for size in range(1, model.size + 1)]
    with building(problem, Progress(visible=False), iterative=False) as builder:
        truth = builder.truth
        for point in problem.parameters.random(30, 3):
            u, exact = truth.solution(point)
            named = problem.parameters.named(point)
            theta = truth.problem.operator_coefficients(point[None])[0]
            floor = finest.solve(named)

            def energy(e, theta=theta):
                return float(abs(theta @ [e @ (a.matrix @ e) for a in truth.problem.terms])) ** 0.5

            duals = dual_errors(truth, model, bases, point, energy)
            for result in (smaller.solve(named) for smaller in models):
                e = u - model.basis.values(result.coefficients)
                if result.error_bound > 10 * floor.error_bound:
                    found["solution"].append(result.error_bound / truth.product.norms(e))
                    if result.energy_bound is not None:
                        found["energy"].append(result.energy_bound / energy(e))
                for name, bound in result.output_bounds.items():
                    if bound > 10 * floor.output_bounds[name]:
                        miss = float(abs(exact[name] - result.outputs[name])) or 1e-300
                        found[name].append(bound / miss)
                        if name in duals:
                            found[f"{name} (angle)"].append(energy(e) * duals[name] / miss)
    return found


for name, problem, tol in problems():
    medians = (f"{key} {np.median(values):.3g}" for key, values in ratios(problem, tol).items())
    print(f"{name:14}{', '.join(medians)}", flush=True)
