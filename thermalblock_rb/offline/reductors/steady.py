"""Building a steady model: one basis for the solution, then one for each dual problem."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from thermalblock_rb.arrays import Array
from thermalblock_rb.offline.assembled.terms import Loads
from thermalblock_rb.offline.bases.level import Level, has_level
from thermalblock_rb.offline.outputs.duals import (
    Group,
    couple,
    dual_loads,
    reduce_outputs,
    separate_duals,
)
from thermalblock_rb.offline.reductors.context import BuildContext
from thermalblock_rb.offline.reductors.interface import (
    DefaultTolerances,
    Reduced,
    StatedProblem,
    TrainingSet,
)
from thermalblock_rb.offline.reductors.searches import Target
from thermalblock_rb.offline.rounding.images import Accuracy
from thermalblock_rb.offline.search.greedy import Greedy
from thermalblock_rb.offline.search.pod import pod_modes
from thermalblock_rb.offline.space import ReducedSpace
from thermalblock_rb.offline.stopping import EXHAUSTED, INTERRUPTED, MEMORY_LIMIT, TOLERANCE
from thermalblock_rb.offline.truth.model import Truth
from thermalblock_rb.online.models.solver import SteadySolver
from thermalblock_rb.online.models.steady import SteadyModel
from thermalblock_rb.online.outputs.dual import Dual
from thermalblock_rb.online.parameters.training import Grid, Sobol, Training, training_points
from thermalblock_rb.online.provenance import MissedDual, Provenance

# POD takes two points for each vector, within these limits, since each point costs a full solve.
_FEWEST_POD_POINTS = 16
_MOST_POD_POINTS = 128
_INTERPOLATION_MARGIN = 100
_CHEAP_DOFS = 20_000  # up to here every solve goes to round-off, whatever the tolerance
_SLACK_SHARE = 1e-2  # beyond, inexact solves may cause this share of the tolerance
_COARSEST_TOL = 1e-2  # the most that those solves, and duals by default, take the tolerance to be


class SteadyReductor:
    """Makes a `SteadyModel`. See `Reductor` for its methods."""

    def __init__(self, problem: StatedProblem) -> None:
        self._problem = problem

    def default_tol(self, defaults: DefaultTolerances) -> float:
        return defaults.steady_tol

    def check(self, method: str, estimator: str) -> None:
        """It takes every problem, with any method and estimator."""

    def training_set(self, given: Training, max_size: int, seed: int, *, pod: bool) -> TrainingSet:
        if pod and given is None:
            given = Sobol(min(max(2 * max_size, _FEWEST_POD_POINTS), _MOST_POD_POINTS))
        points = training_points(self._problem.parameters, given, seed)
        is_listed = not isinstance(given, Grid | Sobol | None)
        return TrainingSet(points, limits_size=is_listed)

    def interpolation_margin(self) -> float:
        return _INTERPOLATION_MARGIN

    def run(self, context: BuildContext, provenance: Provenance) -> Reduced:
        problem = context.problem
        settings = context.settings
        primal = _primal_space(context)
        context.truth.release_copies()
        greedy, reason = _search_primal(context, primal)
        primal.release_residual_space()
        context.check_coercivity(primal.system)

        plan = separate_duals(problem)
        tol = settings.dual_tol
        if tol is None:  # an output's bound is the product of both residuals
            tol = min(max(settings.tol, greedy.history[-1]) ** 0.5, _COARSEST_TOL)
        searched = [_search_dual(context, primal, group, tol) for group in plan.groups]
        for search in searched:
            if search.reason in (INTERRUPTED, MEMORY_LIMIT) and reason != INTERRUPTED:
                reason = search.reason
        provenance = replace(provenance, missed_dual=_first_missed(context, searched))

        solver = SteadySolver(
            list(problem.parameters.ranges),
            problem.coefficients.expressions,
            primal.system,
            context.coercivity,
            reduce_outputs(primal, plan),
            [search.dual for search in searched],
        )
        model = SteadyModel(
            steady=solver,
            stop_reason=settings.stop_reason(reason),
            history=greedy.history,
            provenance=context.completed(provenance, len(greedy.training.points)),
        )
        return Reduced(model, primal)


def _primal_space(context: BuildContext) -> ReducedSpace:
    problem = context.problem
    level = _level(context)
    accuracy = Accuracy(
        probes=context.sampler.primal(context.probes, strict=False),
        slack=_slack(context.truth, context.settings.tol),
        rises=None if level is None else level.rises,
    )
    return ReducedSpace(
        context.truth,
        Loads(problem.loads, problem.load_magnitudes),
        accuracy,
        context.job.progress,
        solver=context.truth.solver.primal,
        biases=context.biases,
        capacity=context.settings.max_size,
        level=level,
    )


def _level(context: BuildContext) -> Level | None:
    """The solution's uniform part, unless there is none or the norm of errors cannot see it."""
    # The traditional estimate has too few digits for a small rise.
    if context.settings.traditional or not has_level(context.truth):
        return None
    with context.job.progress.stage("solver set-up"):
        level = Level(context.truth, context.problem.terms, context.problem.loads)
    return level if level.is_in_norm else None


def _slack(truth: Truth, tol: float) -> float:
    """The relative error bound that inexact solves may cause."""
    is_costly = truth.iterative or truth.problem.layout.global_size > _CHEAP_DOFS
    return _SLACK_SHARE * min(tol, _COARSEST_TOL) if is_costly else 0.0


def _search_primal(context: BuildContext, space: ReducedSpace) -> tuple[Greedy, str]:
    """The finished search, and why it has stopped."""
    settings = context.settings
    target = Target(
        settings.tol,
        settings.max_size,
        settings.training,
        settings.validation,
        settings.traditional,
    )
    greedy = context.searches.greedy("primal", space, context.sampler.primal, target)
    constants = 0
    # Where the user's own points set the size, each of them keeps its vector.
    if space.level is not None and settings.limit_reason != EXHAUSTED:
        greedy.start_with(space.level.vector.copy(), space.noise_of(space.level.vector))
        constants = 1
    modes: Iterator[Array] = iter(())
    if settings.pod and space.size <= constants:
        modes = pod_modes(space, greedy.training, context.job)
    return greedy, greedy.run("POD" if settings.pod else "greedy", modes)


class _DualSearch(NamedTuple):
    dual: Dual
    outputs: str  # their names
    reason: str  # why the search has stopped
    bound: float  # that it has reached


def _search_dual(
    context: BuildContext, primal: ReducedSpace, group: Group, tol: float
) -> _DualSearch:
    problem = context.problem
    settings = context.settings
    names = ", ".join(problem.outputs[k].name for k in group)
    are_flows = problem.outputs[group[0]].balanced
    size = settings.max_size * len(group)
    if are_flows:
        size += 1
    sampling = partial(context.sampler.dual, group)
    space = ReducedSpace(
        context.truth,
        dual_loads(problem, group),
        Accuracy(sampling(context.probes, strict=False), _slack(context.truth, tol)),
        context.job.progress,
        solver=context.truth.solver.adjoint,
        biases=context.biases,
        capacity=size,
        lifted=False,
    )
    target = Target(tol, size, settings.training, settings.validation)
    greedy = context.searches.greedy(f"dual {names}", space, sampling, target)
    if are_flows and not space.size:
        # The flows' exact duals sum to this vector; with it the reduced ones do too.
        greedy.start_with(problem.free.astype(float), 0.0)
    reason = greedy.run(f"dual ({names})", iter(()))
    with context.job.progress.stage("reduced basis"):
        return _DualSearch(couple(primal, space), names, reason, greedy.history[-1])


def _first_missed(context: BuildContext, searched: list[_DualSearch]) -> MissedDual | None:
    """What a model keeps of the first dual basis that has not reached the user's `dual_tol`."""
    settings = context.settings
    for search in searched:
        if settings.dual_tol and search.reason != TOLERANCE:
            return MissedDual(
                outputs=search.outputs,
                tolerance=float(settings.dual_tol),
                bound=search.bound if search.bound < np.inf else None,
                stop_reason=settings.stop_reason(search.reason),
            )
    return None
