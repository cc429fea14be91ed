"""The reduced space of (A + s M) u = f, which the greedy extends like a steady one."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from thermalblock_rb.arrays import TINY, UNIT, Array, relative
from thermalblock_rb.offline.assembled.affine import Loads
from thermalblock_rb.offline.assembled.samples import Samples, Sweep
from thermalblock_rb.offline.duals import long_sum_rounding
from thermalblock_rb.offline.linalg.collective import own_share, together, total
from thermalblock_rb.offline.rounding.images import LOAD_ROUNDING, Accuracy
from thermalblock_rb.offline.runtime.progress import Progress
from thermalblock_rb.offline.solvers.truth import Truth
from thermalblock_rb.offline.space import ReducedSpace
from thermalblock_rb.offline.transient.steps import Verdict, judge
from thermalblock_rb.online.parameters.coefficients import Coefficients
from thermalblock_rb.online.parameters.expression import Expression, names_in, times
from thermalblock_rb.online.transient.dynamics import INPUT, MAX_NODES, NODE_GAIN, Dynamics, Spectra
from thermalblock_rb.online.transient.modes import Pencil

_BATCH = 2  # training points that are judged anew at a time
_CLEAR = 10.0  # a residual of this many times its allowance is worth a solve
_SERIES_VALUES = 8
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


class _Load(NamedTuple):
    place: int
    order: int
    owner: int
    vector: Array
    magnitude: Array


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

        self.expressions = list(problem.coefficients.expressions)
        capacities = [self._place(theta) for theta in capacity.theta]
        loads = list(self._loads())
        shape = len(loads), len(problem.free)
        self.reduced = ReducedSpace(
            truth,
            Loads(*(np.reshape([load[k] for load in loads], shape) for k in (3, 4))),
            Accuracy(None, goal.slack),
            progress,
            solver=truth.solver_for(terms),
            capacity=goal.max_size,
        )
        self.basis = self.reduced.basis
        self._dynamics = Dynamics(
            system=self.reduced.system,
            adjoints=adjoints,
            capacities=capacities,
            thetas=[load.place for load in loads],
            orders=[load.order for load in loads],
            owners=[load.owner for load in loads],
            has_initial=capacity.initial is not None,
            spectra=spectra,
            times=list(goal.times),
            nodes=goal.nodes,
            rounding=long_sum_rounding(problem),
            leaders=[[k, k + ahead] for k, ahead in enumerate(problem.leaders) if ahead],
            interpolated_names=problem.interpolated_names,
        )
        self._coefficients = Coefficients(self.expressions, problem.parameters)
        self._verdicts: dict[bytes, tuple[int, Verdict]] = {}  # with the size at which it was found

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
        needs = self._verdicts[key][1].needs.in_range()
        sweep = self.reduced.evaluate(needs, traditional=False)
        # The first that is clearly not solved yet, or else the one that comes nearest.
        clearness = np.minimum(relative(sweep.estimate, sweep.allowance), _CLEAR)
        return self.reduced.snapshot(needs.take(int(np.argmax(clearness))))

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
        if any(output.balanced for output in problem.outputs):
            yield problem.free.astype(float), 0.0
        for state in (term.vector for term in problem.capacity.initial or [] if not term.leader):
            ends = problem.boundary_values
            normal = total(problem.comm, ends @ np.vstack([ends, state]).T)
            shares = np.linalg.lstsq(normal[:, :-1], normal[:, -1])[0]
            noise = 64 * UNIT * float(self.reduced.truth.product.roughness(state))
            yield (state - shares @ liftings) * problem.free, noise

    def _judge(self, samples: Samples, size: int | None = None) -> None:
        comm, count = self._problem.comm, len(self._problem.outputs)
        dynamics = self.dynamics if size in (None, self.size) else self.dynamics.truncate(size or 0)
        first, last = own_share(comm, len(samples.points))
        theta, own = self._coefficients(samples.points), []
        with together(comm):
            for k in range(first, last):
                pencil = Pencil(dynamics, theta[k], float(samples.coercivity[k]))
                ports = (
                    self._inputs(dynamics, samples.points[k]),
                    dynamics.output_ports(theta[k], count),
                )
                own.append(judge(pencil, samples.take(k), *ports, self._goal.tol))
        verdicts = [verdict for part in comm.allgather(own) for verdict in part]
        for point, verdict in zip(samples.points, verdicts, strict=True):
            self._verdicts[point.tobytes()] = dynamics.system.size, verdict

    def _inputs(self, dynamics: Dynamics, point: Array) -> Array:
        """A port for each term that a series can change, and one for all the others."""
        fixed, capacity = dynamics.fixed_names(self.expressions), self._problem.capacity
        assert capacity is not None
        box, count = self._problem.parameters, len(self._problem.theta_f)
        # A bundle's common factor may vanish at the point, but not for all values of a series.
        others = box.random(_SERIES_VALUES * bool(dynamics.leaders), 0)
        others = np.where(np.isin(box.names, list(fixed)), point, others)
        theta, *_ = rows = self._coefficients(np.vstack([point, others]))
        rest, ports, groups = dynamics.input_ports(theta[None])[0], [], []
        places = [*dynamics.thetas, *dynamics.liftings]
        for leader, own in dynamics.bundles().items():
            weights = dynamics.bundle_port(own, rows)[0][own].tolist()
            groups.append((own, self.expressions[places[leader]], weights))
        for k, term in enumerate(capacity.initial or []):
            members = count + k * len(capacity.terms) + np.arange(len(capacity.terms))
            groups.append((members.tolist(), term.theta, theta[dynamics.capacities].tolist()))
        for own_places, expression, weights in groups:
            if names_in(expression) - fixed:
                ports.append(np.zeros(len(rest)))
                ports[-1][own_places], rest[own_places] = weights, 0.0
        return np.array([*ports, rest])

    def _place(self, theta: Expression) -> int:
        self.expressions.append(theta)
        return len(self.expressions) - 1

    def _loads(self) -> Iterator[_Load]:
        problem, capacity = self._problem, self._problem.capacity
        assert capacity is not None
        for p, pair in enumerate(zip(problem.loads, problem.load_magnitudes, strict=True)):
            yield _Load(len(problem.terms) + p, 0, INPUT, *pair)
        for state in capacity.initial or []:
            full = problem.layout.with_ghosts(state.magnitude)
            for theta, term in zip(capacity.theta, capacity.terms, strict=True):
                magnitude = abs(term.matrix.local) @ full + term.summands * state.magnitude
                magnitude *= max(problem.distortion / 16, 1.0)
                sizes = abs(state.vector) / LOAD_ROUNDING + state.magnitude
                magnitude += term.missed(sizes)
                place = self._place(times(theta, state.theta))
                yield _Load(place, 1, INPUT, term.matrix @ state.vector, magnitude)
        for k, output in enumerate(problem.outputs):
            for place, part in enumerate(output.terms, problem.output_starts[k]):
                yield _Load(place, 0, k, part.vector, part.magnitude)
        for k, output in enumerate(problem.outputs):
            for part in output.stored:
                yield _Load(self._place(part.theta), 1, k, part.vector, part.magnitude)
