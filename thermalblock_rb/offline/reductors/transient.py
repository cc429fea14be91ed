"""Building a transient model: one basis for all times, from steady solves at shifts."""

import math
import warnings
from dataclasses import replace

import numpy as np

from thermalblock_rb.arrays import Array
from thermalblock_rb.errors import InputError
from thermalblock_rb.offline.assembled.samples import Samples
from thermalblock_rb.offline.outputs.duals import common_dual, reduce_outputs
from thermalblock_rb.offline.reductors.context import BuildContext
from thermalblock_rb.offline.reductors.interface import (
    DefaultTolerances,
    Reduced,
    StatedProblem,
    TrainingSet,
)
from thermalblock_rb.offline.reductors.searches import Target
from thermalblock_rb.offline.search.greedy import RATIO, Greedy
from thermalblock_rb.offline.search.sweeps import WholeSweeps
from thermalblock_rb.offline.stopping import (
    INTERRUPTED,
    MAX_SIZE,
    MEMORY_LIMIT,
    PLATEAU,
    STALLS,
    TOLERANCE,
)
from thermalblock_rb.offline.transient.judging.goal import Goal
from thermalblock_rb.offline.transient.shifted import ShiftedSpace
from thermalblock_rb.offline.transient.spectra import confirmed_spectra
from thermalblock_rb.online.histories.times import checked_times
from thermalblock_rb.online.models.at_rest import steady_systems
from thermalblock_rb.online.models.solver import SteadySolver
from thermalblock_rb.online.models.transient import TransientModel
from thermalblock_rb.online.parameters.training import (
    Training,
    corners,
    distinct,
    training_points,
)
from thermalblock_rb.online.provenance import OutputTarget, Provenance
from thermalblock_rb.online.transient.dynamics import Dynamics

# A step response costs far more than a steady query. So the default training set has only this
_SOBOL_POINTS = 32  # many points beside the corners,
_FEWER_FRESH = 4  # and this many times fewer points validate.
_MANY_FIXED = 16  # for `output_tol` both shrink if fewer parameters than this cannot be series
_INTERPOLATION_MARGIN = 1000  # the bound adds up many time scales,
_CAPACITY_MARGIN = 100_000  # and weights an error of m or of the initial state by their rates
_CANDIDATES = 6  # the smaller sizes that are judged in full if the bound has risen again
_WORSE = 4.0  # a bound may go up and down by less than this as vectors are added


class TransientReductor:
    """Makes a `TransientModel` for `times`, as the user gave them. See `Reductor`."""

    def __init__(self, problem: StatedProblem, times: tuple[float, float]) -> None:
        self._problem = problem
        self._times = times

    def default_tol(self, defaults: DefaultTolerances) -> float:
        return defaults.transient_tol

    def check(self, method: str, estimator: str) -> None:
        if self._problem.m is None:
            raise InputError(
                "times needs a transient problem: give Problem the capacity form m, "
                "or add [time] to a case"
            )
        self._problem.require_transient_outputs()
        if method != "greedy" or estimator != "stable":
            raise InputError(
                "a transient model is built with method='greedy' and estimator='stable'"
            )
        _time_range(self._times)

    def training_set(self, given: Training, max_size: int, seed: int, *, pod: bool) -> TrainingSet:
        box = self._problem.parameters
        points = training_points(box, given, seed)
        if given is None:
            points = distinct(np.vstack([corners(box, seed), points[-_SOBOL_POINTS:]]))
        return TrainingSet(points, limits_size=False)  # a point gives a vector at many shifts

    def interpolation_margin(self) -> float:
        if {"m", "initial"} & set(self._problem.interpolated):
            return _CAPACITY_MARGIN
        return _INTERPOLATION_MARGIN

    def run(self, context: BuildContext, provenance: Provenance) -> Reduced:
        settings = context.settings
        job = context.job
        with job.progress.stage("coercivity"):
            spectra = confirmed_spectra(context.truth, context.coercivity_points, job.interrupted)
        names = [output.name for output in context.problem.outputs]
        goal = Goal(
            tol=settings.tol,
            working_tol=settings.working_tol,
            output_tols=np.array([settings.output_tols.get(name, math.inf) for name in names]),
            max_size=settings.max_size,
            times=_time_range(self._times),
        )
        space = ShiftedSpace(context.truth, spectra, goal, job.progress, context.biases)
        greedy, reason = _search(context, space, goal, self._target(context, space, goal))
        size, reason = _best_size(greedy, space, reason, is_absolute=goal.is_absolute)
        reached = space.worst_bounds(greedy.training, size)
        history = [math.inf] * (space.size + 1) if goal.is_absolute else greedy.history
        history[size] = reached.relative
        space.reduced.release_residual_space()

        dynamics = space.dynamics
        model = TransientModel(
            steady=_steady_solver(context, space, dynamics),
            stop_reason=settings.stop_reason(reason),
            history=history,
            provenance=context.completed(provenance, len(greedy.training.points)),
            dynamics=dynamics,
        )
        if size < space.size:
            if not context.problem.symmetric:
                warnings.warn(
                    f"the bound grew again beyond {size} vectors, so the model ends there. The "
                    "usual cause is rounding in nearly parallel modes, as with strong advection",
                    stacklevel=2,
                )
            model = replace(model.truncate(size), stop_reason=reason)
        if goal.is_absolute:
            bounds = dict(zip(names, reached.outputs.tolist(), strict=True))
            targets = {
                name: OutputTarget(tolerance=tol, bound=bounds[name])
                for name, tol in settings.output_tols.items()
            }
            model = replace(model, provenance=replace(model.provenance, output_targets=targets))
        return Reduced(model, space.reduced)

    def _target(self, context: BuildContext, space: ShiftedSpace, goal: Goal) -> Target:
        settings = context.settings
        share = _share_of_samples(context, space) if goal.is_absolute else 1.0
        points = settings.training
        if settings.is_default:  # it ends with the Sobol points
            left_out = _SOBOL_POINTS - math.ceil(share * _SOBOL_POINTS)
            if len(points) > _SOBOL_POINTS:
                points = points[: len(points) - left_out]
        return Target(
            goal.threshold,
            settings.max_size,
            training=_with_distinct_responses(context, space, points),
            validation=math.ceil(share * settings.validation / _FEWER_FRESH),
        )


class _Sweeps(WholeSweeps):
    """The space judges lazily by itself. Restored vectors are not judged once that is costly."""

    def __init__(self, space: ShiftedSpace) -> None:
        self._space = space

    def is_cheap(self, training: Samples) -> bool:
        return not self._space.grows_in_blocks


def _search(
    context: BuildContext, space: ShiftedSpace, goal: Goal, target: Target
) -> tuple[Greedy, str]:
    """The finished greedy, and why it stopped."""
    greedy = context.searches.greedy(
        "primal", space, context.sampler.primal, target, _Sweeps(space)
    )
    if goal.is_absolute:
        greedy.measure = RATIO
    for vector, noise in space.first_vectors():
        greedy.start_with(vector, noise)
    reason = MAX_SIZE
    if goal.is_absolute and goal.tol == 0:  # a size is asked for too
        reason = replace(greedy, tol=0.0).run("greedy", iter(()))
    if reason not in (INTERRUPTED, MEMORY_LIMIT):
        reason = greedy.run("greedy", iter(()))
    # A fresh sample may have changed the Gauss rule, after the training set was judged.
    while reason == TOLERANCE and _is_missed(greedy):
        reason = greedy.run("greedy", iter(()))
    for size in range(len(greedy.history)):
        if not space.has_bounds_at(size):
            greedy.history[size] = math.inf
    return greedy, reason


def _is_missed(greedy: Greedy) -> bool:
    sweep = greedy.space.evaluate(greedy.training, traditional=False)
    return bool(sweep.relative.max() > greedy.tol)


def _share_of_samples(context: BuildContext, space: ShiftedSpace) -> float:
    """Series need no samples, since each verdict covers their whole ranges."""
    fixed = space.dynamics.fixed_names(space.expressions)
    ranges = context.problem.parameters.ranges
    varying = sum(entry.name in fixed and entry.low < entry.high for entry in ranges)
    return min(max(varying, 1) / _MANY_FIXED, 1.0)


def _time_range(times: tuple[float, float]) -> tuple[float, float]:
    ends = checked_times(times, "times")
    if len(ends) != 2 or not 0 < ends[0] <= ends[1]:
        raise InputError(f"times must be (shortest, longest), both above zero, not {times!r:.60}")
    return float(ends[0]), float(ends[1])


def _with_distinct_responses(context: BuildContext, space: ShiftedSpace, points: Array) -> Array:
    """The training points from the last to the first, with one for each set of step responses.

    Points that differ only in what a series can change have the same step responses.
    """
    fixed = space.dynamics.fixed_names(space.expressions)
    return distinct(points[::-1], np.isin(context.problem.parameters.names, list(fixed)))


def _best_size(
    greedy: Greedy, space: ShiftedSpace, reason: str, *, is_absolute: bool
) -> tuple[int, str]:
    """The size to keep and the stop reason. It is smaller if further vectors raised the floor."""
    last = space.worst_bounds(greedy.training, space.size).measure
    greedy.history[-1] = last
    if reason not in (MAX_SIZE, *STALLS):
        return space.size, reason
    cause = greedy.stall_reason() if reason == MAX_SIZE else reason
    if cause == PLATEAU:  # far above the floor, so a larger basis will bring the bound down again
        return space.size, reason
    # The history has judged only some points at each size, so its best sizes are candidates.
    sizes = np.argsort(greedy.history)[:_CANDIDATES].tolist()
    bound, size = min((space.worst_bounds(greedy.training, n).measure, n) for n in sizes)
    # A relative bound that says nothing is worth no vectors.
    if not bound < min(last / _WORSE, math.inf if is_absolute else 1.0):
        return space.size, reason
    return size, cause


def _steady_solver(context: BuildContext, space: ShiftedSpace, dynamics: Dynamics) -> SteadySolver:
    """The model at the shift s = 0."""
    problem = context.problem
    primal, duals = steady_systems(dynamics)
    context.check_coercivity(primal)
    return SteadySolver(
        list(problem.parameters.ranges),
        space.expressions,
        primal,
        context.coercivity,
        reduce_outputs(space.reduced, common_dual(problem)),
        duals,
    )
