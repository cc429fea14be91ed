"""The spaces of a steady build, each with the greedy that can extend it."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from thermalblock_rb.arrays import Array, Mask
from thermalblock_rb.offline.assembled.terms import Loads
from thermalblock_rb.offline.bases.level import Level, has_level
from thermalblock_rb.offline.outputs.duals import Group, dual_loads
from thermalblock_rb.offline.reductors.context import BuildContext
from thermalblock_rb.offline.reductors.searches import Target
from thermalblock_rb.offline.rounding.images import Accuracy
from thermalblock_rb.offline.search.greedy import Greedy, SearchSpace
from thermalblock_rb.offline.search.load_blocks import LoadBlocks
from thermalblock_rb.offline.search.pod import pod_modes
from thermalblock_rb.offline.search.sweeps import LazySweeps, Sweeper, WholeSweeps
from thermalblock_rb.offline.space import ReducedSpace
from thermalblock_rb.offline.stopping import EXHAUSTED
from thermalblock_rb.offline.truth.model import Truth
from thermalblock_rb.online.parameters.training import default_count, distinct
from thermalblock_rb.online.system import ReducedSystem

COARSEST_TOL = 1e-2  # the most that solves, and duals by default, take the tolerance to be
_CHEAP_DOFS = 20_000  # up to here every solve goes to round-off, whatever the tolerance
_SLACK_SHARE = 1e-2  # beyond, inexact solves may cause this share of the tolerance
_MANY_LOADS = 8  # parameters of the loads alone, from which on snapshots come in blocks

# Work is counted in multiplications and not timed, so that a build repeats exactly.
_UNNOTICED_WORK = 1e8  # some hundredths of a second
_WORK_OF_A_SAMPLE = 4000  # what the overhead of judging one is worth
_STEP_WORK = 4  # of a greedy step, for each dof and each vector of the residual's basis


class Search(NamedTuple):
    space: ReducedSpace
    greedy: Greedy


def primal_search(context: BuildContext) -> Search:
    """With the vectors of an earlier run, and the constant if the solution has a level."""
    problem = context.problem
    settings = context.settings
    level = _level(context)
    accuracy = Accuracy(
        probes=context.sampler.primal(context.probes, strict=False),
        slack=_slack(context.truth, settings.working_tol),
        rises=None if level is None else level.rises,
    )
    space = ReducedSpace(
        context.truth,
        Loads(problem.loads, problem.load_magnitudes),
        accuracy,
        context.job.progress,
        solver=context.truth.solver.primal,
        biases=context.biases,
        capacity=settings.max_size,
        level=level,
    )
    context.truth.release_copies()
    target = Target(
        settings.tol,
        settings.max_size,
        settings.training,
        settings.validation,
        settings.traditional,
    )
    sweeper = _sweeper(context, space, _UNNOTICED_WORK)
    searched = _in_blocks_if_that_pays(context, space)
    greedy = context.searches.greedy("primal", searched, context.sampler.primal, target, sweeper)
    if _starts_with_constant(context, space):
        assert level is not None
        greedy.start_with(level.vector.copy(), space.noise_of(level.vector))
    return Search(space, greedy)


def run_primal(context: BuildContext, search: Search) -> str:
    """Extend it to the relative tolerance. Returns why it has stopped."""
    space, greedy = search
    settings = context.settings
    constants = 1 if _starts_with_constant(context, space) else 0
    modes: Iterator[Array] = iter(())
    if settings.pod and space.size <= constants:
        modes = pod_modes(space, greedy.training, context.job)
    return greedy.run("POD" if settings.pod else "greedy", modes)


def dual_search(context: BuildContext, group: Group, tol: float) -> Search:
    """For these outputs, with the vectors of an earlier run."""
    problem = context.problem
    settings = context.settings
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
    target = Target(tol, size, _dual_training(context, group), settings.validation)
    sweeper = _sweeper(context, space, _UNNOTICED_WORK / len(problem.outputs))
    name = f"dual {output_names(context, group)}"
    greedy = context.searches.greedy(name, space, sampling, target, sweeper)
    if are_flows and not space.size:
        # The flows' exact duals sum to this vector; with it the reduced ones do too.
        greedy.start_with(problem.free.astype(float), 0.0)
    return Search(space, greedy)


def output_names(context: BuildContext, group: Group) -> str:
    return ", ".join(context.problem.outputs[k].name for k in group)


def _in_blocks_if_that_pays(context: BuildContext, space: ReducedSpace) -> SearchSpace:
    """Blocks need many parameters that only the loads have, and the freedom to combine points."""
    problem = context.problem
    settings = context.settings
    is_study = not settings.tol or settings.traditional
    if is_study or settings.is_listed or problem.in_loads_alone().sum() < _MANY_LOADS:
        return space
    sampling = partial(context.sampler.primal, strict=False)
    in_operator = problem.depended_on(problem.theta_a)
    return LoadBlocks(space, sampling, settings.training, in_operator, settings.tol)


def output_training(context: BuildContext) -> Array:
    """For a search that goes on to find the worst loads, and so needs few samples of them."""
    settings = context.settings
    is_load = context.problem.in_loads_alone()
    if settings.is_default and settings.validation and is_load.sum() >= _MANY_LOADS:
        return _thinned(settings.training, ~is_load, settings.seed)
    return settings.training


def _dual_training(context: BuildContext, group: Group) -> Array:
    """The training points that differ for this dual problem, which sees none of the loads.

    Without `dual_tol` nothing is claimed of them, and fewer do.
    """
    problem = context.problem
    settings = context.settings
    thetas = [term.theta for k in group for term in problem.outputs[k].terms]
    matters = problem.depended_on([*problem.theta_a, *thetas])
    if matters.all() or problem.coercivity is not None:  # a given bound may use any parameter
        return settings.training
    if settings.is_default and settings.dual_tol is None:
        return _thinned(settings.training, matters, settings.seed)
    return distinct(settings.training, matters)


def _thinned(training: Array, matters: Mask, seed: int) -> Array:
    """As many points as the parameters that matter would get by default, with their corners."""
    points = distinct(training, matters)
    own = points[:, matters]
    is_kept = ((own == own.min(axis=0)) | (own == own.max(axis=0))).all(axis=1)
    others = np.random.default_rng(seed).permutation(np.flatnonzero(~is_kept))
    is_kept[others[: default_count(int(matters.sum()))]] = True
    return np.asarray(points[is_kept])


def _starts_with_constant(context: BuildContext, space: ReducedSpace) -> bool:
    """Where the user's own points set the size, each of them keeps its vector."""
    return space.level is not None and context.settings.limit_reason != EXHAUSTED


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
    return _SLACK_SHARE * min(tol, COARSEST_TOL) if is_costly else 0.0


def _sweeper(context: BuildContext, space: ReducedSpace, unnoticed: float) -> Sweeper:
    """A build for a size is a study of convergence, and gets the paper's greedy."""
    if not context.settings.tol or context.settings.traditional:
        return WholeSweeps()
    dofs = context.problem.layout.global_size

    def affordable() -> float:
        step = _STEP_WORK * dofs * space.system.ranks[-1]
        return max(step, unnoticed) / _sample_work(space.system)

    return LazySweeps(lambda: space.size, affordable)


def _sample_work(system: ReducedSystem) -> float:
    """To form and factorise the reduced matrix, and to sum the residual."""
    n = system.size
    return _WORK_OF_A_SAMPLE + len(system.matrices) * n**2 + n**3 / 6 + system.residual.size
