"""Building a steady model: one basis for the solution, then one for each dual problem."""

import math
from dataclasses import replace
from typing import NamedTuple

from thermalblock_rb.offline.outputs.duals import (
    Group,
    OutputPlan,
    couple,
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
from thermalblock_rb.offline.reductors.steady_outputs import OutputSearch
from thermalblock_rb.offline.reductors.steady_spaces import (
    COARSEST_TOL,
    Search,
    dual_search,
    output_names,
    primal_search,
    run_primal,
)
from thermalblock_rb.offline.stopping import CUT_SHORT, INTERRUPTED, TOLERANCE
from thermalblock_rb.online.models.solver import SteadySolver
from thermalblock_rb.online.models.steady import SteadyModel
from thermalblock_rb.online.outputs.dual import Dual
from thermalblock_rb.online.parameters.training import Grid, Sobol, Training, training_points
from thermalblock_rb.online.provenance import MissedDual, OutputTarget, Provenance

# POD takes two points for each vector, within these limits, since each point costs a full solve.
_FEWEST_POD_POINTS = 16
_MOST_POD_POINTS = 128
_INTERPOLATION_MARGIN = 100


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
        primal = primal_search(context)
        plan = separate_duals(problem)
        search = _to_output_tolerances if context.settings.output_tols else _to_relative_tolerance
        found = search(context, primal, plan)
        solver = SteadySolver(
            list(problem.parameters.ranges),
            problem.coefficients.expressions,
            primal.space.system,
            context.coercivity,
            reduce_outputs(primal.space, plan),
            found.duals,
        )
        provenance = replace(provenance, missed_dual=found.missed, output_targets=found.targets)
        model = SteadyModel(
            steady=solver,
            stop_reason=context.settings.stop_reason(found.reason),
            history=primal.greedy.history,
            provenance=context.completed(provenance, found.training_size),
        )
        return Reduced(model, primal.space)


class _Found(NamedTuple):
    """What the searches have come to."""

    reason: str
    duals: list[Dual]
    training_size: int
    missed: MissedDual | None
    targets: dict[str, OutputTarget] | None = None


def _to_relative_tolerance(context: BuildContext, primal: Search, plan: OutputPlan) -> _Found:
    """One space after the other, so that only one residual space is held at a time."""
    settings = context.settings
    reason = run_primal(context, primal)
    primal.space.release_residual_space()
    context.check_coercivity(primal.space.system)
    tol = settings.dual_tol
    if tol is None:
        tol = _default_dual_tol(max(settings.tol, primal.greedy.history[-1]))
    duals = []
    missed = None
    for group in plan.groups:
        dual = dual_search(context, group, tol)
        reason, own_miss = _run_dual(context, group, dual, reason)
        missed = missed or own_miss
        duals.append(_coupled(context, primal, dual))
        del dual
    return _Found(reason, duals, len(primal.greedy.training.points), missed)


def _to_output_tolerances(context: BuildContext, primal: Search, plan: OutputPlan) -> _Found:
    """First to those relative tolerances that were asked for too, and then all spaces together."""
    settings = context.settings
    reason = TOLERANCE
    if settings.tol < math.inf:
        reason = run_primal(context, primal)
    if settings.tol == 0 and reason not in CUT_SHORT:  # the size was no more than asked for
        reason = TOLERANCE
    tol = settings.dual_tol
    if tol is None:
        tol = _default_dual_tol(settings.working_tol)
    duals = [dual_search(context, group, tol) for group in plan.groups]
    missed = None
    for group, dual in zip(plan.groups, duals, strict=True):
        names = {context.problem.outputs[k].name for k in group}
        follows_tol = settings.tol < math.inf and not names <= settings.output_tols.keys()
        if settings.dual_tol is not None or follows_tol:
            reason, own_miss = _run_dual(context, group, dual, reason)
            missed = missed or own_miss

    outputs = OutputSearch(context, primal, plan, duals)
    if reason not in CUT_SHORT:
        own_reason = outputs.run()
        if reason == TOLERANCE or own_reason in CUT_SHORT:
            reason = own_reason
    primal.greedy.complete_history()
    if reason == TOLERANCE and primal.greedy.history[-1] > settings.tol > 0:
        reason = run_primal(context, primal)  # a bound can rise a little with further vectors
    context.check_coercivity(primal.space.system)
    coupled = [_coupled(context, primal, dual) for dual in duals]
    return _Found(reason, coupled, outputs.training_size, missed, outputs.targets())


def _default_dual_tol(tol: float) -> float:
    """An output's bound is the product of both residuals."""
    return min(math.sqrt(tol), COARSEST_TOL)


def _run_dual(
    context: BuildContext, group: Group, dual: Search, reason: str
) -> tuple[str, MissedDual | None]:
    """The build's stop reason after this search, and what it has missed of `dual_tol`."""
    settings = context.settings
    names = output_names(context, group)
    own_reason = dual.greedy.run(f"dual ({names})", iter(()))
    if own_reason in CUT_SHORT and reason != INTERRUPTED:
        reason = own_reason
    if not settings.dual_tol or own_reason == TOLERANCE:
        return reason, None
    bound = dual.greedy.history[-1]
    return reason, MissedDual(
        outputs=names,
        tolerance=float(settings.dual_tol),
        bound=bound if bound < math.inf else None,
        stop_reason=settings.stop_reason(own_reason),
    )


def _coupled(context: BuildContext, primal: Search, dual: Search) -> Dual:
    with context.job.progress.stage("reduced basis"):
        return couple(primal.space, dual.space)
