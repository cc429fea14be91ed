"""`verify`: a model against full solves, and those against independent ones."""

from collections.abc import Callable
from typing import Any, cast

import numpy as np
import ufl

from thermalblock_rb.api.builder import building
from thermalblock_rb.api.histories import compare_history, random_history
from thermalblock_rb.api.model import Model
from thermalblock_rb.api.planning import plan_run
from thermalblock_rb.api.report import Gap, Timed, Verification
from thermalblock_rb.errors import InputError, ModelFileError
from thermalblock_rb.fem.checks.comparison import Comparison
from thermalblock_rb.fem.interpolation.interpolator import InterpolationOptions, Interpolator
from thermalblock_rb.fem.real_types import Function
from thermalblock_rb.fem.statement.statement import Statement
from thermalblock_rb.fem.storage.fingerprint import Fingerprint, differences
from thermalblock_rb.offline.runtime.progress import Progress
from thermalblock_rb.online.parameters.training import check_seed, corners

MAX_SAMPLES = 100_000


def verify(
    model: Model,
    problem: Statement | None = None,
    samples: int = 20,
    *,
    seed: int = 0,
    progress: bool = False,
    solve: Callable[[dict[str, Any]], Function] | None = None,
    accuracy: float = 1e-8,
) -> Verification:
    """Compare errors with bounds at random points, a fifth of them corners of the box. Collective.

    The bounds are those of the solution, of each output and, if a is symmetric, of the energy.
    A model from `reduce` knows its problem; a loaded one needs it. The full solves are checked in
    turn against plain solves of the unsplit forms, and against the Function that `solve` returns
    for a dict of parameters, whose relative error may be `accuracy`. A transient model is also
    compared with time stepping, on one random history for every five samples.
    """
    if not isinstance(model, Model) or not isinstance(problem, Statement | None):
        raise InputError("call verify(model) or verify(model, problem)")
    problem = problem or (model.basis.problem if model.basis else None)
    if problem is None:
        raise InputError("a loaded model needs its problem: verify(model, problem)")
    check_samples(samples, seed)
    if model.transient is not None and problem.m is None:
        raise ModelFileError("the model was built for another problem; what differs: it has no m")
    if solve is not None and (not callable(solve) or isinstance(solve, ufl.Form)):
        raise InputError("solve must be a function that takes parameters and returns a Function")
    if not isinstance(accuracy, int | float | np.floating) or not 0 <= accuracy < 1:
        raise InputError(f"accuracy must be a number from 0 to below 1, not {accuracy!r}")
    box, random = model.parameters, np.random.default_rng([seed, 2])
    ends = random.permutation(corners(box, seed))[: samples // 5]
    points = np.vstack([box.random(samples - len(ends), random), ends])
    shown = Progress(visible=progress and problem.comm.rank == 0)
    basis = model.basis_on(problem.space)
    plan = plan_run(
        problem,
        "iterative" if model.provenance.solver == "iterative" else "auto",
        0,
        exact_size=True,
    )

    as_built = model.provenance.interpolation_accuracy or InterpolationOptions.accuracy
    options = InterpolationOptions(as_built, allow_sampled=not model.certified)
    interpolator = Interpolator(problem.comm, problem.parameters, options)
    rows, gaps, histories = [], [], []
    energy_errors, energy_bounds = [], []
    with (
        building(problem, shown, iterative=plan.iterative, interpolator=interpolator) as builder,
        shown.bar("verify", samples) as show,
    ):
        if changed := differences(
            cast(Fingerprint, model.provenance.fingerprint), builder.fingerprint
        ):
            raise ModelFileError(
                f"the model was built for another problem; what differs: {'; '.join(changed)}"
            )
        if weights := model.provenance.equation_weights:
            builder.weigh_equations(np.array(weights, dtype=float))
        truth = builder.truth
        comparison = Comparison(
            problem, builder.affine, builder.numbering, iterative=plan.iterative
        )
        for point in points:
            result = model.solve(box.named(point))
            reduced = basis.values(result.coefficients)
            u, outputs = truth.solution(point, reduced)
            gaps.append(comparison.gaps(point, u.astype(float), outputs, solve, accuracy))
            if result.energy_bound is not None:
                energy_errors.append(comparison.energy_norm(point, (u - reduced).astype(float)))
                energy_bounds.append(result.energy_bound)
            misses = [abs(outputs[name] - value) for name, value in result.outputs.items()]
            rows.append(
                [
                    truth.norm(u - reduced),
                    result.error_bound,
                    result.norm,
                    *misses,
                    *result.output_bounds.values(),
                ]
            )
            show(len(rows), "")
        for _ in range(-(-samples // 5) if model.transient else 0):
            history = random_history(model, random)
            histories.append(compare_history(model, builder, comparison.plain, *history))
    columns, names = np.array(rows, dtype=float).T, model.output_names
    return Verification(
        box.named(points),
        columns[0],
        columns[1],
        columns[2],
        dict(zip(names, columns[3:], strict=False)),
        dict(zip(names, columns[3 + len(names) :], strict=True)),
        {label: Gap(*np.array([row[label] for row in gaps]).T) for label in gaps[0]},
        {
            k: Timed(*np.hstack([h[k] for h in histories]))
            for k in (histories[0] if histories else [])
        },
        certified=model.certified,
        energy_errors=np.array(energy_errors) if energy_bounds else None,
        energy_bounds=np.array(energy_bounds) if energy_bounds else None,
    )


def check_samples(samples: int, seed: int) -> None:
    if not isinstance(samples, int | np.integer) or not 1 <= samples <= MAX_SAMPLES:
        raise InputError(
            f"samples must be a whole number from 1 to {MAX_SAMPLES:,}, not {samples!r}"
        )
    check_seed(seed)
