"""The reduced space of (A + s M) u = f, which the greedy extends like a steady one."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from thermalblock_rb.arrays import TINY, Array
from thermalblock_rb.offline.assembled.samples import Samples, Snapshots, Sweep
from thermalblock_rb.offline.assembled.terms import Term
from thermalblock_rb.offline.bases.level import Level, has_level
from thermalblock_rb.offline.rounding.bias import Biases
from thermalblock_rb.offline.rounding.images import Accuracy
from thermalblock_rb.offline.runtime.progress import Progress
from thermalblock_rb.offline.space import ReducedSpace
from thermalblock_rb.offline.transient.blocks import leading_errors
from thermalblock_rb.offline.transient.judging.floors import cause_of_floor
from thermalblock_rb.offline.transient.judging.goal import Goal, nodes_for
from thermalblock_rb.offline.transient.judging.point import Bounds, Judge
from thermalblock_rb.offline.transient.judging.record import BLOCK_POINTS, Verdicts
from thermalblock_rb.offline.transient.judging.steps import Misfit
from thermalblock_rb.offline.transient.loads import ShiftedLoads
from thermalblock_rb.offline.transient.lumped import SLIGHT_DISTORTION, LumpedCapacity
from thermalblock_rb.offline.truth.model import Truth
from thermalblock_rb.online.transient.distortion import Distortion
from thermalblock_rb.online.transient.dynamics import Dynamics, Spectra
from thermalblock_rb.parallel.collective import together, total

_CLEAR = 10.0  # a residual of this many times its allowance is worth a solve
_LEAST_RISE = 1e-5  # of the level, which every term of the residual may carry
_GROWTH = (0.02, 0.4)  # the least and the most that a block adds, as a share of the basis,
_PORT_SHARE = 0.5  # or of this share of the inputs and outputs, since most of them need a vector
_ORDER = 6  # the bound is expected to fall at least with this power of the size
_BLOCK_NOISE = 1e-3  # of a block's vector, whose norm is one


class ShiftedSpace:
    """Its samples are parameters; the shift and the load of a snapshot are chosen for each."""

    revisits = True

    def __init__(
        self, truth: Truth, spectra: Spectra, goal: Goal, progress: Progress, biases: Biases
    ) -> None:
        problem = truth.problem
        capacity = problem.capacity
        assert capacity is not None
        self._problem = problem
        self._goal = goal
        self._progress = progress
        terms = [*problem.terms, *capacity.terms]
        adjoints = list(range(len(problem.terms)))
        for q, term in enumerate(problem.terms):
            if not term.is_symmetric:
                adjoints[q] = len(terms)
                terms.append(term.adjoint())

        loads = ShiftedLoads(problem, capacity)
        self._loads = loads
        self.expressions = loads.expressions
        with progress.stage("solver set-up"):
            self._level = Level(truth, terms, loads.arrays.vectors) if has_level(truth) else None
        self._solver = truth.solver.for_terms(terms)
        self.reduced, distortion = self._reduced_space(truth, terms, biases)
        self.basis = self.reduced.basis
        dynamics = Dynamics(
            system=self.reduced.system,
            adjoints=adjoints,
            capacities=loads.capacities,
            thetas=loads.places,
            orders=loads.orders,
            owners=loads.owners,
            has_initial=capacity.initial is not None,
            spectra=spectra,
            times=list(goal.times),
            nodes=nodes_for(goal.working_tol),
            rounding=problem.long_sum_rounding,
            leaders=[[k, k + ahead] for k, ahead in enumerate(problem.leaders) if ahead],
            interpolated_names=problem.interpolated_names,
            distortion=distortion,
        )
        with progress.stage("solver set-up"):
            reaches = truth.nodal_norms.reaches
        self._judge = Judge(problem, loads, goal, self._level, reaches)
        self._verdicts = Verdicts(self.reduced, dynamics, self._judge, goal)

    def _reduced_space(
        self, truth: Truth, terms: list[Term], biases: Biases
    ) -> tuple[ReducedSpace, Distortion | None]:
        """With the distortion of the cells, if that is too large for the space to count it."""
        loads = self._loads
        goal = self._goal
        slack = goal.slack if self._level is None else goal.slack * _LEAST_RISE
        space = partial(
            ReducedSpace,
            truth,
            accuracy=Accuracy(probes=None, slack=slack),
            progress=self._progress,
            solver=self._solver,
            biases=biases,
            capacity=goal.max_size,
            level=self._level,
        )
        if truth.term_norms.distortion <= SLIGHT_DISTORTION:
            return space(loads.arrays), None
        with self._progress.stage("solver set-up"):
            lumped = LumpedCapacity(truth)
        is_rate = np.array(loads.orders) == 1
        is_capacity = np.zeros(len(terms), dtype=bool)
        is_capacity[len(truth.problem.terms) :][: len(loads.capacities)] = True
        reduced = space(lumped.without_distortion(loads.arrays, is_rate), lumped=is_capacity)
        return reduced, lumped.distortion(loads.arrays, is_rate, reduced.lifting_norms)

    @property
    def size(self) -> int:
        return self.reduced.size

    @property
    def grows_in_blocks(self) -> bool:
        return self.size > 0 and self._extent >= self._goal.blocks_from

    @property
    def _extent(self) -> float:
        """What a verdict's cost and a block's size go by."""
        return max(self.size, _PORT_SHARE * len(self._loads.places))

    @property
    def dynamics(self) -> Dynamics:
        return self._verdicts.dynamics

    def extend(self, snapshots: Snapshots) -> bool:
        return self.reduced.extend(snapshots)

    def snapshots(self, sample: Samples) -> Snapshots:
        """Once the basis is large, a block of vectors that serves several points."""
        if self.grows_in_blocks:
            block = self._block()
            if len(block):
                return Snapshots(block, np.full(len(block), _BLOCK_NOISE))
        return Snapshots.one(*self._snapshot(sample))

    def _snapshot(self, sample: Samples) -> tuple[Array, float]:
        """The error of the first steady problem that the point's verdict needs and lacks."""
        verdict = self._verdicts.at(sample)
        needs = verdict.needs.in_range()
        sweep = self.reduced.evaluate(needs, traditional=False)
        is_unsolved = sweep.estimate > _CLEAR * sweep.allowance
        if is_unsolved.any():
            return self.reduced.snapshot(needs.take(int(np.argmax(is_unsolved))))
        return self._remedy(verdict.misfit)

    def _block(self) -> Array:
        """For the worst points that are up to date. Blocks shrink near the tolerance."""
        verdicts = [verdict for verdict in self._verdicts.current() if verdict.demands]
        verdicts = sorted(verdicts, key=lambda verdict: -verdict.estimate)[:BLOCK_POINTS]
        if not verdicts:
            return self.basis.vectors[:0]
        top = verdicts[0].estimate
        demands = []
        for verdict in verdicts:
            weight = (verdict.estimate / top) ** 2
            demands += [own._replace(shares=weight * own.shares) for own in verdict.demands]
        distance = math.log(top) - math.log(max(self._goal.threshold, TINY))
        count = math.ceil(self._extent * np.clip(distance / _ORDER, *_GROWTH))
        count = min(count, self._goal.max_size - self.size)
        with self._progress.stage("snapshots"):
            is_rate = self.dynamics.is_rate
            return leading_errors(self.reduced, self._solver, is_rate, demands, count)

    def _remedy(self, misfit: Misfit) -> tuple[Array, float]:
        """A step of steepest descent for the complex problem, which gains while anything can."""
        reduced = self.reduced
        problem = misfit.problem
        load = problem.theta_f @ reduced.loads.vectors
        stored = reduced.expand(misfit.stored)
        for q in np.flatnonzero(misfit.capacities):
            load += misfit.capacities[q] * (reduced.terms[q].matrix @ stored)
        return reduced.error_of(misfit.coefficients, problem.theta_a, load)

    def cause_of_floor(self, sample: Samples) -> str:
        """The stop reason that names what the allowance at this sample is mostly made of."""
        dynamics = self.dynamics
        errors = self.reduced.interpolation_errors()
        with together(self._problem.comm):
            cause = cause_of_floor(
                self._judge.pencil(dynamics, sample),
                errors,
                lambda changed: self._judge.at(changed, sample).verdict.allowance,
            )
        agreed: str = self._problem.comm.bcast(cause)
        return agreed

    def evaluate(self, samples: Samples, *, traditional: bool = False) -> Sweep:
        """See `Verdicts.sweep`."""
        with self._progress.stage("training sweeps"):
            return self._verdicts.sweep(samples, in_blocks=self.grows_in_blocks)

    def worst_bounds(self, samples: Samples, size: int) -> Bounds:
        """Over all inputs, outputs and samples, with the first `size` vectors."""
        with self._progress.stage("training sweeps"):
            return self._verdicts.worst_bounds(samples, size)

    def has_bounds_at(self, size: int) -> bool:
        return self._verdicts.has_bounds_at(size)

    def first_vectors(self) -> Iterator[tuple[Array, float]]:
        """With these a body at rest stays at rest, and the flows balance. Each with its noise."""
        problem = self._problem
        liftings = self.reduced.liftings
        assert problem.capacity is not None
        noise_of = self.reduced.noise_of
        if self._level is not None and self._level.is_in_norm:
            yield self._level.vector.copy(), noise_of(self._level.vector)
        if any(output.balanced for output in problem.outputs):
            ones = problem.free.astype(float)
            yield ones, noise_of(ones)
        states = [term.vector for term in problem.capacity.initial or [] if not term.leader]
        for state in states:
            ends = problem.boundary_values
            normal = total(problem.comm, ends @ np.vstack([ends, state]).T)
            shares = np.linalg.lstsq(normal[:, :-1], normal[:, -1])[0]
            yield (state - shares @ liftings) * problem.free, noise_of(state)
