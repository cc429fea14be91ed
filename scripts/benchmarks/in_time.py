"""The transient heat sink beside pyMOR's parabolic reductor, at the same true output error.

Usage: in_time.py CASE. Both models and the full problem take the same 10,000 implicit Euler steps
of a pulsed power, so the error is that of the reduction alone. pyMOR trains on steps in the power,
with far fewer time steps than that, and its greedy is stopped once it is as accurate as ours.
"""

import os
import sys
import time
import tracemalloc
from contextlib import suppress

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from mpi4py import MPI

import numpy as np
import scipy.linalg
import scipy.signal
from ours import seconds
from pymor.algorithms.greedy import rb_greedy
from pymor.algorithms.timestepping import ImplicitEulerTimeStepper
from pymor.core.logger import set_log_levels
from pymor.models.basic import InstationaryModel
from pymor.operators.constructions import LincombOperator
from pymor.operators.numpy import NumpyMatrixOperator
from pymor.parameters.functionals import ExpressionParameterFunctional as Formula
from pymor.parameters.functionals import ProjectionParameterFunctional as Component
from pymor.reductors.parabolic import ParabolicRBReductor
from scipy.sparse.linalg import splu

import thermalblock_rb as rb
from thermalblock_rb.fem.assembly.terms import assemble
from thermalblock_rb.online.parameters.expression import names_in
from thermalblock_rb.online.parameters.training import corners, training_points

STEPS = 10_000
STEP = 0.01
POWER = 1.0 * (np.arange(STEPS) % 2000 < 800)
SET_UPS = [(100, 5), (1000, 5)]  # pyMOR's time steps in training, and modes for each
MAX_VECTORS = 150


class Matrices:
    """The rise above the air's temperature, for one watt."""

    def __init__(self, problem):
        affine = assemble(problem)
        self.affine = affine
        self.box = affine.parameters
        self.reference = affine.operator_coefficients(affine.reference[None])[0]
        self.terms = [w * t.energy.local for w, t in zip(self.reference, affine.terms, strict=True)]
        (self.mass,) = (term.energy.local for term in affine.capacity.terms)
        (p,) = (p for p, theta in enumerate(affine.theta_f) if "power" in names_in(theta))
        watt = self.box.points(self.box.named(affine.reference) | {"power": 1.0})
        self.load = affine.split(affine.coefficients(watt[None])[0])[1][p] * affine.loads[p]
        self.outputs = np.array([sum(t.vector for t in o.terms) for o in affine.outputs])

    def weights(self, points):
        return self.affine.operator_coefficients(points) / self.reference

    def operator(self, point):
        return sum(
            w * term for w, term in zip(self.weights(point[None])[0], self.terms, strict=True)
        )

    def full(self, point):
        solve = splu((self.mass + STEP * self.operator(point)).tocsc()).solve
        u = np.zeros(len(self.load))
        rows = []
        for power in POWER:
            u = solve(self.mass @ u + STEP * power * self.load)
            rows.append(self.outputs @ u)
        return np.transpose(rows)

    def error(self, basis, points, exact):
        """The largest over outputs, times and points, relative to each output's largest value."""
        worst = 0.0
        for point, truth in zip(points, exact, strict=True):
            pencil = (basis @ (matrix @ basis.T) for matrix in (self.operator(point), self.mass))
            rates, modes = scipy.linalg.eigh(*pencil)
            lags = [scipy.signal.lfilter([STEP], [1 + STEP * rate, -1], POWER) for rate in rates]
            reduced = self.outputs @ basis.T @ modes * (modes.T @ basis @ self.load) @ lags
            worst = max(worst, (abs(reduced - truth).max(axis=1) / abs(truth).max(axis=1)).max())
        return worst


class Stop(Exception):
    pass


def peer(matrices, training, steps, modes, error_of, target, limit):
    """Seconds until its error is at most `target`, that error, and the reductor."""
    start = time.perf_counter()
    terms = [NumpyMatrixOperator(term.tocsc()) for term in matrices.terms]
    operator = LincombOperator(terms, [Component("a", len(terms), q) for q in range(len(terms))])
    mass = NumpyMatrixOperator(matrices.mass.tocsc())
    full = InstationaryModel(
        STEPS * STEP,
        mass.source.zeros(),
        operator,
        NumpyMatrixOperator(matrices.load[:, None]),
        mass,
        ImplicitEulerTimeStepper(steps),
        output_functional=NumpyMatrixOperator(matrices.outputs),
        products={"l2": mass},
    )
    options = {
        "product": NumpyMatrixOperator(sum(matrices.terms).tocsc()),
        "coercivity_estimator": Formula("min(a)", {"a": len(terms)}),
        "check_orthonormality": False,
    }
    found = {"checking": 0.0, "error": np.inf}

    class Watched(ParabolicRBReductor):
        def reduce(self, dims=None):
            rom = super().reduce(dims)
            now = time.perf_counter()
            found["seconds"] = now - start - found["checking"]
            size = len(self.bases["RB"])
            if size:
                found["error"] = error_of(self.bases["RB"].to_numpy().T)
            found["checking"] += time.perf_counter() - now
            if found["error"] <= target or size >= MAX_VECTORS or found["seconds"] > limit:
                raise Stop
            return rom

    reductor = Watched(full, **options)
    samples = [full.parameters.parse({"a": row}) for row in matrices.weights(training)]
    with suppress(Stop):
        rb_greedy(full, reductor, samples, extension_params={"method": "pod", "pod_modes": modes})
    fine = full.with_(time_stepper=ImplicitEulerTimeStepper(STEPS))
    return found, ParabolicRBReductor(fine, reductor.bases["RB"], **options), samples[0]


def main(case):
    set_log_levels({"pymor": "ERROR"})
    problem = rb.load_case(case, MPI.COMM_SELF)
    matrices = Matrices(problem)
    box = problem.parameters
    times = (STEP, STEPS * STEP)
    model = rb.reduce(problem, tol=1e-3, times=times)
    build = seconds(lambda: rb.reduce(problem, tol=1e-3, times=times), 3)
    points = box.random(4, 5)
    exact = [matrices.full(point) for point in points]
    target = matrices.error(model.basis.vectors, points, exact)
    print(f"transient, {model.info()['dofs']:,} dofs:")
    print(f"  ours: {build:.1f} s, {model.size} vectors, true output error {target:.1e}")

    # Ours trains on these corners and as many Sobol points.
    training = np.vstack([corners(box, 0)[1::2], training_points(box, rb.Sobol(32), 0)])
    best = None
    limit = 100 * build
    for steps, modes in SET_UPS:
        found, reductor, mu = peer(
            matrices,
            training,
            steps,
            modes,
            lambda v: matrices.error(v, points, exact),
            target,
            limit,
        )
        remark = " (stopped short)" if found["error"] > target else ""
        print(
            f"  pyMOR with {steps} steps and {modes} mode(s) of each: {found['seconds']:.1f} s, "
            f"{len(reductor.bases['RB'])} vectors, error {found['error']:.1e}{remark}"
        )
        if found["error"] <= target and found["seconds"] < limit:
            best = reductor
            limit = found["seconds"]
    print(f"  build: {'' if best else 'more than '}{limit / build:.1f} times faster")

    def run(count):
        t = STEP * np.arange(count)
        power = np.resize(POWER, count)
        return lambda: model.simulate(t, box.named(points[0]) | {"power": power})

    rom = (best or reductor).reduce()
    ours = seconds(run(STEPS), 9)
    theirs = seconds(lambda: rom.compute(output=True, output_error_estimate=True, mu=mu))
    print(
        f"  {STEPS:,} steps with bounds: {1e3 * ours:.0f} ms against {1e3 * theirs:.0f} ms, ",
        end="",
    )
    print(f"{theirs / ours:.1f} times faster")
    for count in (10**4, 10**5, 10**6):
        spent = seconds(run(count), 3)
        work = run(count)
        tracemalloc.start()
        work()
        print(
            f"  {count:9,} steps: {spent:.3f} s, {tracemalloc.get_traced_memory()[1] / 1e6:.1f} MB"
        )
        tracemalloc.stop()


if __name__ == "__main__":
    main(sys.argv[1])
