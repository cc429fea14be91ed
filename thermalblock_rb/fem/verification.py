"""Full solves refined to round-off, and the comparison of a model with them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from thermalblock_rb.arrays import Array
from thermalblock_rb.errors import InputError, ModelFileError, ParameterError
from thermalblock_rb.fem.assembly import as_function
from thermalblock_rb.fem.fingerprint import differences
from thermalblock_rb.fem.planning import plan_run
from thermalblock_rb.fem.problem import Problem
from thermalblock_rb.fem.reduction import building
from thermalblock_rb.model import Model
from thermalblock_rb.offline.progress import Progress
from thermalblock_rb.offline.samples import relative
from thermalblock_rb.offline.truth import Truth
from thermalblock_rb.online.training import corners

MAX_SAMPLES = 100_000


class FullSolution(NamedTuple):
    field: Any
    outputs: dict[str, float]


@dataclass(repr=False)
class Verification:
    """Each array has one entry for each sample. True if no bound lies below its error."""

    parameters: dict[str, Array]
    errors: Array
    bounds: Array
    norms: Array
    output_errors: dict[str, Array]
    output_bounds: dict[str, Array]

    @property
    def ok(self) -> bool:
        return all(np.all(errors <= bounds) for _, errors, bounds in self._rows())

    def __bool__(self) -> bool:
        return self.ok

    def __repr__(self) -> str:
        width = max(len(label) for label, _, _ in self._rows())
        lines = [f"{'largest of':{width}}  {'error':>9}  {'bound':>9}  error/bound  broken"]
        for label, errors, bounds in self._rows():
            ratio, broken = relative(errors, bounds).max(), np.sum(~(errors <= bounds))
            lines.append(
                f"{label:{width}}  {errors.max():9.2e}  {bounds.max():9.2e}  "
                f"{ratio:11.3g}  {broken:6}"
            )
        verdict = "all bounds hold" if self.ok else "A BOUND IS BROKEN"
        return "\n".join([*lines, f"{len(self.errors)} samples: {verdict}"])

    def _rows(self) -> list[tuple[str, Array, Array]]:
        norms = np.where(self.norms > 0, self.norms, 1.0)
        rows = [("solution (relative)", self.errors / norms, self.bounds / norms)]
        return rows + [
            (f"output {k}", e, self.output_bounds[k]) for k, e in self.output_errors.items()
        ]


def refined_solution(truth: Truth, point: Array, guess: Array | None = None) -> tuple[Any, Any]:
    """The solution's owned entries and its outputs, both in extended precision."""
    problem = truth.problem
    theta = problem.coefficients(point[None])[0]
    theta_a, theta_f, theta_g = problem.split(theta)
    start = theta_g.astype(np.longdouble) @ problem.boundary_values
    if guess is not None:
        start += guess * problem.free
    u = truth.snapshots.refined(theta_a, theta_f.astype(np.longdouble) @ problem.loads, start)
    outputs = {}
    for output, first in zip(problem.outputs, problem.output_starts, strict=True):
        parts = sum(problem.comm.allgather(np.array([term.vector @ u for term in output.terms])))
        offsets = np.array([term.offset for term in output.terms])
        outputs[output.name] = theta[first : first + len(offsets)] @ (parts + offsets)
    return u, outputs


def solve_full(problem: Problem, parameters: Mapping[str, Any]) -> FullSolution:
    point = problem.parameters.points(parameters)
    if point.ndim != 1:
        raise ParameterError("a full solve takes one point, not arrays")
    plan = plan_run(problem, "auto", 0, exact_size=True)
    with building(problem, Progress(visible=False), iterative=plan.iterative) as builder:
        u, outputs = refined_solution(builder.truth, point)
    return FullSolution(as_function(problem.space, u), {k: float(s) for k, s in outputs.items()})


def verify(
    model: Model,
    problem: Problem | None = None,
    samples: int = 20,
    *,
    seed: int = 0,
    progress: bool = False,
) -> Verification:
    """Compare errors with bounds at random points, a fifth of them corners of the box. Collective.

    A model from `reduce` knows its problem; a loaded one needs it.
    """
    if not isinstance(model, Model) or not isinstance(problem, Problem | None):
        raise InputError("call verify(model) or verify(model, problem)")
    problem = problem or (model.basis.problem if model.basis else None)
    if problem is None:
        raise InputError("a loaded model needs its problem: verify(model, problem)")
    if not isinstance(samples, int | np.integer) or not 1 <= samples <= MAX_SAMPLES:
        raise InputError(
            f"samples must be a whole number from 1 to {MAX_SAMPLES:,}, not {samples!r}"
        )
    box, random = model.parameters, np.random.default_rng([seed, 2])
    ends = random.permutation(corners(box, seed))[: samples // 5]
    points = np.vstack([box.random(samples - len(ends), random), ends])
    shown = Progress(visible=progress and problem.comm.rank == 0)
    basis = model.basis_on(problem.space)
    plan = plan_run(
        problem,
        "iterative" if model.metadata["solver"] == "iterative" else "auto",
        0,
        exact_size=True,
    )

    rows = []
    with (
        building(problem, shown, iterative=plan.iterative) as builder,
        shown.bar("verify", samples) as show,
    ):
        if changed := differences(model.metadata["fingerprint"], builder.fingerprint):
            raise ModelFileError(
                f"the model was built for another problem; what differs: {'; '.join(changed)}"
            )
        for point in points:
            result = model.solve(box.named(point))
            reduced = basis.values(result.coefficients)
            u, outputs = refined_solution(builder.truth, point, reduced)
            # A wrong Dirichlet value must count too, so the norm is taken over all dofs.
            error = (u - reduced).astype(float)
            square = sum(problem.comm.allgather(error @ (builder.truth.full_product @ error)))
            misses = [abs(outputs[name] - value) for name, value in result.outputs.items()]
            rows.append(
                [
                    abs(square) ** 0.5,
                    result.error_bound,
                    result.norm,
                    *misses,
                    *result.output_bounds.values(),
                ]
            )
            show(len(rows), "")
    columns, names = np.array(rows, dtype=float).T, model.output_names
    return Verification(
        box.named(points),
        columns[0],
        columns[1],
        columns[2],
        dict(zip(names, columns[3:], strict=False)),
        dict(zip(names, columns[3 + len(names) :], strict=True)),
    )
