"""`reduce`: from a problem to a certified model."""

import math
import signal
import warnings
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from thermalblock_rb.api.builder import building
from thermalblock_rb.api.full_problem import Problem
from thermalblock_rb.api.model import Model
from thermalblock_rb.api.planning import Plan, plan_run
from thermalblock_rb.errors import InputError, NotAffineError, ToleranceWarning
from thermalblock_rb.fem.interpolation.interpolator import InterpolationOptions, Interpolator
from thermalblock_rb.fem.storage.checkpoint import Checkpoint, earlier_accuracy
from thermalblock_rb.files.atomic import PathLike, check_writable, checked_path
from thermalblock_rb.offline.reduction import Settings
from thermalblock_rb.offline.runtime.progress import Job, Progress
from thermalblock_rb.offline.runtime.signals import Interruption
from thermalblock_rb.offline.shortfall import shortfall
from thermalblock_rb.offline.stopping import (
    DECISIVE,
    EXHAUSTED,
    INTERPOLATION,
    INTERRUPTED,
    MEMORY_LIMIT,
)
from thermalblock_rb.online.parameters.training import (
    Grid,
    Sobol,
    Training,
    corners,
    distinct,
    training_points,
)
from thermalblock_rb.online.transient.history import checked_times
from thermalblock_rb.parallel.collective import on_root

MAX_BASIS = 2000
_TRANSIENT_POINTS = 32
_FINEST = 1e-12  # relative accuracy of an interpolation
_SPARE = 30.0  # a bound falls more slowly than an interpolation's accuracy


def reduce(
    problem: Problem,
    tol: float | None = None,
    max_size: int | None = None,
    *,
    times: tuple[float, float] | None = None,
    training: Training = None,
    validation: int = 512,
    method: str = "greedy",
    estimator: str = "stable",
    solver: str = "auto",
    dual_tol: float | None = None,
    allow_sampled: bool = False,
    seed: int = 0,
    save_to: PathLike | None = None,
    resume: bool = False,
    progress: bool | Progress = False,
) -> Model:
    """Build a model whose error bound is at most `tol` times the solution's norm. Collective.

    Where the solution rises above an ambient value, `tol` is relative to that rise. A tolerance
    that is missed gives a `ToleranceWarning`, and a model whose bounds hold all the same.
    With `times`, the shortest and the longest of interest, the model is transient and `tol` is on
    the outputs' step responses. It defaults to 1e-8, or then to 1e-3.
    With `save_to` the run keeps a checkpoint and ends by saving the model there; `resume`
    continues from that checkpoint or model. docs/reference/api.md describes the other arguments.
    """
    if not isinstance(problem, Problem):
        raise InputError(f"reduce needs a Problem, not a {type(problem).__name__}")
    words = {"method": method, "estimator": estimator, "solver": solver}
    for name, value in (words | {"resume": resume, "progress": progress}).items():
        if getattr(value, "ndim", 0) or (name in words and not isinstance(value, str)):
            raise InputError(f"{name} cannot be a {type(value).__name__}")
    save_to = None if save_to is None else checked_path(save_to)
    defaults = problem.build_defaults
    if times is None:
        times = defaults.times
    if tol is None:
        tol = defaults.steady_tol if times is None else defaults.transient_tol
    if max_size is None:
        max_size = defaults.max_size
    check_limits(tol, max_size)
    if times is not None:
        times = _checked_times(problem, times, method, estimator)
    _check_options(method, estimator, validation, dual_tol, seed)
    if resume and save_to is None:
        raise InputError("resume needs save_to, the path of the model")
    comm = problem.comm
    shown = (
        progress
        if isinstance(progress, Progress)
        else Progress(visible=progress and comm.rank == 0)
    )
    if save_to is not None:
        on_root(comm, lambda: check_writable(save_to))

    pod = method == "pod"
    if pod and training is None:  # each point costs a full solve
        training = Sobol(min(max(2 * max_size, 16), 128))
    points = training_points(problem.parameters, training, seed)
    if times is not None and training is None:  # each point costs a contour
        points = np.vstack([corners(problem.parameters, seed), points[-_TRANSIENT_POINTS:]])
    settings = Settings(
        tol=tol,
        max_size=max_size,
        training=distinct(points),
        validation=validation,
        pod=pod,
        traditional=estimator == "traditional",
        dual_tol=dual_tol,
        seed=seed,
        times=times,
    )
    is_listed = times is None and not isinstance(training, Grid | Sobol | None)
    if is_listed and len(points) < max_size:
        settings = replace(settings, max_size=len(points), limit_reason=EXHAUSTED)
    plan = plan_run(
        problem, solver, settings.max_size, exact_size=tol == 0, extra=pod * len(points)
    )
    if plan.max_size < settings.max_size:
        settings = replace(settings, max_size=plan.max_size, limit_reason=MEMORY_LIMIT)
    shown.say(plan.message)

    accuracy = _interpolation_accuracy(problem, settings)
    if resume and save_to is not None and problem.interpolated:
        earlier = earlier_accuracy(comm, save_to) or accuracy
        accuracy = min(accuracy, max(earlier, _FINEST))
    options = InterpolationOptions(accuracy, allow_sampled=allow_sampled)
    with Interruption(comm) as interrupted:
        build = partial(_build, problem, settings, plan, Job(shown, interrupted), save_to)
        model = _with_finer_interpolation(build(options, resume=resume), build, shown)
        late = 0 if model.stop_reason == INTERRUPTED else interrupted.noted()
    if late and save_to is not None:  # the model is safe, and the signal must not be lost
        signal.raise_signal(late)
    elif late:
        warnings.warn("a signal came after the last step, and the model is whole", stacklevel=2)
    if progress is True:
        shown.say(shown.timing())
    if (missed := shortfall(model.reduced)) is not None:
        warnings.warn(missed, ToleranceWarning, stacklevel=2)
    elif model.stop_reason == INTERRUPTED and not isinstance(progress, Progress):
        warnings.warn(f"a signal stopped the reduction at {model.size} vectors", stacklevel=2)
    return model


def _build(
    problem: Problem,
    settings: Settings,
    plan: Plan,
    job: Job,
    save_to: Path | None,
    options: InterpolationOptions,
    *,
    resume: bool = False,
) -> Model:
    shown = job.progress
    with ExitStack() as stack:
        builder = stack.enter_context(
            building(
                problem,
                shown,
                iterative=plan.iterative,
                seed=settings.seed,
                interpolator=Interpolator(problem.comm, problem.parameters, options),
                spare=plan.spare,
            )
        )
        if save_to is None:
            return builder.build(settings, job.interrupted)
        with shown.stage("checkpoints"):
            checkpoint = Checkpoint(
                save_to,
                builder.numbering,
                builder.fingerprint,
                accuracy=options.accuracy,
                resume=resume,
            )
        stack.enter_context(closing(checkpoint))
        if resume:
            shown.say(f"resuming with {checkpoint.restored_size} stored basis vectors")
        model = builder.build(settings, job.interrupted, checkpoint)
        with shown.stage("saving"):
            model.save(save_to)
        if model.stop_reason != INTERRUPTED:  # else it still holds the duals' vectors
            checkpoint.finish()
        return model


def _with_finer_interpolation(
    model: Model, build: Callable[[InterpolationOptions], Model], progress: Progress
) -> Model:
    """How far an interpolation's error is magnified shows only in a build, so that may repeat."""
    while model.stop_reason == INTERPOLATION and (tol := model.provenance.tolerance):
        accuracy, reached = model.provenance.interpolation_accuracy, model.history[-1]
        if accuracy is None or accuracy <= _FINEST:
            break
        accuracy = max(accuracy * tol / reached / _SPARE, _FINEST)
        progress.say(
            f"the interpolation keeps the bound at {reached:.1e}: again, to {accuracy:.0e}"
        )
        try:
            model = build(InterpolationOptions(accuracy, allow_sampled=not model.certified))
        except NotAffineError:  # no finer one can be proved
            break
        if not model.history[-1] < DECISIVE * reached:
            break
    return model


def check_limits(tol: float, max_size: int) -> None:
    if not isinstance(tol, int | float | np.floating) or not 0 <= tol < math.inf:
        raise InputError(f"the tolerance must be a number that is not negative, not {tol!r}")
    if not isinstance(max_size, int | np.integer) or not 0 <= max_size <= MAX_BASIS:
        raise InputError(
            f"the basis size must be a whole number from 0 to {MAX_BASIS}, not {max_size!r}"
        )


def _interpolation_accuracy(problem: Problem, settings: Settings) -> float:
    """A transient bound adds up many time scales, and weights an error of m by their rates."""
    finer = 100
    if settings.times is not None:
        finer = 100_000 if {"m", "initial"} & set(problem.interpolated) else 1000
    return min(max(float(settings.tol) / finer, _FINEST), 1e-4)


def _checked_times(
    problem: Problem, times: ArrayLike, method: str, estimator: str
) -> tuple[float, float]:
    if problem.m is None:
        raise InputError("times needs a transient problem: give Problem the capacity form m")
    for name in problem.quadratic_outputs:
        raise InputError(f"the output '{name}' is quadratic, which only a steady model can bound")
    if method != "greedy" or estimator != "stable":
        raise InputError("a transient model is built with method='greedy' and estimator='stable'")
    ends = checked_times(times, "times")
    if len(ends) != 2 or not 0 < ends[0] <= ends[1]:
        raise InputError(f"times must be (shortest, longest), both above zero, not {times!r:.60}")
    return float(ends[0]), float(ends[1])


def _check_options(
    method: str, estimator: str, validation: int, dual_tol: float | None, seed: int
) -> None:
    if method not in ("greedy", "pod"):
        raise InputError(f"method is 'greedy' or 'pod', not {method!r}")
    if estimator not in ("stable", "traditional"):
        raise InputError(f"estimator is 'stable' or 'traditional', not {estimator!r}")
    for name, value, limit in (("validation", validation, 10**6), ("seed", seed, 2**63)):
        if not isinstance(value, int | np.integer) or not 0 <= value <= limit:
            raise InputError(f"{name} must be a whole number from 0 to {limit:,}, not {value!r}")
    if dual_tol is not None:
        check_limits(dual_tol, 0)
