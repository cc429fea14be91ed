"""Full solves refined to round-off, and the comparison of a model with them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from thermalblock_rb.arrays import Array
from thermalblock_rb.errors import InputError, ModelFileError, ParameterError
from thermalblock_rb.fem.assembly import as_function
from thermalblock_rb.fem.comparison import Comparison
from thermalblock_rb.fem.fingerprint import differences
from thermalblock_rb.fem.planning import plan_run
from thermalblock_rb.fem.problem import Problem
from thermalblock_rb.fem.reduction import building
from thermalblock_rb.model import Model
from thermalblock_rb.offline.collective import largest
from thermalblock_rb.offline.progress import Progress
from thermalblock_rb.offline.samples import relative
from thermalblock_rb.offline.scaling import load_exponents
from thermalblock_rb.offline.truth import Truth
from thermalblock_rb.online.training import corners

MAX_SAMPLES = 100_000


class FullSolution(NamedTuple):
    field: Any
    outputs: dict[str, float]


class Gap(NamedTuple):
    """For each sample: how far another solver is from the full solve, and how far it may be."""

    gaps: Array
    accuracies: Array


@dataclass(repr=False)
class Verification:
    """Each array has one entry for each sample.

    True if no bound lies below its error, and no independent solve disagrees.
    """

    parameters: dict[str, Array]
    errors: Array
    bounds: Array
    norms: Array
    output_errors: dict[str, Array]
    output_bounds: dict[str, Array]
    gaps: dict[str, Gap] = field(default_factory=dict)

    @property
    def ok(self) -> bool:
        return _hold(self._rows()) and _hold(self.gaps)

    def __bool__(self) -> bool:
        return self.ok

    def __repr__(self) -> str:
        width = max(map(len, [*self._rows(), *self.gaps]))
        lines = _lines(width, ("error", "bound", "broken"), self._rows())
        verdicts = [] if _hold(self._rows()) else ["A BOUND IS BROKEN"]
        if self.gaps:
            lines += ["", *_lines(width, ("gap", "accuracy", "beyond"), self.gaps)]
        if not _hold(self.gaps):
            verdicts.append("AN INDEPENDENT SOLVE DISAGREES: the model may be of another problem")
        verdict = "; ".join(verdicts) or "all bounds hold"
        return "\n".join([*lines, f"{len(self.errors)} samples: {verdict}"])

    def _rows(self) -> dict[str, tuple[Array, Array]]:
        norms = np.where(self.norms > 0, self.norms, 1.0)
        return {"solution (relative)": (self.errors / norms, self.bounds / norms)} | {
            f"output {k}": (e, self.output_bounds[k]) for k, e in self.output_errors.items()
        }


def _hold(rows: Mapping[str, tuple[Array, Array]]) -> bool:
    return all(np.all(values <= limits) for values, limits in rows.values())


def _lines(
    width: int, words: tuple[str, str, str], rows: Mapping[str, tuple[Array, Array]]
) -> list[str]:
    ratio = f"{words[0]}/{words[1]}"
    return [f"{'largest of':{width}}  {words[0]:>9}  {words[1]:>9}  {ratio:>12}  {words[2]}"] + [
        f"{label:{width}}  {values.max():9.2e}  {limits.max():9.2e}  "
        f"{relative(values, limits).max():12.3g}  {np.sum(~(values <= limits)):6}"
        for label, (values, limits) in rows.items()
    ]


def refined_solution(truth: Truth, point: Array, guess: Array | None = None) -> tuple[Any, Any]:
    """The solution's owned entries and its outputs, both in extended precision."""
    problem = truth.problem
    theta = problem.coefficients(point[None])[0]
    theta_a, theta_f, theta_g = problem.split(theta)
    unit = np.ldexp(np.longdouble(1), load_exponents(theta_f, theta_g))
    start = theta_g / unit @ problem.boundary_values
    if guess is not None:
        start += problem.from_user(guess) / unit * problem.free
    u = unit * truth.snapshots.refined(theta_a, theta_f / unit @ problem.loads, start)
    outputs = {}
    for output, first in zip(problem.outputs, problem.output_starts, strict=True):
        parts = sum(problem.comm.allgather(np.array([term.vector @ u for term in output.terms])))
        offsets = np.array([term.offset for term in output.terms])
        outputs[output.name] = theta[first : first + len(offsets)] @ (parts + offsets)
    return problem.to_user(u), outputs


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
    solve: Callable[[dict[str, Any]], Any] | None = None,
    accuracy: float = 1e-8,
) -> Verification:
    """Compare errors with bounds at random points, a fifth of them corners of the box. Collective.

    A model from `reduce` knows its problem; a loaded one needs it. The full solves are checked in
    turn against plain solves of the unsplit forms, and against the Function that `solve` returns
    for a dict of parameters, whose relative error may be `accuracy`.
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
    if solve is not None and not callable(solve):
        raise InputError("solve must be a function that takes parameters and returns a Function")
    if not isinstance(accuracy, int | float) or not 0 <= accuracy < 1:
        raise InputError(f"accuracy must be a number from 0 to below 1, not {accuracy!r}")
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

    rows, gaps = [], []
    with (
        building(problem, shown, iterative=plan.iterative) as builder,
        shown.bar("verify", samples) as show,
    ):
        if changed := differences(model.metadata["fingerprint"], builder.fingerprint):
            raise ModelFileError(
                f"the model was built for another problem; what differs: {'; '.join(changed)}"
            )
        if weights := model.metadata.get("equation_weights"):
            builder.weigh_equations(np.array(weights, dtype=float))
        truth = builder.truth
        comparison = Comparison(
            problem, builder.affine, builder.numbering, iterative=plan.iterative
        )
        for point in points:
            result = model.solve(box.named(point))
            reduced = basis.values(result.coefficients)
            u, outputs = refined_solution(truth, point, reduced)
            gaps.append(comparison.gaps(point, u.astype(float), outputs, solve, accuracy))
            misses = [abs(outputs[name] - value) for name, value in result.outputs.items()]
            rows.append(
                [
                    _norm(truth, u - reduced),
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
        {label: Gap(*np.array([row[label] for row in gaps]).T) for label in gaps[0]},
    )


def _norm(truth: Truth, vector: Any) -> float:
    """Over all dofs, since a wrong Dirichlet value must count too."""
    vector = truth.problem.from_user(vector)
    unit = float(largest(truth.comm, abs(vector).max(initial=0.0))) or 1.0
    vector = (vector / unit).astype(float)
    return float(
        unit * abs(sum(truth.comm.allgather(vector @ (truth.full_product @ vector)))) ** 0.5
    )
