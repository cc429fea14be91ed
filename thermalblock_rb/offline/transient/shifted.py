"""The reduced space of (A + s M) u = f, which the greedy extends like a steady one."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from thermalblock_rb.arrays import TINY, Array
from thermalblock_rb.offline.assembled.affine import Term
from thermalblock_rb.offline.assembled.samples import Samples, Sweep
from thermalblock_rb.offline.duals import long_sum_rounding
from thermalblock_rb.offline.level import Level, has_level
from thermalblock_rb.offline.rounding.images import Accuracy
from thermalblock_rb.offline.runtime.progress import Progress
from thermalblock_rb.offline.solvers.truth import Truth
from thermalblock_rb.offline.space import ReducedSpace
from thermalblock_rb.offline.transient.floors import cause_of_floor
from thermalblock_rb.offline.transient.loads import ShiftedLoads
from thermalblock_rb.offline.transient.lumped import SLIGHT_DISTORTION, LumpedCapacity
from thermalblock_rb.offline.transient.steps import Misfit, Verdict, judge
from thermalblock_rb.online.transient.distortion import Distortion
from thermalblock_rb.online.transient.dynamics import MAX_NODES, NODE_GAIN, Dynamics, Spectra
from thermalblock_rb.online.transient.modes import Pencil
from thermalblock_rb.parallel.collective import own_share, together, total

_BATCH = 2  # training points that are judged anew at a time
_CLEAR = 10.0  # a residual of this many times its allowance is worth a solve
_LEAST_RISE = 1e-5  # of the level, which every term of the residual may carry
_WEAK = 0.5  # a point will do whose bound is this share of the largest that was last known


class Goal(NamedTuple):
    tol: float
    max_size: int
    times: tuple[float, float]

    @property
    def slack(self) -> float:
        """The relative error of each residual term: sums over the modes add up many of them."""
        return 1e-4 * min(self.tol, 1e-3)

    @property
    def nodes(self) -> int:
        """What they miss must stay well below `tol`."""
        return min(math.ceil(math.log(10 / min(max(self.tol, 1e-16), 1e-3), NODE_GAIN)), MAX_NODES)


class ShiftedSpace:
    """Its samples are parameters; the shift and the load of a snapshot are chosen for each."""

    revisits = True

    def __init__(self, truth: Truth, spectra: Spectra, goal: Goal, progress: Progress) -> None:
        problem, capacity = truth.problem, truth.problem.capacity
        assert capacity is not None
        self._problem, self._goal, self._progress = problem, goal, progress
        terms = [*problem.terms, *capacity.terms]
        adjoints = list(range(len(problem.terms)))
        for q, term in enumerate(problem.terms):
            if not term.is_symmetric:
                adjoints[q] = len(terms)
                terms.append(term.adjoint())

        self._loads = loads = ShiftedLoads(problem, capacity)
        self.expressions = loads.expressions
        with progress.stage("solver set-up"):
            self._level = Level(truth, terms, loads.arrays.vectors) if has_level(truth) else None
        self.reduced, distortion = self._reduced_space(truth, terms)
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
            nodes=goal.nodes,
            rounding=long_sum_rounding(problem),
            leaders=[[k, k + ahead] for k, ahead in enumerate(problem.leaders) if ahead],
            interpolated_names=problem.interpolated_names,
            distortion=distortion,
        )
        self._verdicts: dict[bytes, tuple[int, Verdict]] = {}  # with the size at which it was found

    def _reduced_space(
        self, truth: Truth, terms: list[Term]
    ) -> tuple[ReducedSpace, Distortion | None]:
        """With the distortion of the cells, if that is too large for the space to count it."""
        loads, goal = self._loads, self._goal
        space = partial(
            ReducedSpace,
            truth,
            accuracy=Accuracy(
                None, goal.slack if self._level is None else goal.slack * _LEAST_RISE
            ),
            progress=self._progress,
            solver=truth.solver_for(terms),
            capacity=goal.max_size,
            level=self._level,
        )
        if truth.distortion <= SLIGHT_DISTORTION:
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
    def dynamics(self) -> Dynamics:
        return replace(self._dynamics, system=self.reduced.system)

    def extend(self, vector: Array, noise: float) -> bool:
        return self.reduced.extend(vector, noise)

    def snapshot(self, sample: Samples) -> tuple[Array, float]:
        if self._verdicts[key := sample.points.tobytes()][0] != self.size:
            self._judge(Samples(*(np.array([column]) for column in sample)))
        verdict = self._verdicts[key][1]
        needs = verdict.needs.in_range()
        sweep = self.reduced.evaluate(needs, traditional=False)
        is_unsolved = sweep.estimate > _CLEAR * sweep.allowance
        if is_unsolved.any():
            return self.reduced.snapshot(needs.take(int(np.argmax(is_unsolved))))
        return self._remedy(verdict.misfit)

    def _remedy(self, misfit: Misfit) -> tuple[Array, float]:
        """A step of steepest descent for the complex problem, which gains while anything can."""
        reduced, problem = self.reduced, misfit.problem
        load, stored = problem.theta_f @ reduced.loads.vectors, reduced.expand(misfit.stored)
        for q in np.flatnonzero(misfit.capacities):
            load += misfit.capacities[q] * (reduced.terms[q].matrix @ stored)
        return reduced.error_of(misfit.coefficients, problem.theta_a, load)

    def cause_of_floor(self, sample: Samples) -> str:
        """The stop reason that names what the allowance at this sample is mostly made of."""
        dynamics, errors = self.dynamics, self.reduced.interpolation_errors()
        with together(self._problem.comm):
            cause = cause_of_floor(
                self._pencil(dynamics, sample),
                errors,
                lambda changed: self._verdict(changed, sample).allowance,
            )
        agreed: str = self._problem.comm.bcast(cause)
        return agreed

    def evaluate(self, samples: Samples, *, traditional: bool = False) -> Sweep:
        """Bounds mostly fall, so points are judged anew only until one is nearly the worst.

        A sweep that meets the tolerance, or that is at its floor, has judged them all.
        """
        keys = [point.tobytes() for point in samples.points]
        with self._progress.stage("training sweeps"):
            while True:
                known = [self._verdicts.get(key) for key in keys]
                parts = np.array([entry[1][:2] if entry else (np.inf, 0.0) for entry in known])
                is_old = np.array([not entry or entry[0] != self.size for entry in known])
                bounds = parts.sum(axis=1)
                top = np.argmax(np.where(is_old, -1.0, bounds))
                is_open = bounds.max() > self._goal.tol
                is_useful = bounds[top] > self._goal.tol and parts[top, 0] > parts[top, 1]
                if not is_old[top] and is_useful and bounds[top] >= _WEAK * bounds.max():
                    parts[is_old] *= np.minimum(_WEAK * bounds[top] / (bounds + TINY), 1)[
                        is_old, None
                    ]
                    is_old[:] = False
                if not is_old.any():
                    return Sweep(parts[:, 0], parts[:, 1], np.ones(len(keys)))
                order = np.flatnonzero(is_old)[np.argsort(-bounds[is_old], kind="stable")]
                self._judge(samples.take(order[:_BATCH] if is_open and all(known) else order))

    def worst_bound(self, samples: Samples, size: int) -> float:
        """Over all inputs, outputs and samples, with the first `size` vectors."""
        keys = [point.tobytes() for point in samples.points]
        with self._progress.stage("training sweeps"):
            is_old = [key not in self._verdicts or self._verdicts[key][0] != size for key in keys]
            self._judge(samples.take(np.array(is_old)), size)
        return max(self._verdicts[key][1].worst for key in keys)

    def first_vectors(self) -> Iterator[tuple[Array, float]]:
        """With these a body at rest stays at rest, and the flows balance. Each with its noise."""
        problem, liftings = self._problem, self.reduced.liftings
        assert problem.capacity is not None
        noise_of = self.reduced.noise_of
        if self._level is not None and self._level.is_in_norm:
            yield self._level.vector.copy(), noise_of(self._level.vector)
        if any(output.balanced for output in problem.outputs):
            ones = problem.free.astype(float)
            yield ones, noise_of(ones)
        for state in (term.vector for term in problem.capacity.initial or [] if not term.leader):
            ends = problem.boundary_values
            normal = total(problem.comm, ends @ np.vstack([ends, state]).T)
            shares = np.linalg.lstsq(normal[:, :-1], normal[:, -1])[0]
            yield (state - shares @ liftings) * problem.free, noise_of(state)

    def _judge(self, samples: Samples, size: int | None = None) -> None:
        comm = self._problem.comm
        dynamics = self.dynamics if size in (None, self.size) else self.dynamics.truncate(size or 0)
        first, last = own_share(comm, len(samples.points))
        with together(comm):
            own = [self._verdict(dynamics, samples.take(k)) for k in range(first, last)]
        verdicts = [verdict for part in comm.allgather(own) for verdict in part]
        for point, verdict in zip(samples.points, verdicts, strict=True):
            self._verdicts[point.tobytes()] = dynamics.system.size, verdict

    def _verdict(self, dynamics: Dynamics, sample: Samples) -> Verdict:
        loads, point = self._loads, sample.points
        ports = loads.inputs(dynamics, point), loads.outputs(dynamics, point)
        return judge(self._pencil(dynamics, sample), sample, ports, self._goal.tol, self._level)

    def _pencil(self, dynamics: Dynamics, sample: Samples) -> Pencil:
        theta = self._loads.coefficients(sample.points[None])[0]
        return Pencil(dynamics, theta, float(sample.coercivity))
