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
from thermalblock_rb.offline.reductors.steady_spaces import Search
from thermalblock_rb.offline.search.ascent import ascended
from thermalblock_rb.offline.search.greedy import Greedy
from thermalblock_rb.offline.search.output_spaces import Factor, OutputSpaces
from thermalblock_rb.offline.search.sweeps import LazySweeps
from thermalblock_rb.offline.space import ReducedSpace
from thermalblock_rb.offline.stopping import CUT_SHORT, TOLERANCE
from thermalblock_rb.online.models.solver import SteadySolver
from thermalblock_rb.online.outputs.dual import Dual
from thermalblock_rb.online.parameters.training import distinct
from thermalblock_rb.online.provenance import OutputTarget

_ASCENTS = 6  # that start together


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
        self._most = sum(search.greedy.max_size for search in (primal, *duals))
        self._greedy = self._greedy_on(primal.greedy.training.points)

    @property
    def training_size(self) -> int:
        return len(self._greedy.training.points)

    def run(self) -> str:
        """Returns why it has stopped."""
        while True:
            reason = self._run(self._greedy)
            state = self._spaces.state()
            if reason in CUT_SHORT or not self._context.settings.validation:
                return reason
            # The worst corners move with each vector. Following them needs no whole sweeps.
            while len(corners := self._worst_corners()):
                before = self._spaces.state()
                own_reason = self._run(replace(self._greedy_on(corners), draw_fresh=lambda: None))
                if own_reason in CUT_SHORT:
                    return own_reason
                if self._spaces.state() == before:
                    return own_reason if reason == TOLERANCE else reason
            if self._spaces.state() == state:
                return reason

    def targets(self) -> dict[str, OutputTarget]:
        """Each tolerance, with the largest bound on the training set and the last fresh samples."""
        self._greedy.complete_history()
        reached = dict(zip(self._names, self._spaces.largest_seen.tolist(), strict=True))
        tols = self._context.settings.output_tols
        return {name: OutputTarget(tolerance=tols[name], bound=reached[name]) for name in tols}

    def _run(self, greedy: Greedy) -> str:
        given_up = self._spaces.given_up
        while True:
            before = len(given_up)
            reason = greedy.run("outputs, over their tolerances", iter(()))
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
        return replace(greedy, has_room=has_room, on_vector=lambda _: None)

    def _worst_corners(self) -> Array:
        """Points that miss a tolerance, found by an ascent from the worst of some probes."""
        context = self._context
        excess = self._spaces.excess
        points = context.sampler.primal(context.probes, strict=False).points
        points = points[np.argsort(-excess(points), kind="stable")[:_ASCENTS]]
        with suppress(NotCoerciveError):  # the model refuses such a point too
            points = distinct(ascended(excess, context.problem.parameters, points))
        return points[excess(points) > 1]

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
