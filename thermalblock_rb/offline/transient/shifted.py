"""The reduced space of (A + s M) u = f, which the greedy extends like a steady one."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from thermalblock_rb.arrays import TINY, Array, Mask
from thermalblock_rb.offline.assembled.samples import Samples, Snapshots, Sweep
from thermalblock_rb.offline.assembled.terms import Term
from thermalblock_rb.offline.bases.level import Level, has_level
from thermalblock_rb.offline.rounding.bias import Biases
from thermalblock_rb.offline.rounding.images import Accuracy
from thermalblock_rb.offline.runtime.progress import Progress
from thermalblock_rb.offline.space import ReducedSpace
from thermalblock_rb.offline.transient.analysis import Analysis
from thermalblock_rb.offline.transient.blocks import leading_errors
from thermalblock_rb.offline.transient.floors import cause_of_floor
from thermalblock_rb.offline.transient.loads import ShiftedLoads
from thermalblock_rb.offline.transient.lumped import SLIGHT_DISTORTION, LumpedCapacity
from thermalblock_rb.offline.transient.peaks import relative_standing
from thermalblock_rb.offline.transient.steps import Criterion, Misfit, Verdict, judge
from thermalblock_rb.offline.transient.swings import absolute_standing, output_sizes, swings_at
from thermalblock_rb.offline.truth.model import Truth
from thermalblock_rb.online.transient.distortion import Distortion
from thermalblock_rb.online.transient.dynamics import MAX_NODES, NODE_GAIN, Dynamics, Spectra
from thermalblock_rb.online.transient.modes import Pencil
from thermalblock_rb.parallel.collective import own_share, together, total

_BATCH = 2  # training points that are judged anew at a time
_CLEAR = 10.0  # a residual of this many times its allowance is worth a solve
_LEAST_RISE = 1e-5  # of the level, which every term of the residual may carry
_WEAK = 0.5  # a point will do whose bound is this share of the largest that was last known
# The Riesz solves and the Gauss rule are chosen for the tolerance, taken to lie between these.
_FINEST_TOL = 1e-16
_COARSEST_TOL = 1e-3
_SLACK_SHARE = 1e-4  # of that, for each residual term: sums over the modes add up many of them
_QUADRATURE_MARGIN = 10  # what the Gauss rule misses stays this many times below it
# From this size on, a verdict costs more than several vectors, and so gives a block of them.
_BLOCKS_FROM = 32
_RELATIVE_BLOCKS_FROM = 64  # relative bounds differ widely, and single vectors suit them longer
_BLOCK_POINTS = 4  # the most training points that are judged for one block
_RIVAL = 0.3  # those whose bounds are expected to be at least this share of the largest
_GROWTH = (0.04, 0.25)  # the least and the most that a block adds, as a share of the basis
_ORDER = 7  # the bound is expected to fall with this power of the size
_SHARED_FALL = 0.7  # a bound that was not judged has fallen by this power of what the worst has
_BLOCK_NOISE = 1e-3  # of a block's vector, whose norm is one


class Goal(NamedTuple):
    """What a transient basis is built for."""

    tol: float  # on the relative bounds; infinite if there is none
    working_tol: float  # the relative bound that the solves and the Gauss rule must allow
    output_tols: Array  # infinite for an output that has none
    max_size: int
    times: tuple[float, float]

    @property
    def is_absolute(self) -> bool:
        """If so, the search measures each bound over its tolerance. Else it is the relative one."""
        return bool(np.isfinite(self.output_tols).any())

    @property
    def threshold(self) -> float:
        """What that measure must reach."""
        return 1.0 if self.is_absolute else self.tol

    @property
    def blocks_from(self) -> int:
        return _BLOCKS_FROM if self.is_absolute else _RELATIVE_BLOCKS_FROM

    @property
    def slack(self) -> float:
        """The relative error of each residual term."""
        return _SLACK_SHARE * min(self.working_tol, _COARSEST_TOL)


class Bounds(NamedTuple):
    """The largest bounds at one point, or at several."""

    measure: float  # see `Goal`
    relative: float
    outputs: Array  # in their own units, if any has a tolerance


class _Judged(NamedTuple):
    size: int  # of the basis at the time
    verdict: Verdict
    bounds: Bounds
    nodes: int  # of the Gauss rule that the tolerances need there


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
        self._dynamics = Dynamics(
            system=self.reduced.system,
            adjoints=adjoints,
            capacities=loads.capacities,
            thetas=loads.places,
            orders=loads.orders,
            owners=loads.owners,
            has_initial=capacity.initial is not None,
            spectra=spectra,
            times=list(goal.times),
            nodes=_nodes_for(goal.working_tol),
            rounding=problem.long_sum_rounding,
            leaders=[[k, k + ahead] for k, ahead in enumerate(problem.leaders) if ahead],
            interpolated_names=problem.interpolated_names,
            distortion=distortion,
        )
        self._judged: dict[bytes, _Judged] = {}  # by the bytes of the point
        self._worst_at: dict[int, float] = {}  # for each size, the largest measure that was found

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
        return self.size >= self._goal.blocks_from

    @property
    def dynamics(self) -> Dynamics:
        return replace(self._dynamics, system=self.reduced.system)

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
        if not self._is_judged(sample.points, self.size):
            self._judge(sample.repeated(1), self.size)
        verdict = self._judged[sample.points.tobytes()].verdict
        needs = verdict.needs.in_range()
        sweep = self.reduced.evaluate(needs, traditional=False)
        is_unsolved = sweep.estimate > _CLEAR * sweep.allowance
        if is_unsolved.any():
            return self.reduced.snapshot(needs.take(int(np.argmax(is_unsolved))))
        return self._remedy(verdict.misfit)

    def _block(self) -> Array:
        """For the worst points that are up to date. Blocks shrink near the tolerance."""
        verdicts = [own.verdict for own in self._judged.values() if own.size == self.size]
        verdicts = [verdict for verdict in verdicts if verdict.demands]
        verdicts = sorted(verdicts, key=lambda verdict: -verdict.estimate)[:_BLOCK_POINTS]
        if not verdicts:
            return self.basis.vectors[:0]
        top = verdicts[0].estimate
        demands = []
        for verdict in verdicts:
            weight = (verdict.estimate / top) ** 2
            demands += [own._replace(shares=weight * own.shares) for own in verdict.demands]
        distance = math.log(top) - math.log(max(self._goal.threshold, TINY))
        count = math.ceil(self.size * np.clip(distance / _ORDER, *_GROWTH))
        count = min(count, self._goal.max_size - self.size)
        with self._progress.stage("snapshots"):
            is_rate = self._dynamics.is_rate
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
                self._pencil(dynamics, sample),
                errors,
                lambda changed: self._verdict(changed, sample).verdict.allowance,
            )
        agreed: str = self._problem.comm.bcast(cause)
        return agreed

    def evaluate(self, samples: Samples, *, traditional: bool = False) -> Sweep:
        """Bounds mostly fall, so points are judged anew only until one is nearly the worst.

        A sweep that meets the tolerance, or that is at its floor, has judged them all.
        """
        with self._progress.stage("training sweeps"):
            return self._sweep(samples)

    def _sweep(self, samples: Samples) -> Sweep:
        tol = self._goal.threshold
        keys = [point.tobytes() for point in samples.points]
        in_blocks = self.grows_in_blocks
        while True:
            known = [self._judged.get(key) for key in keys]
            parts = np.array([_last_parts(judged) for judged in known])
            is_old = np.array([judged is None or judged.size != self.size for judged in known])
            bounds = parts.sum(axis=1)
            top = np.argmax(np.where(is_old, -1.0, bounds))
            is_useful = bounds[top] > tol and parts[top, 0] > parts[top, 1]
            if not is_old[top] and is_useful and (in_blocks or bounds[top] >= _WEAK * bounds.max()):
                # Lower the old bounds, so that the greedy takes a point that is up to date.
                factors = np.minimum(_WEAK * bounds[top] / (bounds + TINY), 1)
                parts[is_old] *= factors[is_old, None]
                is_old[:] = False
            if not is_old.any():
                return Sweep(parts[:, 0], parts[:, 1], np.ones(len(keys)))
            is_unknown = np.array([judged is None for judged in known])
            expected = self._expected(known, bounds, is_unknown) if in_blocks else bounds
            order = np.flatnonzero(is_old)[np.argsort(-expected[is_old], kind="stable")]
            if in_blocks and not is_unknown.any():
                order = order[:_BLOCK_POINTS]
                if bounds[order[0]] > tol:
                    order = order[expected[order] >= _RIVAL * expected[order[0]]]
            elif bounds.max() > tol and not is_unknown.any():
                order = order[:_BATCH]
            self._judge(samples.take(order), self.size)

    def _expected(self, known: list[_Judged | None], bounds: Array, is_unknown: Mask) -> Array:
        """The order of the bounds now. They fall a little less than the worst one has since."""
        then = [1.0 if judged is None else self._worst_at[judged.size] for judged in known]
        scales = np.clip(then, TINY, 1 / TINY) ** _SHARED_FALL
        return np.where(is_unknown, np.inf, bounds / scales)

    def worst_bounds(self, samples: Samples, size: int) -> Bounds:
        """Over all inputs, outputs and samples, with the first `size` vectors."""
        with self._progress.stage("training sweeps"):
            while True:
                is_old = np.array([not self._is_judged(point, size) for point in samples.points])
                if not is_old.any():
                    break
                self._judge(samples.take(is_old), size)
        found = [self._judged[point.tobytes()].bounds for point in samples.points]
        return Bounds(
            max(own.measure for own in found),
            max(own.relative for own in found),
            np.array([own.outputs for own in found]).max(axis=0),
        )

    def was_judged_at(self, size: int) -> bool:
        return size in self._worst_at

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

    def _is_judged(self, point: Array, size: int) -> bool:
        judged = self._judged.get(point.tobytes())
        return judged is not None and judged.size == size

    def _judge(self, samples: Samples, size: int) -> None:
        """Find the verdicts with the first `size` vectors. The ranks share the work."""
        comm = self._problem.comm
        dynamics = self.dynamics if size == self.size else self.dynamics.truncate(size)
        first, last = own_share(comm, len(samples.points))
        with together(comm):
            own = [self._verdict(dynamics, samples.take(k)) for k in range(first, last)]
        found = [judged for part in comm.allgather(own) for judged in part]
        nodes = max(judged.nodes for judged in found)
        if nodes > dynamics.nodes:  # other verdicts of this size are out of date
            self._dynamics = replace(self._dynamics, nodes=nodes)
            self._judged = {key: old for key, old in self._judged.items() if old.size != size}
            self._judge(samples, size)
            return
        for point, judged in zip(samples.points, found, strict=True):
            self._judged[point.tobytes()] = judged
            self._worst_at[size] = max(self._worst_at.get(size, 0.0), judged.verdict.worst)

    def _verdict(self, dynamics: Dynamics, sample: Samples) -> _Judged:
        goal = self._goal
        loads = self._loads
        point = sample.points
        all_inputs = loads.inputs(dynamics, point)
        inputs = loads.acting(all_inputs)
        probes = loads.outputs(dynamics, point)
        ports = [inputs, probes]
        swings = None
        if goal.is_absolute:
            swings = swings_at(self._problem, dynamics, all_inputs, loads.extremes(dynamics, point))
            ports += [swings.inputs, swings.probes]
        analysis = Analysis(self._pencil(dynamics, sample), np.vstack(ports))
        relative = relative_standing(analysis, inputs, probes, self._level)
        criteria = [Criterion(relative, 1.0)]
        outputs = np.zeros(0)
        nodes = dynamics.nodes
        if swings is not None:
            absolute = absolute_standing(analysis, swings)
            criteria = [Criterion(absolute, goal.output_tols)]
            if 0 < goal.tol < math.inf:
                criteria.append(Criterion(relative, goal.tol))
            outputs = absolute.totals(absolute.whole)
            excess = (output_sizes(absolute, swings) / goal.output_tols).max()
            nodes = _nodes_for(1 / max(excess, 1.0))
        verdict = judge(analysis, sample, criteria, goal.threshold)
        bounds = Bounds(verdict.worst, float(relative.totals(relative.whole).max()), outputs)
        return _Judged(dynamics.system.size, verdict, bounds, nodes)

    def _pencil(self, dynamics: Dynamics, sample: Samples) -> Pencil:
        theta = self._loads.coefficients(sample.points[None])[0]
        return Pencil(dynamics, theta, float(sample.coercivity))


def _nodes_for(tol: float) -> int:
    """The number of Gauss nodes on each piece of the contour, for a relative tolerance."""
    tol = min(max(tol, _FINEST_TOL), _COARSEST_TOL)
    return min(math.ceil(math.log(_QUADRATURE_MARGIN / tol, NODE_GAIN)), MAX_NODES)


def _last_parts(judged: _Judged | None) -> tuple[float, float]:
    """The estimate and the allowance that were last found for a point."""
    if judged is None:
        return np.inf, 0.0
    return judged.verdict.estimate, judged.verdict.allowance
