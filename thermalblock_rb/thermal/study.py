"""The paper's experiment: true errors and both estimates, for a greedy driven by each."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from thermalblock_rb.api.builder import Builder, building
from thermalblock_rb.api.full_problem import Problem
from thermalblock_rb.api.model import Model
from thermalblock_rb.api.planning import plan_run
from thermalblock_rb.arrays import Array, relative
from thermalblock_rb.errors import Error
from thermalblock_rb.offline.linalg.inner import inner
from thermalblock_rb.offline.reductors.settings import Settings
from thermalblock_rb.offline.runtime.progress import Progress
from thermalblock_rb.offline.runtime.signals import Interruption
from thermalblock_rb.online.parameters.training import training_points
from thermalblock_rb.parallel.collective import total
from thermalblock_rb.thermal.block import NAMES, TRAINING

TEST_POINTS = 20
SEED = 2014
PICTURED = dict(zip(NAMES, (0.1, 1.0, 0.4, 1.0), strict=True))

_PANEL = 1024  # dofs at a time, so that no copy of the whole basis is made in extended precision

Solution = NDArray[np.floating]  # refined in extended precision


class Row(NamedTuple):
    """Errors, estimates and bounds are relative, and the largest over the test parameters."""

    greedy: str
    basis_size: int
    error: float
    stable_estimate: float
    traditional_estimate: float
    stable_efficiency_min: float
    stable_efficiency_max: float
    traditional_efficiency_min: float
    traditional_efficiency_max: float
    bound: float
    bound_efficiency_max: float


class Study(NamedTuple):
    rows: list[Row]
    stop_reasons: dict[str, str]
    solution: Array  # the full solution at PICTURED

    def rows_of(self, greedy: str) -> list[Row]:
        return [row for row in self.rows if row.greedy == greedy]


def run_study(problem: Problem, size: int, progress: Progress) -> Study:
    """Build a model with each estimator, and judge it at every size up to `size`. Collective."""
    box = problem.parameters
    points = box.random(TEST_POINTS, SEED)
    plan = plan_run(problem, "auto", size, exact_size=True, extra=2 * TEST_POINTS)
    progress.say(plan.message)
    rows: list[Row] = []
    reasons = {}
    solutions: list[Solution] = []
    with (
        Interruption(problem.comm) as interrupted,
        building(problem, progress, iterative=plan.iterative) as builder,
    ):
        for greedy in ("stable", "traditional"):
            training = training_points(box, TRAINING, 0)
            settings = Settings(
                0.0, size, training, validation=0, traditional=greedy == "traditional"
            )
            model = builder.build(settings, interrupted)
            if interrupted():
                raise Error("the study was interrupted")
            if not solutions:
                with_pictured = np.vstack([points, box.points(PICTURED)])
                *solutions, pictured = _solutions(builder, model, with_pictured, progress)
            with progress.stage("true errors"):
                rows += _rows(greedy, builder, model, points, solutions)
            reasons[greedy] = model.stop_reason
            del model
    return Study(rows, reasons, pictured.astype(float))


def _solutions(builder: Builder, model: Model, points: Array, progress: Progress) -> list[Solution]:
    """The full solutions. Starting from the reduced one saves a step of refinement."""
    basis = model.basis_on()
    solutions = []
    with progress.stage("full solves"), progress.bar("full solves", len(points)) as show:
        for point in points:
            guess = basis.values(model.coefficients_at(model.parameters.named(point)))
            solutions.append(builder.truth.solution(point, guess)[0])
            show(len(solutions), "")
    return solutions


def _rows(
    greedy: str, builder: Builder, model: Model, points: Array, solutions: list[Solution]
) -> list[Row]:
    """One row for each basis size."""
    product = builder.truth.product
    vectors = model.basis_on().vectors
    parameters = model.parameters.named(points)
    norms = np.array([product.norms(u.astype(float)) for u in solutions])
    # With e the error at full size and d the change of the coefficients, the error at a smaller
    # size is e + d V. Expanding its norm cancels nothing, since both parts are small together.
    final = model.coefficients_at(parameters)
    errors = _errors(solutions, final, vectors)
    images = product.matrix @ errors
    squares = total(product.comm, np.vecdot(errors, images))
    overlaps = total(product.comm, inner(images, vectors))

    rows = []
    for size in range(model.size + 1):
        smaller = model.truncate(size)
        d = final - np.pad(smaller.coefficients_at(parameters), ((0, 0), (0, model.size - size)))
        error = np.sqrt(abs(squares + np.vecdot(d, d + 2 * overlaps)))
        estimates = smaller.estimates(parameters)
        stable = np.asarray(estimates.stable)
        traditional = np.asarray(estimates.traditional)
        bound = stable + estimates.allowance
        stable_efficiency = relative(error, stable)
        traditional_efficiency = relative(error, traditional)
        rows.append(
            Row(
                greedy=greedy,
                basis_size=size,
                error=float((error / norms).max()),
                stable_estimate=float((stable / norms).max()),
                traditional_estimate=float((traditional / norms).max()),
                stable_efficiency_min=float(min(stable_efficiency)),
                stable_efficiency_max=float(max(stable_efficiency)),
                traditional_efficiency_min=float(min(traditional_efficiency)),
                traditional_efficiency_max=float(max(traditional_efficiency)),
                bound=float((bound / norms).max()),
                bound_efficiency_max=float(relative(error, bound).max()),
            )
        )
    return rows


def _errors(solutions: list[Solution], coefficients: Array, vectors: Array) -> Array:
    """Full less reduced solutions, taken in extended precision so that no noise is added."""
    errors = np.array(solutions)
    extended = coefficients.astype(np.longdouble)
    for start in range(0, errors.shape[1], _PANEL):
        panel = slice(start, start + _PANEL)
        errors[:, panel] -= extended @ vectors[:, panel].astype(np.longdouble)
    return errors.astype(float)
