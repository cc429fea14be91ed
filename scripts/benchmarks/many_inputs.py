"""A case with many inputs beside pyMOR, at the same true error of its temperatures.

Usage: many_inputs.py CASE [OUTPUT_TOL]. All times are processor time.

pyMOR is tried in two ways. Its weak greedy gives a model with an error estimator, and is stopped
once it is as accurate as ours. A POD of solves at chosen parameters gives one with no bound at all;
its smallest set of solves that is accurate enough counts, which a user could not know.
"""

import itertools
import os
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from mpi4py import MPI

import numpy as np
import scipy.linalg
import scipy.sparse as sparse
from pymor.algorithms.greedy import rb_greedy
from pymor.algorithms.pod import pod
from pymor.algorithms.timestepping import ImplicitEulerTimeStepper
from pymor.core.logger import set_log_levels
from pymor.models.basic import InstationaryModel, StationaryModel
from pymor.models.interface import Model
from pymor.operators.constructions import LincombOperator
from pymor.operators.numpy import NumpyMatrixOperator
from pymor.parameters.functionals import ExpressionParameterFunctional as Formula
from pymor.parameters.functionals import ProjectionParameterFunctional as Component
from pymor.reductors.coercive import CoerciveRBReductor
from pymor.reductors.parabolic import ParabolicRBReductor
from scipy.sparse.linalg import splu

import thermalblock_rb as rb
from thermalblock_rb.arrays import Array
from thermalblock_rb.fem.assembly.terms import assemble
from thermalblock_rb.online.parameters.expression import names_in
from thermalblock_rb.online.parameters.training import distinct

LIMIT = 35  # pyMOR is stopped after this many times our build
TIMES = 40  # at which step responses are compared
# pyMOR's greedy trains on this many samples. In time, each is a trajectory of a few steps, on a
# time scale of its own, and gives several modes.
STEADY_SAMPLES = 400
TRAJECTORIES = 96
STEPS = 20
MODES = 10
SHIFTS_PER_DECADE = (1, 2, 3)  # of the POD's solves


class Matrices:
    """The full problem, with each input scaled to its range and the temperatures as outputs."""

    def __init__(self, problem: rb.Problem) -> None:
        affine = assemble(problem)
        self.affine = affine
        self.box = affine.parameters
        self.reference = affine.operator_coefficients(affine.reference[None])[0]
        self.terms = [w * t.energy.local for w, t in zip(self.reference, affine.terms, strict=True)]
        self.product = sum(self.terms[1:], self.terms[0])
        self.mass = None if affine.capacity is None else affine.capacity.terms[0].energy.local
        temperatures = [output for output in affine.outputs if not output.balanced]
        self.names = [output.name for output in temperatures]
        theta = affine.coefficients(affine.reference[None])[0]
        starts = dict(zip((o.name for o in affine.outputs), affine.output_starts, strict=True))
        self.outputs = np.array([theta[starts[o.name]] * o.terms[0].vector for o in temperatures])
        # The outputs that are no multiple of a load need solves of their own.
        loads = affine.loads / np.linalg.norm(affine.loads, axis=1, keepdims=True)
        cosines = abs(self.outputs @ loads.T).max(axis=1) / np.linalg.norm(self.outputs, axis=1)
        self.duals = self.outputs[~np.isclose(cosines, 1)]
        self.in_operator = np.isin(self.box.names, [*set().union(*map(names_in, affine.theta_a))])

    def corners(self) -> Array:
        """Those of the operator's parameters, with all inputs at their highest."""
        ends = itertools.product(*[(0.0, 1.0) if own else (1.0,) for own in self.in_operator])
        return self.box.from_unit(np.array(list(ends)))

    def samples(self, count: int, seed: int) -> Array:
        """Inputs at random ends of their ranges; the operator at a corner or anywhere, in turn."""
        random = np.random.default_rng(seed)
        unit = random.integers(0, 2, (count, len(self.in_operator))).astype(float)
        unit[1::2, self.in_operator] = random.random((count // 2, self.in_operator.sum()))
        return self.box.from_unit(unit)

    def weights(self, point: Array) -> tuple[Array, Array]:
        """Of the terms and of the loads."""
        theta_a, theta_f, _ = self.affine.split(self.affine.coefficients(point[None])[0])
        return theta_a / self.reference, theta_f

    def operator(self, point: Array) -> sparse.csr_array:
        weights, _ = self.weights(point)
        return sum(w * term for w, term in zip(weights, self.terms, strict=True))

    def swings(self, point: Array) -> Array:
        """[input, load]: how the loads' weights change as each input crosses its range."""
        rows = []
        for p in np.flatnonzero(~self.in_operator):
            ends = np.tile(point, (2, 1))
            ends[:, p] = self.box.ranges[p].low, self.box.ranges[p].high
            rows.append(self.weights(ends[1])[1] - self.weights(ends[0])[1])
        return np.array(rows)


class SteadyError:
    """The largest error of a temperature at some points, against sparse direct solves."""

    def __init__(self, matrices: Matrices) -> None:
        self._matrices = matrices
        self._points = matrices.samples(20, seed=1)
        self._loads = [matrices.weights(p)[1] @ matrices.affine.loads for p in self._points]
        pairs = zip(self._points, self._loads, strict=True)
        solutions = [splu(matrices.operator(p).tocsc()).solve(load) for p, load in pairs]
        self._exact = np.array(solutions) @ matrices.outputs.T

    def of_model(self, model: rb.Model) -> float:
        outputs = model.solve(model.parameters.named(self._points)).outputs
        values = np.transpose([outputs[name] for name in self._matrices.names])
        return float(abs(values - self._exact).max())

    def of_basis(self, basis: Array) -> float:
        matrices = self._matrices
        terms = np.array([basis @ (term @ basis.T) for term in matrices.terms])
        readings = matrices.outputs @ basis.T
        values = [
            readings @ np.linalg.solve(np.tensordot(matrices.weights(p)[0], terms, 1), basis @ load)
            for p, load in zip(self._points, self._loads, strict=True)
        ]
        return float(abs(values - self._exact).max())


class StepError:
    """The largest error of a temperature when all inputs step, each in its worst direction.

    The exact responses come from all eigenvectors of the full problem, at the lowest and the
    highest corner and at one random point.
    """

    def __init__(self, matrices: Matrices, times: tuple[float, float]) -> None:
        self._matrices = matrices
        self._times = np.geomspace(*times, TIMES)
        self._points = np.vstack([matrices.corners()[[0, -1]], matrices.box.random(1, 5)])
        self._inputs = [matrices.swings(point) @ matrices.affine.loads for point in self._points]
        mass = matrices.mass.toarray()
        self._exact = [
            self._responses(matrices.operator(point).toarray(), mass, inputs, matrices.outputs)
            for point, inputs in zip(self._points, self._inputs, strict=True)
        ]

    def of_model(self, model: rb.Model) -> float:
        return self.of_basis(model.basis.vectors)

    def of_basis(self, basis: Array) -> float:
        matrices = self._matrices
        mass = basis @ (matrices.mass @ basis.T)
        worst = 0.0
        for point, inputs, exact in zip(self._points, self._inputs, self._exact, strict=True):
            operator = basis @ (matrices.operator(point) @ basis.T)
            own = self._responses(operator, mass, inputs @ basis.T, matrices.outputs @ basis.T)
            worst = max(worst, float(abs(own - exact).sum(axis=1).max()))
        return worst

    def _responses(self, operator: Array, mass: Array, inputs: Array, outputs: Array) -> Array:
        """[time, input, output]"""
        lags, modes = scipy.linalg.eigh(mass, operator)
        risen = -np.expm1(-self._times[:, None] / lags)
        return (inputs @ modes * risen[:, None]) @ (outputs @ modes).T


class Outcome(NamedTuple):
    seconds: float
    size: int
    error: float


class Stop(Exception):
    pass


def combination(symbol: str, summands: list[NumpyMatrixOperator]) -> LincombOperator:
    count = len(summands)
    return LincombOperator(summands, [Component(symbol, count, q) for q in range(count)])


def by_greedy(
    matrices: Matrices,
    times: tuple[float, float] | None,
    error_of: Callable[[Array], float],
    target: float,
    limit: float,
) -> Outcome:
    """The time of the checks of its error does not count."""
    start = time.process_time()
    operator = combination("a", [NumpyMatrixOperator(term.tocsc()) for term in matrices.terms])
    load = combination("f", [NumpyMatrixOperator(row[:, None]) for row in matrices.affine.loads])
    full: Model
    if times is None:
        full = StationaryModel(operator, load)
        values = [matrices.weights(point) for point in matrices.samples(STEADY_SAMPLES, seed=0)]
        kind = CoerciveRBReductor
        extension = {"method": "gram_schmidt"}
    else:
        mass = NumpyMatrixOperator(matrices.mass.tocsc())
        stepper = ImplicitEulerTimeStepper(STEPS)
        start_state = mass.source.zeros()
        full = InstationaryModel(
            1.0, start_state, operator, load, mass, stepper, products={"l2": mass}
        )
        values = trajectories(matrices, times)
        kind = ParabolicRBReductor
        extension = {"method": "pod", "pod_modes": MODES}
    checking = 0.0
    outcome = Outcome(0.0, 0, np.inf)

    class Watched(kind):
        def reduce(self, dims: None = None) -> Model:
            nonlocal checking, outcome
            reduced = super().reduce(dims)
            now = time.process_time()
            basis = self.bases["RB"].to_numpy().T
            error = error_of(basis) if len(basis) else np.inf
            outcome = Outcome(now - start - checking, len(basis), error)
            checking += time.process_time() - now
            if error <= target or outcome.seconds > limit:
                raise Stop
            return reduced

    reductor = Watched(
        full,
        product=NumpyMatrixOperator(matrices.product.tocsc()),
        coercivity_estimator=Formula("min(a)", {"a": len(matrices.terms)}),
        check_orthonormality=False,
    )
    samples = [full.parameters.parse({"a": a, "f": f}) for a, f in values]
    with suppress(Stop):
        rb_greedy(full, reductor, samples, extension_params=extension)
    return outcome


def trajectories(matrices: Matrices, times: tuple[float, float]) -> list[tuple[Array, Array]]:
    """pyMOR's steps are uniform, so the weights are scaled to let each run have its own length."""
    random = np.random.default_rng(0)
    values = []
    lengths = np.geomspace(times[0] * STEPS / 2, times[1], TRAJECTORIES)
    for point, length in zip(matrices.samples(TRAJECTORIES, seed=0), lengths, strict=True):
        swings = matrices.swings(point)
        signs = random.choice([-1.0, 1.0], len(swings))
        values.append((length * matrices.weights(point)[0], length * signs @ swings))
    return values


def by_pod(
    matrices: Matrices,
    times: tuple[float, float] | None,
    error_of: Callable[[Array], float],
    target: float,
) -> Outcome:
    """All loads and duals are solved for as one block, at each parameter and each shift."""
    corners = matrices.corners()
    everywhere = np.vstack([corners, matrices.affine.reference])
    for points, density in itertools.product([corners[[0, -1]], everywhere], SHIFTS_PER_DECADE):
        start = time.process_time()
        shifts = [0.0]
        if times is not None:
            count = round(density * np.log10(times[1] / times[0])) + 1
            shifts = np.geomspace(1 / times[1], 2 / times[0], count).tolist()
        product = NumpyMatrixOperator(matrices.product.tocsc())
        loads = product.range.from_numpy(np.vstack([matrices.affine.loads, matrices.duals]).T)
        snapshots = product.source.empty()
        for point, shift in itertools.product(distinct(points, matrices.in_operator), shifts):
            matrix = matrices.operator(point)
            if shift:
                matrix = matrix + shift * matrices.mass
            snapshots.append(NumpyMatrixOperator(matrix.tocsc()).apply_inverse(loads))
        snapshots.scal(1 / snapshots.norm(product))
        basis = pod(snapshots, product, orth_tol=np.inf)[0].to_numpy().T
        seconds = time.process_time() - start
        outcome = Outcome(seconds, len(basis), error_of(basis))
        if outcome.error <= target:
            break
    return outcome


def report(label: str, outcome: Outcome, ours: Outcome) -> None:
    ratio = f"{outcome.seconds / ours.seconds:.3g} times ours"
    if outcome.error > ours.error:
        ratio = f"not accurate enough after {ratio}"
    figures = f"{outcome.seconds:.1f} s, {outcome.size} vectors, true error {outcome.error:.1e}"
    print(f"  {label:26}{figures}" + ("" if outcome is ours else f": {ratio}"), flush=True)


def main(case: str, output_tol: str | None = None) -> None:
    set_log_levels({"pymor": "ERROR"})
    problem = rb.load_case(case, MPI.COMM_SELF)
    matrices = Matrices(problem)  # this fills the form cache too
    times = problem.build_defaults.times
    errors = SteadyError(matrices) if times is None else StepError(matrices, times)
    start = time.process_time()
    model = rb.reduce(problem, output_tol=None if output_tol is None else float(output_tol))
    ours = Outcome(time.process_time() - start, model.size, errors.of_model(model))
    report("ours", ours, ours)
    report("pyMOR's POD, no bound", by_pod(matrices, times, errors.of_basis, ours.error), ours)
    greedy = by_greedy(matrices, times, errors.of_basis, ours.error, LIMIT * ours.seconds)
    report("pyMOR's greedy", greedy, ours)


if __name__ == "__main__":
    main(*sys.argv[1:])
