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
from thermalblock_rb.offline.stopping import INTERRUPTED, MEMORY_LIMIT, TOLERANCE
from thermalblock_rb.online.models.solver import SteadySolver
from thermalblock_rb.online.outputs.dual import Dual
from thermalblock_rb.online.outputs.interface import ReducedOutput
from thermalblock_rb.online.provenance import OutputTarget

_ASCENTS = 3  # from this many of the worst probes, each time that fresh samples are drawn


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
        self._greedy = self._greedy_for(primal, duals)

    @property
    def training_size(self) -> int:
        return len(self._greedy.training.points)

    def run(self) -> str:
        """Returns why it has stopped."""
        given_up = self._spaces.given_up
        while True:
            before = len(given_up)
            reason = self._greedy.run("outputs, over their tolerances", iter(()))
            if reason in (INTERRUPTED, MEMORY_LIMIT):
                return reason
            if reason == TOLERANCE or len(given_up) == before:
                return given_up[0] if given_up else reason

    def targets(self) -> dict[str, OutputTarget]:
        """Each tolerance, with the largest bound on the training set."""
        largest = self._spaces.bounds(self._greedy.training.points).max(axis=1)
        reached = dict(zip(self._names, largest.tolist(), strict=True))
        tols = self._context.settings.output_tols
        return {name: OutputTarget(tolerance=tols[name], bound=reached[name]) for name in tols}

    def _greedy_for(self, primal: Search, duals: Sequence[Search]) -> Greedy:
        context = self._context
        most = sum(search.greedy.max_size for search in (primal, *duals))
        # One more, since only the spaces know which of them is full.
        target = Target(1.0, most + 1, primal.greedy.training.points, context.settings.validation)
        sweeper = LazySweeps(affordable=lambda: 0)
        greedy = context.searches.greedy(
            "outputs", self._spaces, context.sampler.primal, target, sweeper
        )
        draw_random = greedy.draw_fresh

        def draw_fresh() -> Samples | None:
            fresh = draw_random()
            return None if fresh is None else fresh.joined(*self._ascended())

        def has_room(_: int) -> bool:
            return greedy.has_room(primal.space.size)

        # Each space records its own vectors.
        return replace(greedy, draw_fresh=draw_fresh, has_room=has_room, on_vector=lambda _: None)

    def _ascended(self) -> list[Samples]:
        """Points that are likely to be worse than any random one."""
        context = self._context
        probes = context.sampler.primal(context.probes, strict=False).points
        worst = np.argsort(-self._spaces.excess(probes), kind="stable")[:_ASCENTS]
        found = []
        for start in probes[worst]:
            with suppress(NotCoerciveError):  # the model refuses such a point too
                point = ascended(self._spaces.excess, context.problem.parameters, start)
                found.append(context.sampler.primal(point[None], strict=True))
        return found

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
            is_same = old is not None and old.primal is self._primal.system
            if old is not None and is_same and all(map(operator.is_, duals, old.duals)):
                return old
            outputs: list[ReducedOutput]
            if old is not None and is_same:
                outputs = old.outputs
            else:
                outputs = reduce_outputs(self._primal, self._plan)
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
