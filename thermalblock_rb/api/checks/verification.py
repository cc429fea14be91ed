"""`verify`: a model against full solves, and those against independent ones."""

import math
import warnings
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import ufl

from thermalblock_rb.api.builder import Builder, building
from thermalblock_rb.api.checks.formulas import differing_formulas, formula_error
from thermalblock_rb.api.checks.histories import compare_history, random_history
from thermalblock_rb.api.checks.recipe import recipe_of
from thermalblock_rb.api.checks.report import Gap, Timed, Verification
from thermalblock_rb.api.full_problem import Problem
from thermalblock_rb.api.model import Model
from thermalblock_rb.api.planning import plan_run
from thermalblock_rb.arrays import Array
from thermalblock_rb.errors import FormulaWarning, InputError, ModelFileError
from thermalblock_rb.fem.checks.comparison import Comparison, UserSolver
from thermalblock_rb.fem.interpolation.interpolator import InterpolationOptions, Interpolator
from thermalblock_rb.fem.statement.statement import Statement
from thermalblock_rb.fem.storage.fingerprint import differences, is_identical
from thermalblock_rb.offline.runtime.progress import Progress
from thermalblock_rb.online.parameters.training import check_seed, corners
from thermalblock_rb.online.result import Result

MAX_SAMPLES = 100_000
_SAMPLES_PER_CORNER = 5
_SAMPLES_PER_HISTORY = 5


def verify(
    model: Model,
    problem: Statement | None = None,
    samples: int = 20,
    *,
    seed: int = 0,
    progress: bool = False,
    solve: UserSolver | None = None,
    accuracy: float = 1e-8,
) -> Verification:
    """Compare a model's errors with its bounds, by full solves at random points. Collective.

    The bounds are those of the solution, of each output and, if `a` is symmetric, of the energy.
    The full solves share the model's affine terms, so they are checked in turn against plain
    solves of the unsplit forms. A transient model is also compared with time stepping. The
    problem's Constants and Functions are left as they were found.

    Args:
        model: The model to test.
        problem: The problem that it was built for. A model from `reduce` knows its problem; a
            loaded one needs it.
        samples: The number of points, of which up to a fifth are corners of the box. A transient
            model also runs one random history for every five.
        seed: Of the points and the histories.
        progress: Whether to show a bar on standard error.
        solve: Your own solver, to check that the model solves the problem that you meant. It is
            given a dict with a number for each parameter, or an array for a vector one. It returns
            a `fem.Function` on the problem's space or on a copy of it.
        accuracy: The relative error that `solve` may have.

    Returns:
        A `Verification`. A broken bound raises nothing: look at its `ok`.

    Raises:
        InputError: If an argument is invalid, if a loaded model is given no problem, if `solve`
            returns something else than a Function of the problem's space, or if a full solve would
            not fit in memory.
        ModelFileError: If the model was built for another problem, or its basis cannot be read.
        SolverError: If a full solve does not converge, or runs out of memory.

    Example:
        >>> model = rb.reduce(rb.load_case("examples/wall/case.toml"))
        >>> rb.verify(model, samples=3).ok
        True
    """
    if not isinstance(model, Model) or not isinstance(problem, Statement | None):
        raise InputError("call verify(model) or verify(model, problem)")
    if problem is None and model.basis is not None:
        problem = model.basis.problem
    if problem is None:
        raise InputError("a loaded model needs its problem: verify(model, problem)")
    check_samples(samples, seed)
    problem = _on_the_models_mesh(model, problem)
    if model.times is not None and problem.m is None:
        raise ModelFileError("the model was built for another problem; what differs: it has no m")
    if solve is not None and (not callable(solve) or isinstance(solve, ufl.Form)):
        raise InputError("solve must be a function that takes parameters and returns a Function")
    if not isinstance(accuracy, int | float | np.floating) or not 0 <= accuracy < 1:
        raise InputError(f"accuracy must be a number from 0 to below 1, not {accuracy!r}")
    box = model.parameters
    random = np.random.default_rng([seed, 2])
    ends = random.permutation(corners(box, seed))[: samples // _SAMPLES_PER_CORNER]
    points = np.vstack([box.random(samples - len(ends), random), ends])
    shown = Progress(visible=progress and problem.comm.rank == 0)
    basis = model.basis_on(problem.space)
    solver = "iterative" if model.provenance.solver == "iterative" else "auto"
    plan = plan_run(problem, solver, 0, exact_size=True)
    interpolator = _interpolator_as_built(model, problem)

    checked = []
    histories = []
    with (
        building(problem, shown, iterative=plan.iterative, interpolator=interpolator) as builder,
        shown.bar("verify", samples) as show,
        warnings.catch_warnings(action="ignore", category=FormulaWarning),  # NaN is compared too
    ):
        _match_model(builder, model)
        truth = builder.truth
        comparison = Comparison(
            problem, builder.affine, builder.numbering, iterative=plan.iterative
        )
        for point in points:
            result = model.solve(box.named_point(point))
            reduced = basis.values(result.coefficients)
            u, outputs = truth.solution(point, reduced)
            gaps = comparison.gaps(point, u.astype(float), outputs, solve, accuracy)
            energy = None
            if result.energy_bound is not None:
                energy = comparison.energy_norm(point, (u - reduced).astype(float))
            misses = _output_errors(problem, result, outputs)
            error = truth.product_form.norm(u - reduced)
            checked.append(_Checked(result, error, energy, misses, gaps))
            show(len(checked), "")
        if model.times is not None:
            for _ in range(math.ceil(samples / _SAMPLES_PER_HISTORY)):
                history = random_history(model, random)
                histories.append(compare_history(model, builder, comparison.plain, history))
    report = _report(model, points, checked, histories)
    report.is_same_problem = is_identical(model.provenance.fingerprint, builder.fingerprint)
    return report


def _interpolator_as_built(model: Model, problem: Statement) -> Interpolator:
    accuracy = model.provenance.interpolation_accuracy or InterpolationOptions.accuracy
    options = InterpolationOptions(accuracy, allow_sampled=not model.certified)
    return Interpolator(problem.comm, problem.parameters, options)


def _on_the_models_mesh(model: Model, problem: Statement) -> Statement:
    """A case stands for itself on the mesh to which its enclosures have refined it."""
    if model.provenance.enclosing is None or not isinstance(problem, Problem):
        return problem
    if problem.encloser is None:
        return problem
    recipe = recipe_of(model, problem.comm)
    refined = None if recipe is None else problem.encloser.refined_by(*recipe)
    return problem if refined is None else refined


def _match_model(builder: Builder, model: Model) -> None:
    """Refuse another problem than the model's, and take the weights and the norm of its build."""
    changed = differences(model.provenance.fingerprint, builder.fingerprint)
    changed += differing_formulas(model.reduced.completion, builder.problem.completion)
    if changed:
        raise ModelFileError(
            f"the model was built for another problem; what differs: {'; '.join(changed)}"
        )
    weights = model.provenance.equation_weights
    if weights:
        builder.weigh_equations(np.array(weights, dtype=float))
    if model.provenance.has_wide_norm:
        builder.widen_norm()


def _output_errors(
    problem: Statement, result: Result[float], outputs: Mapping[str, np.floating]
) -> dict[str, tuple[float, float]]:
    """The error and the bound of each output, from the full solve's `outputs`."""
    bounds = result.output_bounds
    errors = {
        name: (float(abs(s - result.outputs[name])), bounds[name]) for name, s in outputs.items()
    }
    rounded = {name: float(s) for name, s in outputs.items()}
    true = problem.completion.values(result.parameters, rounded, ())
    for name in problem.completion.expressions:
        errors[name] = formula_error(float(true[name]), result.outputs[name], bounds[name])
    return errors


class _Checked(NamedTuple):
    """One sample's answer, and its true errors."""

    result: Result[float]
    error: float
    energy_error: float | None
    output_errors: dict[str, tuple[float, float]]  # each with its bound
    gaps: dict[str, tuple[float, float]]


def _report(
    model: Model, points: Array, checked: list[_Checked], histories: list[dict[str, Timed]]
) -> Verification:
    """The findings at all samples, as arrays."""
    results = [sample.result for sample in checked]
    report = Verification(
        parameters=model.parameters.named_columns(points),
        errors=np.array([sample.error for sample in checked]),
        bounds=np.array([result.error_bound for result in results]),
        norms=np.array([result.norm for result in results]),
        output_errors={},
        output_bounds={},
        certified=model.certified,
    )
    for name in model.output_names:
        errors, bounds = np.transpose([sample.output_errors[name] for sample in checked])
        report.output_errors[name] = errors
        report.output_bounds[name] = bounds
    for label in checked[0].gaps:
        report.gaps[label] = Gap(*np.transpose([sample.gaps[label] for sample in checked]))
    if histories:
        for label in histories[0]:
            report.histories[label] = Timed(*np.hstack([history[label] for history in histories]))
    if results[0].energy_bound is not None:
        report.energy_errors = np.array([sample.energy_error for sample in checked])
        report.energy_bounds = np.array([result.energy_bound for result in results])
    return report


def check_samples(samples: int, seed: int) -> None:
    if not isinstance(samples, int | np.integer) or not 1 <= samples <= MAX_SAMPLES:
        raise InputError(
            f"samples must be a whole number from 1 to {MAX_SAMPLES:,}, not {samples!r}"
        )
    check_seed(seed)
