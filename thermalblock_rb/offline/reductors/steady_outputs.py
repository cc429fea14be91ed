"""Extending the spaces of a steady build until each output's bound meets its tolerance."""

import math
import operator
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from thermalblock_rb.arrays import Array
from thermalblock_rb.errors import NotCoerciveError
from thermalblock_rb.offline.assembled.samples import Samples
from thermalblock_rb.offline.outputs.duals import Group, OutputPlan, reduce_outputs
from thermalblock_rb.offline.reductors.context import BuildContext
from thermalblock_rb.offline.reductors.searches import Target
from thermalblock_rb.offline.reductors.steady_spaces import Search, output_training
from thermalblock_rb.offline.search.ascent import ascended
from thermalblock_rb.offline.search.greedy import RATIO, Greedy
from thermalblock_rb.offline.search.output_spaces import Factor, OutputSpaces
from thermalblock_rb.offline.search.sweeps import LazySweeps
from thermalblock_rb.offline.search.worst_loads import with_worst_loads
from thermalblock_rb.offline.space import ReducedSpace
from thermalblock_rb.offline.stopping import CUT_SHORT, TOLERANCE
from thermalblock_rb.online.models.solver import SteadySolver
from thermalblock_rb.online.outputs.dual import Dual
from thermalblock_rb.online.parameters.training import distinct
from thermalblock_rb.online.provenance import OutputTarget

_ASCENTS = 6  # that start together
_AT_AN_END = 0.4  # the chance of each coordinate, since the worst points lie on faces and edges


class OutputSearch:
    """One greedy over the primal space and the dual ones, which must have their residuals yet."""

    def __init__(
        self, context: BuildContext, primal: Search, plan: OutputPlan, duals: Sequence[Search]
    ) -> None:
        self._context = context
        settings = context.settings
        self._names = [output.name for output in context.problem.outputs]
        tols = np.array([settings.output_tols.get(name, math.inf) for name in self._names])
        of_primal = Factor(primal.greedy, partial(context.sampler.primal, strict=True))
        factors = [[of_primal] for _ in self._names]
        for group, dual in zip(plan.groups, duals, strict=True):
            for place, k in enumerate(group):
                factors[k].append(Factor(dual.greedy, partial(self._dual_sample, group, place)))
        bounds = _BoundsSoFar(context, primal.space, plan, [dual.space for dual in duals])
        self._spaces = OutputSpaces(
            context.truth.comm, tols, factors, bounds.solver, context.job.progress
        )
        self._primal = primal
        self._random = np.random.default_rng([settings.seed, 2])
        self._most = sum(search.greedy.max_size for search in (primal, *duals))
        self._greedy = self._greedy_on(output_training(context))

    @property
    def training_size(self) -> int:
        return len(self._greedy.training.points)

    def run(self) -> str:
        """Returns why it has stopped."""
        while True:
            reason = self._run(self._greedy, "vectors of all bases")
            if reason in CUT_SHORT or not self._context.settings.validation:
                return reason
            state = self._spaces.state()
            own_reason = self._follow_worst_points()
            if own_reason in CUT_SHORT:
                return own_reason
            # Further vectors can raise a bound a little, so the training set must then pass again.
            if own_reason != TOLERANCE or self._spaces.state() == state:
                return own_reason if reason == TOLERANCE else reason

    def _follow_worst_points(self) -> str:
        """Train on them until no more are found. They move with each vector."""
        while len(points := self._worst_points()):
            state = self._spaces.state()
            greedy = replace(self._greedy_on(points), draw_fresh=lambda: None)
            reason = self._run(greedy, "the same, for the worst loads")
            if reason in CUT_SHORT or self._spaces.state() == state:
                return reason
        return TOLERANCE

    def targets(self) -> dict[str, OutputTarget]:
        """Each tolerance, with the largest bound on the training set and the last fresh samples."""
        self._greedy.complete_history()
        reached = dict(zip(self._names, self._spaces.largest_seen.tolist(), strict=True))
        tols = self._context.settings.output_tols
        return {name: OutputTarget(tolerance=tols[name], bound=reached[name]) for name in tols}

    def _run(self, greedy: Greedy, label: str) -> str:
        given_up = self._spaces.given_up
        while True:
            before = len(given_up)
            reason = greedy.run(label, iter(()))
            if reason in CUT_SHORT:
                return reason
            if reason == TOLERANCE or len(given_up) == before:
                return given_up[0] if given_up else reason

    def _greedy_on(self, points: Array) -> Greedy:
        context = self._context
        # One more vector than all spaces hold, since only they know which of them is full.
        target = Target(1.0, self._most + 1, points, context.settings.validation)
        sweeper = LazySweeps(self._spaces.state, affordable=lambda: 0)
        greedy = context.searches.greedy(
            "outputs", self._spaces, context.sampler.primal, target, sweeper
        )

        def has_room(_: int) -> bool:
            return greedy.has_room(self._primal.space.size + 1)

        # Each space records its own vectors.
        return replace(greedy, has_room=has_room, on_vector=lambda _: None, measure=RATIO)

    def _worst_points(self) -> Array:
        """Points that miss a tolerance: fresh operators, each with its worst loads.

        The worst of them then climb towards a corner.
        """
        context = self._context
        problem = context.problem
        shape = (math.ceil(context.settings.validation / 2), len(problem.parameters.names))
        unit = self._random.random(shape)
        unit = np.where(self._random.random(shape) < _AT_AN_END, unit.round(), unit)
        is_load = problem.in_loads_alone()
        points = distinct(np.vstack([context.probes, problem.parameters.from_unit(unit)]), ~is_load)
        points = context.sampler.primal(points, strict=False).points
        with context.job.progress.stage("training sweeps"):
            points = with_worst_loads(problem, self._primal.space.system, points, is_load)
        points = context.sampler.primal(points, strict=False).points
        excess = self._spaces.excess(points)
        starts = points[np.argsort(-excess, kind="stable")[:_ASCENTS]]
        with suppress(NotCoerciveError):  # the model refuses such a point too
            starts = ascended(self._spaces.excess, problem.parameters, starts, held=is_load)
        return distinct(np.vstack([points[excess > 1], starts[self._spaces.excess(starts) > 1]]))

    def _dual_sample(self, group: Group, place: int, point: Array) -> Samples:
        return self._context.sampler.dual(group, point, strict=True).take(slice(place, place + 1))


class _BoundsSoFar:
    """A solver whose bounds are the final model's. Its values lack the duals' corrections."""

    def __init__(
        self,
        context: BuildContext,
        primal: ReducedSpace,
        plan: OutputPlan,
        duals: list[ReducedSpace],
    ) -> None:
        self._context = context
        self._primal = primal
        self._plan = plan
        self._duals = duals
        self._solver: SteadySolver | None = None

    def solver(self) -> SteadySolver:
        """Only the parts whose spaces have grown are made again."""
        problem = self._context.problem
        old = self._solver
        with self._context.job.progress.stage("reduced basis"):
            duals = [self._dual(k) for k in range(len(self._duals))]
            if old is None or old.primal is not self._primal.system:
                outputs = reduce_outputs(self._primal, self._plan)
            elif all(map(operator.is_, duals, old.duals)):
                return old
            else:
                outputs = old.outputs
            self._solver = SteadySolver(
                list(problem.parameters.ranges),
                problem.coefficients.expressions,
                self._primal.system,
                self._context.coercivity,
                outputs,
                duals,
            )
        return self._solver

    def _dual(self, k: int) -> Dual:
        space = self._duals[k]
        width = self._primal.system.width
        old = None if self._solver is None else self._solver.duals[k]
        if old is None or old.system is not space.system:
            magnitudes = space.project_magnitudes(self._primal.loads.magnitudes)
        elif len(old.matrices) == width:
            return old
        else:
            magnitudes = old.load_magnitudes
        matrices = np.zeros((width, len(space.terms), space.size))
        return Dual(space.system, matrices, np.zeros_like(magnitudes), magnitudes)
