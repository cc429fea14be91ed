"""The offline phase from an assembled problem to the online model."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from thermalblock_rb.arrays import Array
from thermalblock_rb.errors import NotCoerciveError
from thermalblock_rb.offline.anchors import coercivity_bound
from thermalblock_rb.offline.assembled.affine import Loads
from thermalblock_rb.offline.assembled.samples import Samples, shared_out
from thermalblock_rb.offline.duals import couple, dual_loads, plan_outputs, reduce_outputs
from thermalblock_rb.offline.greedy import Greedy, SearchSpace
from thermalblock_rb.offline.level import Level, has_level
from thermalblock_rb.offline.pod import pod_modes
from thermalblock_rb.offline.rounding.images import Accuracy
from thermalblock_rb.offline.runtime.memory import free_addresses, work_vectors
from thermalblock_rb.offline.runtime.progress import Job
from thermalblock_rb.offline.solvers.truth import Truth
from thermalblock_rb.offline.space import ReducedSpace
from thermalblock_rb.offline.stopping import (
    EXHAUSTED,
    INTERRUPTED,
    MAX_SIZE,
    MEMORY_LIMIT,
    TOLERANCE,
)
from thermalblock_rb.online.coercivity import (
    AnchoredMinTheta,
    GivenBound,
    MinTheta,
    SuccessiveConstraints,
    lower_bound,
    no_bound_at,
)
from thermalblock_rb.online.models.interface import ReducedModel
from thermalblock_rb.online.models.solver import SteadySolver
from thermalblock_rb.online.models.steady import SteadyModel
from thermalblock_rb.online.outputs.dual import Dual
from thermalblock_rb.online.parameters.training import corners
from thermalblock_rb.online.provenance import MissedDual, Provenance
from thermalblock_rb.online.system import ReducedSystem
from thermalblock_rb.parallel.collective import anywhere, largest

_PROBES = 96
_CHEAP_DOFS = 20_000  # up to here every solve goes to round-off, whatever the tolerance
_METHODS = {
    MinTheta: "min-theta",
    AnchoredMinTheta: "min-theta",
    SuccessiveConstraints: "successive constraints",
    GivenBound: "given by the user",
}


class Journal(Protocol):
    """Where basis vectors go as they are found, and where a resumed run gets them back."""

    def restored(self, space: str) -> Iterator[Array]: ...

    def record(self, space: str, vector: Array) -> None: ...


@dataclass
class Settings:
    tol: float
    max_size: int
    training: Array
    validation: int = 512
    pod: bool = False
    traditional: bool = False
    dual_tol: float | None = None
    seed: int = 0
    limit_reason: str = MAX_SIZE  # what set `max_size`
    times: tuple[float, float] | None = None


class Reduction:
    def __init__(self, truth: Truth, settings: Settings, job: Job, journal: Journal | None) -> None:
        self._truth, self._problem, self._settings = truth, truth.problem, settings
        self._job, self._progress, self._journal = job, job.progress, journal
        self._random = np.random.default_rng([settings.seed, 1])
        self._validation, box = settings.validation, self._problem.parameters
        ends = corners(box, settings.seed)
        with job.progress.stage("coercivity"):
            self._points = np.vstack([ends, settings.training, box.random(2000, self._random)])
            self._coercivity = coercivity_bound(truth, self._points, job.interrupted)
        # The probes come from the whole box, so a small training set cannot mislead them.
        ends = ends[self._random.permutation(len(ends))[: _PROBES // 2]]
        self._probes = np.vstack([ends, box.random(_PROBES - len(ends), self._random)])

    def run(self, provenance: Provenance) -> tuple[ReducedModel, ReducedSpace]:
        problem, settings = self._problem, self._settings
        loads = Loads(problem.loads, problem.load_magnitudes)
        level = self._level()
        primal = self._space(loads, None, settings.tol, settings.max_size, level)
        self._truth.release_copies()
        greedy = self._search("primal", primal, None, settings.tol, settings.max_size)
        constants = 0
        # Where the user's own points set the size, each of them keeps its vector.
        if level is not None and settings.limit_reason != EXHAUSTED:
            greedy.start_with(level.vector.copy(), primal.noise_of(level.vector))
            constants = 1
        modes: Iterator[Array] = iter(())
        if settings.pod and primal.size <= constants:
            modes = pod_modes(primal, greedy.training, self._job)
        reason = greedy.run("POD" if settings.pod else "greedy", modes)
        del modes
        system, history, count = primal.system, greedy.history, len(greedy.training.points)
        primal.release_residual_space()
        self._check_coercivity(system)

        plan = plan_outputs(problem)
        tol = settings.dual_tol
        if tol is None:  # an output's bound is the product of both residuals
            tol = min(max(settings.tol, history[-1]) ** 0.5, 1e-2)
        duals = []
        for group in plan.groups:
            dual, dual_reason, bound = self._dual(primal, group, tol)
            duals.append(dual)
            if settings.dual_tol and dual_reason != TOLERANCE and not provenance.missed_dual:
                provenance = replace(
                    provenance, missed_dual=self._missed(group, dual_reason, bound)
                )
            is_cut = dual_reason in (INTERRUPTED, MEMORY_LIMIT) and reason != INTERRUPTED
            reason = dual_reason if is_cut else reason
        steady = SteadySolver(
            list(problem.parameters.ranges),
            problem.coefficients.expressions,
            system,
            self._coercivity,
            reduce_outputs(primal, plan),
            duals,
        )
        model = SteadyModel(
            steady=steady,
            stop_reason=settings.limit_reason if reason == MAX_SIZE else reason,
            history=history,
            provenance=self._completed(provenance, count),
        )
        return model, primal

    def _level(self) -> Level | None:
        """None also if the norm of errors cannot tell one level from another."""
        # The traditional estimate has too few digits for a small rise.
        if self._settings.traditional or not has_level(self._truth):
            return None
        with self._progress.stage("solver set-up"):
            level = Level(self._truth, self._problem.terms, self._problem.loads)
        return level if level.is_in_norm else None

    def _completed(self, provenance: Provenance, training_size: int) -> Provenance:
        bound = self._coercivity
        method = _METHODS[type(bound)]
        if isinstance(bound, AnchoredMinTheta) and bound.constraints is not None:
            method, bound = f"{method} and {_METHODS[SuccessiveConstraints]}", bound.constraints
        anchors = 1 if isinstance(bound, MinTheta | GivenBound) else len(bound.values)
        return replace(
            provenance,
            coercivity_method=method,
            coercivity_anchors=anchors,
            training_size=training_size,
        )

    def _missed(self, group: list[int], reason: str, bound: float) -> MissedDual:
        """What a model keeps of a dual basis that has not reached `dual_tol`."""
        return MissedDual(
            outputs=", ".join(self._problem.outputs[k].name for k in group),
            tolerance=float(self._settings.dual_tol or 0.0),
            bound=bound if bound < np.inf else None,
            stop_reason=self._settings.limit_reason if reason == MAX_SIZE else reason,
        )

    def _dual(self, primal: ReducedSpace, group: list[int], tol: float) -> tuple[Dual, str, float]:
        """With the reason why its search has ended, and the bound that it has reached."""
        problem = self._problem
        names = ", ".join(problem.outputs[k].name for k in group)
        balanced = problem.outputs[group[0]].balanced
        size = self._settings.max_size * len(group) + balanced
        space = self._space(dual_loads(problem, group), group, tol, size)
        greedy = self._search(f"dual {names}", space, group, tol, size)
        if balanced and not space.size:
            # The flows' exact duals sum to this vector; with it the reduced ones do too.
            greedy.start_with(problem.free.astype(float), 0.0)
        reason = greedy.run(f"dual ({names})", iter(()))
        with self._progress.stage("reduced basis"):
            return couple(primal, space), reason, greedy.history[-1]

    def _space(
        self,
        loads: Loads,
        group: list[int] | None,
        tol: float,
        size: int,
        level: Level | None = None,
    ) -> ReducedSpace:
        truth = self._truth
        is_costly = truth.iterative or self._problem.layout.global_size > _CHEAP_DOFS
        slack = 1e-2 * min(tol, 1e-2) if is_costly else 0.0
        probes = self._samples(self._probes, group, strict=False)
        return ReducedSpace(
            truth,
            loads,
            Accuracy(probes, slack, None if level is None else level.rises),
            self._progress,
            solver=truth.snapshots if group is None else truth.adjoint_snapshots,
            capacity=size,
            lifted=group is None,
            level=level,
        )

    def _search(
        self, name: str, space: SearchSpace, group: list[int] | None, tol: float, size: int
    ) -> Greedy:
        """The greedy, with the vectors of an earlier run already in its space."""
        settings, journal = self._settings, self._journal
        training = self._samples(settings.training, group, strict=True)

        def draw_fresh() -> Samples | None:
            points = self._problem.parameters.random(self._validation, self._random)
            return self._samples(points, group, strict=False) if len(points) else None

        def record(vector: Array) -> None:
            if journal is not None:
                with self._progress.stage("checkpoints"):
                    journal.record(name, self._problem.to_user(vector))

        greedy = Greedy(
            space=space,
            training=training,
            draw_fresh=draw_fresh,
            tol=tol,
            max_size=size,
            job=self._job,
            on_vector=record,
            has_room=self._has_room,
            traditional=settings.traditional and group is None,
        )
        if journal is not None:
            greedy.replay(map(self._problem.from_user, journal.restored(name)))
        return greedy

    def _has_room(self, size: int) -> bool:
        """Under `ulimit -v` the bases grow by copying, so the largest must fit once more."""
        problem = self._problem
        terms = len(problem.terms) + len(problem.capacity.terms if problem.capacity else [])
        vectors = 1.25 * (size + 2 + len(problem.theta_g)) * (terms + 1) + work_vectors(terms)
        needed = 8 * problem.layout.size * vectors + self._truth.snapshots.pending_bytes()
        return not anywhere(problem.comm, needed > free_addresses())

    def _samples(self, points: Array, group: list[int] | None, *, strict: bool) -> Samples:
        """For the primal problem or, with each output of `group` in turn as the load, its dual."""
        problem = self._problem
        theta = problem.coefficients(points)
        theta_a, theta_f, theta_g = problem.split(theta)
        (coercivity,) = shared_out(
            problem.comm,
            len(points),
            1,
            lambda rows: [lower_bound(self._coercivity, theta[rows], theta_a[rows])],
        )
        known = coercivity > 0
        if not known.all():
            error = no_bound_at(problem.parameters.describe(points[np.argmin(coercivity)]))
            if strict or not known.any():
                raise error
            warnings.warn(f"{error}; queries there will be refused", stacklevel=2)
        if group is None:
            theta_f = theta_f * self._acting(problem.load_magnitudes)
            return Samples(points, theta_a, theta_f, theta_g, coercivity).take(known).in_range()
        columns = [
            problem.output_starts[k] + np.arange(len(problem.outputs[k].terms)) for k in group
        ]
        owner = np.repeat(np.arange(len(group)), [len(part) for part in columns])
        loads = theta[:, np.hstack(columns)] * self._acting(dual_loads(problem, group).magnitudes)
        cases = [
            Samples(
                points,
                theta_a,
                loads * (owner == i),
                theta_g[:, :0],
                coercivity,
            )
            for i in range(len(group))
        ]
        return Samples(
            *map(np.concatenate, zip(*(case.take(known).in_range() for case in cases), strict=True))
        )

    def _acting(self, magnitudes: Array) -> Array:
        """1 for each load that reaches a free dof. The weight of another must not set the scale."""
        problem = self._problem
        return largest(problem.comm, [row[problem.free].any() for row in magnitudes])

    def _check_coercivity(self, system: ReducedSystem) -> None:
        """The reduced matrix's least eigenvalue lies above every valid coercivity bound."""
        if not system.size:
            return
        samples, j = self._samples(self._probes, None, strict=False), system.lifted
        for point, theta, bound in zip(
            samples.points, samples.theta_a, samples.coercivity, strict=True
        ):
            matrix = np.tensordot(theta, system.matrices[:, j:, j:], 1)
            values = np.linalg.eigvalsh(matrix + matrix.T) / 2
            if bound > values[0] + (1e-12 + self._truth.product.rounding) * abs(values).max():
                raise NotCoerciveError(
                    f"the coercivity bound {bound:.6g} is wrong at "
                    f"{self._problem.parameters.describe(point)}: "
                    f"the constant is at most {values[0]:.6g}"
                )
