"""`reduce`: from a problem to a certified model."""

import signal
import time
import warnings
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from thermalblock_rb.api.builder import Builder, building
from thermalblock_rb.api.choices.enclosing import Enclose, chosen_widths, enclosing_remarks
from thermalblock_rb.api.choices.formula_tolerances import (
    PILOT_TOL,
    FormulaTolerances,
    missed_formula,
)
from thermalblock_rb.api.choices.limits import OutputTolerance, check_limits, chosen_limits
from thermalblock_rb.api.choices.wide_norm import has_wide_norm, needs_wide_norm
from thermalblock_rb.api.full_problem import Problem
from thermalblock_rb.api.model import Model
from thermalblock_rb.api.planning import Plan, check_solver, plan_run
from thermalblock_rb.errors import InputError, ModelFileError, NotAffineError, ToleranceWarning
from thermalblock_rb.fem.interpolation.interpolator import InterpolationOptions, Interpolator
from thermalblock_rb.fem.storage.checkpoint import Checkpoint, earlier_accuracy
from thermalblock_rb.files.atomic import PathLike, check_writable, checked_path
from thermalblock_rb.offline.enclosures.encloser import Outcome, Request
from thermalblock_rb.offline.reductors.interface import Reductor
from thermalblock_rb.offline.reductors.kinds import reductor_for
from thermalblock_rb.offline.reductors.settings import Settings
from thermalblock_rb.offline.reductors.shortfall import shortfall
from thermalblock_rb.offline.runtime.progress import Job, Progress
from thermalblock_rb.offline.runtime.signals import Interruption
from thermalblock_rb.offline.stopping import (
    DECISIVE,
    EXHAUSTED,
    INTERPOLATION,
    INTERRUPTED,
    MEMORY_LIMIT,
)
from thermalblock_rb.online.parameters.training import Training, corners
from thermalblock_rb.parallel.collective import anywhere, on_root

_MAX_VALIDATION = 10**6
_MAX_SEED = 2**63
# The relative accuracy of an interpolation lies between these.
_FINEST = 1e-12
_COARSEST = 1e-4
_GRACE = 10.0  # seconds
_REBUILD_MARGIN = 30.0  # a bound falls more slowly than an interpolation's accuracy


def reduce(
    problem: Problem,
    tol: float | None = None,
    max_size: int | None = None,
    *,
    output_tol: OutputTolerance = None,
    enclose: Enclose = False,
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
    """Build a reduced model whose error bounds meet a tolerance. Collective.

    Basis vectors are added until the bounds meet `tol` and `output_tol`, or until there are
    `max_size` of them. The bounds hold at every parameter in the box. That they meet the tolerances
    has been checked on samples.

    Where `tol`, `max_size`, `output_tol` or `times` is left out for a case, it is what the `build`
    command would use; see `load_case`.

    Args:
        problem: A `Problem`, or a case from `load_case`.
        tol: The error bound to reach, relative to the solution's rise above its surroundings, or
            to its own norm if that is smaller. In a transient model it is relative to the peak of
            each output's step response. 0 runs to `max_size`. For a `Problem` the default is 1e-8,
            or 1e-3 with `times`.
        max_size: The most basis vectors, up to 2,000. For a `Problem` the default is 100, and more
            in proportion where it has over six loads and outputs.
        output_tol: The bound to reach on each output, in that output's own unit: a number for all,
            or a dict by name. Given without `tol`, it replaces the defaults of `tol` and
            `max_size`. In a transient model it holds at the times in `times`, when all inputs step
            at once, each across its range in either direction. A formula takes one only by name,
            and passes it on to the outputs that it uses.
        enclose: For a steady case, whether to enclose each mean and heat flow of the exact
            solution, which covers the mesh's error too. `True` does so on the mesh as it is. A
            number, or a dict by name, is the half width to reach in the output's own unit; the
            name `"*"` stands for all others. The mesh is then refined, and has elements of degree 2
            unless the case states a degree.
        times: The shortest and the longest time of interest. With them the model is transient,
            and the problem needs the capacity form `m`.
        training: Where the search looks: `Grid(n)`, `Sobol(n)`, a dict of arrays or a list of
            dicts. The default is up to 512 corners of the box and 512 to 4,096 Sobol points, or 32
            for a transient model. In a steady model, points that you list allow one vector each.
        validation: How many fresh random points must pass before the tolerance is claimed. Those
            that fail join the training set. With 0 it trains on your points alone. A transient
            model draws a quarter as many, or with `output_tol` fewer if few parameters are in `a`.
        method: `"greedy"`, or `"pod"` for a steady model. POD makes one full solve for each
            training point, by default `2 * max_size` Sobol points, from 16 to 128. The greedy goes
            on if the modes run out.
        estimator: `"stable"`, or `"traditional"` to drive a steady greedy with that estimate. The
            bound that the model reports is the same.
        solver: `"direct"`, `"iterative"`, or `"auto"` to choose by the size and the free memory.
        dual_tol: The tolerance of the dual bases, which sharpen a steady model's outputs. The
            default is the root of the solution's bound, and at most 0.01.
        allow_sampled: Whether to accept an interpolation of coefficients whose error is only
            estimated. The model is then not `certified`.
        seed: Of all random samples.
        save_to: A path for the model. The run keeps a checkpoint beside it, and ends by saving
            the model there.
        resume: Whether to continue from the checkpoint or the model at `save_to`.
        progress: Whether to show bars and the time of each stage on standard error.

    Returns:
        The `Model`. Its `stop_reason` says why the search has ended. SIGINT and SIGTERM end it
        too, with a model whose bounds hold.

    Raises:
        InputError: If an argument is invalid or does not suit this kind of model, or if the run
            would not fit in memory.
        NotAffineError: If a form does not separate, and cannot be interpolated.
        NotCoerciveError: If no positive coercivity bound exists.
        ModelFileError: If the file to resume from is damaged, or belongs to another problem.
        SolverError: If a solve does not converge, or runs out of memory.
        WriteError: If `save_to` cannot be written.

    Warns:
        ToleranceWarning: If the tolerance is missed. The model's bounds hold all the same.

    Example:
        >>> problem = rb.load_case("examples/wall/case.toml")
        >>> model = rb.reduce(problem, tol=1e-6)
        >>> model.stop_reason
        'tolerance'
        >>> model.history[-1] <= 1e-6
        True
    """
    if not isinstance(problem, Problem):
        raise InputError(f"reduce needs a Problem, not a {type(problem).__name__}")
    _check_types(
        words={"method": method, "estimator": estimator, "solver": solver},
        flags={"resume": resume, "progress": progress},
    )
    path = None if save_to is None else checked_path(save_to)
    defaults = problem.build_defaults
    reductor = reductor_for(problem, defaults.times if times is None else times)
    default_tol = reductor.default_tol(defaults)
    limits = chosen_limits(problem, default_tol, tol, output_tol, max_size)
    tol, output_tols, formula_tols, max_size = limits
    is_transient = times is not None or defaults.times is not None
    formulas = FormulaTolerances(
        problem.completion, problem.parameters, formula_tols, is_transient=is_transient
    )
    widths = chosen_widths(problem, enclose)
    reductor.check(method, estimator)
    _check_options(method, estimator, validation, dual_tol, seed)
    check_solver(solver)
    if resume and path is None:
        raise InputError("resume needs save_to, the path of the model")
    comm = problem.comm
    if isinstance(progress, Progress):
        shown = progress
    else:
        shown = Progress(visible=progress and comm.rank == 0)
    if path is not None:
        on_root(comm, lambda: check_writable(path))

    points, limits_size = reductor.training_set(training, max_size, seed, pod=method == "pod")
    settings = Settings(
        tol=tol,
        output_tols=output_tols,
        working_tol=default_tol if output_tols or formula_tols else tol,
        max_size=max_size,
        training=points,
        is_default=training is None,
        is_listed=limits_size,
        validation=validation,
        pod=method == "pod",
        traditional=estimator == "traditional",
        dual_tol=dual_tol,
        seed=seed,
    )
    if limits_size and len(points) < max_size:
        settings = replace(settings, max_size=len(points), limit_reason=EXHAUSTED)
    with Interruption(comm) as interrupted:
        job = Job(shown, interrupted)
        outcome = None
        encloser = problem.encloser
        if widths is not None and encloser is not None:
            request = Request(*widths, solver, seed, job, path, resume)
            outcome = encloser.enclose(problem, request)
            if outcome.refined is not None:
                problem = outcome.refined
                reductor = reductor_for(problem)
        is_cut_short = outcome is not None and outcome.record.stop_reason == INTERRUPTED
        if is_cut_short:  # without a single vector, all other outputs would be useless
            shown.say(f"a signal has come: {_GRACE:g} s more for a model on the last whole mesh")
            end = time.monotonic() + _GRACE
            job = Job(shown, lambda: anywhere(comm, time.monotonic() > end))
        plan, settings = _planned(problem, solver, settings)
        shown.say(plan.message)
        run = _Run(problem, reductor, settings, formulas, plan, job, path, outcome)
        try:
            model = run.complete(resume=resume, allow_sampled=allow_sampled)
        except ModelFileError:
            if not resume or outcome is None or outcome.refined is None:
                raise
            # The case is the same, but the stored vectors are those of a coarser mesh.
            model = run.complete(resume=False, allow_sampled=allow_sampled)
        is_cut_short |= model.stop_reason == INTERRUPTED
        if encloser is not None and path is not None and not is_cut_short:
            encloser.finish(path)
        late = 0 if is_cut_short else interrupted.noted()
    if late and path is not None:  # the model is safe, and the signal must not be lost
        signal.raise_signal(late)
    elif late:
        warnings.warn("a signal came after the last step, and the model is whole", stacklevel=2)
    if progress is True:
        shown.say(shown.timing())
    for remark, category in enclosing_remarks(model.reduced):
        warnings.warn(remark, category, stacklevel=2)
    missed = missed_formula(model.reduced) or shortfall(model.reduced)
    if missed is not None:
        warnings.warn(missed, ToleranceWarning, stacklevel=2)
    elif model.stop_reason == INTERRUPTED and not isinstance(progress, Progress):
        warnings.warn(f"a signal stopped the reduction at {model.size} vectors", stacklevel=2)
    return model


def _planned(problem: Problem, solver: str, settings: Settings) -> tuple[Plan, Settings]:
    """The plan, and the settings with no more vectors than fit in memory."""
    snapshots = len(settings.training) if settings.pod else 0
    exact_size = settings.tol == 0
    plan = plan_run(problem, solver, settings.max_size, exact_size=exact_size, extra=snapshots)
    if plan.max_size < settings.max_size:
        settings = replace(settings, max_size=plan.max_size, limit_reason=MEMORY_LIMIT)
    return plan, settings


@dataclass(frozen=True)
class _Run:
    """All that stays the same when a build is repeated."""

    problem: Problem
    reductor: Reductor
    settings: Settings
    formulas: FormulaTolerances
    plan: Plan
    job: Job
    save_to: Path | None
    enclosures: Outcome[Problem] | None
    has_wide_norm: bool = False

    def complete(self, *, resume: bool, allow_sampled: bool) -> Model:
        """A build, repeated where only its result shows that other choices would do better."""
        problem = self.problem
        resumed = self.save_to if resume else None
        tol = self.settings.working_tol
        accuracy = _interpolation_accuracy(problem, self.reductor, tol, resumed)
        options = InterpolationOptions(accuracy, allow_sampled=allow_sampled)
        run = self
        may_be_wide = problem.displacement is not None
        if may_be_wide and resumed is not None and has_wide_norm(problem.comm, resumed):
            run = replace(self, has_wide_norm=True)
        first = run.build(options, resume=resume)
        model = _with_finer_interpolation(first, run.build, self.job.progress)
        if needs_wide_norm(problem, model) and not self.job.interrupted():
            return run.again_in_wide_norm(model, options)
        return model

    def build(self, options: InterpolationOptions, *, resume: bool = False) -> Model:
        with building(
            self.problem,
            self.job.progress,
            iterative=self.plan.iterative,
            seed=self.settings.seed,
            interpolator=Interpolator(self.problem.comm, self.problem.parameters, options),
            spare=self.plan.spare,
        ) as builder:
            if self.has_wide_norm:
                builder.widen_norm()
            if self.save_to is None:
                return self._model(builder)
            return self._build_and_save(builder, self.save_to, options.accuracy, resume=resume)

    def again_in_wide_norm(self, first: Model, options: InterpolationOptions) -> Model:
        """A signal loses nothing: a saved model's vectors go on, and any other model is kept."""
        self.job.progress.say(
            "rounding in the norm of one shape keeps the bound up: again, in that of all"
        )
        is_saved = self.save_to is not None
        model = replace(self, has_wide_norm=True).build(options, resume=is_saved)
        return first if model.stop_reason == INTERRUPTED and not is_saved else model

    def _model(self, builder: Builder, checkpoint: Checkpoint | None = None) -> Model:
        """One search, for the outputs' own tolerances and for those that the formulas need."""
        settings = self.settings
        interrupted = self.job.interrupted
        points = np.vstack([settings.training, corners(self.problem.parameters, settings.seed)])
        gains = {}
        if self.formulas.needs_pilot:
            self.job.progress.say("a coarse model first, for the slopes of the formulas")
            coarse = replace(settings, tol=PILOT_TOL, output_tols={}, pod=False, dual_tol=None)
            pilot = builder.build(coarse, interrupted, reductor=self.reductor)
            gains = self.problem.comm.bcast(self.formulas.measured_gains(pilot.reduced, points))
        output_tols = self.formulas.on_outputs(settings.output_tols, gains)
        settings = replace(settings, output_tols=output_tols)
        model = builder.build(settings, interrupted, checkpoint, reductor=self.reductor)
        reduced = self.formulas.checked(model.reduced, points)
        if self.enclosures is not None:
            provenance = replace(reduced.provenance, enclosing=self.enclosures.record)
            reduced = replace(reduced, provenance=provenance, hypercircle=self.enclosures.circle)
        return Model(reduced, model.basis)

    def _build_and_save(
        self, builder: Builder, path: Path, accuracy: float, *, resume: bool
    ) -> Model:
        shown = self.job.progress
        with shown.stage("checkpoints"):
            checkpoint = Checkpoint(
                path, builder.numbering, builder.fingerprint, accuracy=accuracy, resume=resume
            )
        with closing(checkpoint):
            if resume:
                shown.say(f"resuming with {checkpoint.restored_size} stored basis vectors")
            model = self._model(builder, checkpoint)
            with shown.stage("saving"):
                model.save(path)
            if model.stop_reason != INTERRUPTED:  # else it still holds the duals' vectors
                checkpoint.finish()
        return model


def _with_finer_interpolation(
    model: Model, build: Callable[[InterpolationOptions], Model], progress: Progress
) -> Model:
    """How far an interpolation's error is magnified shows only in a build, so that may repeat."""
    while model.reduced.bounds_met is False and model.stop_reason == INTERPOLATION:
        accuracy = model.provenance.interpolation_accuracy
        excess = model.reduced.excess
        if accuracy is None or accuracy <= _FINEST:
            break
        accuracy = max(accuracy / excess / _REBUILD_MARGIN, _FINEST)
        progress.say(
            f"the interpolation keeps the bound at {excess:.2g} times the tolerance: "
            f"again, to {accuracy:.0e}"
        )
        try:
            model = build(InterpolationOptions(accuracy, allow_sampled=not model.certified))
        except NotAffineError:  # no finer one can be proved
            break
        if not model.reduced.excess < DECISIVE * excess:
            break
    return model


def _interpolation_accuracy(
    problem: Problem, reductor: Reductor, tol: float, resumed: Path | None
) -> float:
    """Well below the tolerance, and no coarser than that of the run which is resumed."""
    accuracy = min(max(float(tol) / reductor.interpolation_margin(), _FINEST), _COARSEST)
    if resumed is not None and problem.interpolated:
        earlier = earlier_accuracy(problem.comm, resumed) or accuracy
        accuracy = min(accuracy, max(earlier, _FINEST))
    return accuracy


def _check_types(words: dict[str, str], flags: dict[str, bool | Progress]) -> None:
    """Refuse what could not even be compared or tested for truth, such as an array."""
    for name, value in [*words.items(), *flags.items()]:
        is_array = getattr(value, "ndim", 0)
        if is_array or (name in words and not isinstance(value, str)):
            raise InputError(f"{name} cannot be a {type(value).__name__}")


def _check_options(
    method: str, estimator: str, validation: int, dual_tol: float | None, seed: int
) -> None:
    if method not in ("greedy", "pod"):
        raise InputError(f"method is 'greedy' or 'pod', not {method!r}")
    if estimator not in ("stable", "traditional"):
        raise InputError(f"estimator is 'stable' or 'traditional', not {estimator!r}")
    counts = [("validation", validation, _MAX_VALIDATION), ("seed", seed, _MAX_SEED)]
    for name, value, limit in counts:
        if not isinstance(value, int | np.integer) or not 0 <= value <= limit:
            raise InputError(f"{name} must be a whole number from 0 to {limit:,}, not {value!r}")
    if dual_tol is not None:
        check_limits(dual_tol, 0)
