"""pyMOR's greedy with its stable estimator, on the matrices that thermalblock-rb reduces.

Usage: peer.py {scipy|mumps} PROBLEM SIZE. Prints one line of JSON; `offline` is the time from
the start of the process to the end of the greedy.
"""

import json
import sys
import time
from typing import NamedTuple

import cases
import numpy as np
import psutil
import scipy.sparse as sparse
from pymor.algorithms.greedy import rb_greedy
from pymor.core.logger import set_log_levels
from pymor.models.basic import StationaryModel
from pymor.operators.constructions import LincombOperator, VectorOperator
from pymor.operators.interface import Operator
from pymor.operators.numpy import NumpyMatrixOperator
from pymor.parameters.base import Mu
from pymor.parameters.functionals import ExpressionParameterFunctional as Formula
from pymor.parameters.functionals import ProjectionParameterFunctional as Component
from pymor.reductors.coercive import CoerciveRBReductor
from pymor.solvers.interface import Solver

from thermalblock_rb.arrays import Array, Mask
from thermalblock_rb.fem.assembly.terms import assemble
from thermalblock_rb.fem.real_types import Space
from thermalblock_rb.offline.runtime.memory import peak
from thermalblock_rb.online.parameters.training import training_points


class Backend(NamedTuple):
    """The matrices and loads as pyMOR's operators."""

    operators: list[Operator]
    loads: list[Operator]
    solver: Solver | None


def with_scipy(matrices: list[sparse.csr_array], loads: Array, free: Mask) -> Backend:
    operators = [NumpyMatrixOperator(m[free][:, free].tocsc()) for m in matrices]
    return Backend(operators, [NumpyMatrixOperator(load[free, None]) for load in loads], None)


def with_mumps(matrices: list[sparse.csr_array], loads: Array, free: Mask, space: Space) -> Backend:
    from petsc4py import PETSc
    from pymor.bindings import fenicsx

    # The same orderings as thermalblock-rb gives MUMPS.
    PETSc.Options()["mat_mumps_icntl_7"] = 2 if space.mesh.topology.dim < 3 else 5

    class Cholesky(fenicsx.FenicsxLinearSolver):
        def _create_solver(self) -> PETSc.KSP:
            ksp = super()._create_solver()
            ksp.getPC().setType("cholesky")
            ksp.getPC().setFactorSolverType("mumps")
            return ksp

    operators = []
    vectors = []
    for matrix in matrices:
        m = sparse.csr_array(matrix + sparse.diags_array(1.0 * ~free))
        mat = PETSc.Mat().createAIJ(m.shape, csr=(m.indptr, m.indices, m.data))
        operators.append(
            fenicsx.FenicsxMatrixOperator(mat, space, space, Cholesky(space.mesh.comm))
        )
    for load in loads:
        vector = fenicsx.FenicsxVectorSpace(space).make_array(
            [PETSc.Vec().createWithArray(load * free)]
        )
        vectors.append(VectorOperator(vector))
    return Backend(operators, vectors, Cholesky(space.mesh.comm))


def main(backend: str, name: str, size: str) -> None:
    set_log_levels({"pymor": "ERROR"})
    problem, training, basis = cases.make(name, size)
    affine = assemble(problem)
    # Scaled so that the terms sum to the inner product, and min(a) bounds the coercivity.
    reference = affine.operator_coefficients(affine.reference[None])[0]
    terms = [float(w) * term.energy.local for w, term in zip(reference, affine.terms, strict=True)]
    parts = ([*terms, sum(terms[1:], terms[0])], affine.loads, affine.free)
    (*operators, product), loads, solver = (
        with_scipy(*parts) if backend == "scipy" else with_mumps(*parts, problem.space)
    )

    def combination(symbol: str, summands: list[Operator], **options: Solver | None) -> Operator:
        weights = [Component(symbol, len(summands), q) for q in range(len(summands))]
        return LincombOperator(summands, weights, **options)

    fixed_load = affine.theta_f == [1.0]
    load = loads[0] if fixed_load else combination("f", loads)
    full = StationaryModel(combination("a", operators, solver=solver), load)

    def parameters(points: Array) -> list[Mu]:
        theta_a, theta_f, _ = affine.split(affine.coefficients(points))
        rows = zip(theta_a / reference, theta_f, strict=True)
        return [
            full.parameters.parse({"a": a} if fixed_load else {"a": a, "f": f}) for a, f in rows
        ]

    samples = parameters(training_points(affine.parameters, training, 0))
    queries = parameters(affine.parameters.random(500, 1))
    del terms, parts
    bound = Formula("min(a)", {"a": len(operators)})
    reductor = CoerciveRBReductor(
        full, product=product, coercivity_estimator=bound, check_orthonormality=False
    )
    reduced = rb_greedy(full, reductor, samples, max_extensions=basis)["rom"]
    offline = time.time() - psutil.Process().create_time()

    times = []
    for _ in range(5):
        start = time.perf_counter()
        for mu in queries:
            reduced.compute(solution=True, solution_error_estimate=True, mu=mu)
        times.append((time.perf_counter() - start) / len(queries))
    size_reached = len(reductor.bases["RB"])
    print(
        json.dumps(
            {"offline": offline, "query": np.median(times), "memory": peak(), "basis": size_reached}
        )
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
