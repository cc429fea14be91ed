"""Derivatives of a reduced output with respect to the coefficients theta, by adjoints."""

import numpy as np

from thermalblock_rb.arrays import Array
from thermalblock_rb.online.galerkin import AffineMatrix
from thermalblock_rb.online.outputs.interface import ReducedOutput, State, Systems
from thermalblock_rb.online.system import ReducedSystem


def total_derivative(output: ReducedOutput, systems: Systems, state: State) -> Array:
    """d s / d theta for each query, where the reduced solution follows theta.

    With the adjoint p from A^T p = ds/dc, it is the partial derivative plus p . (df - dA c). A
    lifting's coefficient is an entry of c too, so it also acts on s directly.
    """
    primal = systems.primal
    lifted = primal.lifted
    operators, loads, liftings = primal.coefficient_slices()
    result, by_solution = output.sensitivity(systems, state)

    adjoint = solve_adjoint(primal, state.theta_a, by_solution[:, lifted:])
    tested = np.tensordot(adjoint, primal.matrices[:, lifted:], (1, 1))  # [query, q, i]
    through_operator = np.einsum("bqi,bq->bi", tested[:, :, :lifted], state.theta_a)
    result[:, operators] -= np.einsum("bqi,bi->bq", tested, state.c)
    result[:, loads] += adjoint @ primal.loads[:, lifted:].T
    result[:, liftings] += by_solution[:, :lifted] - through_operator
    return result


def solve_adjoint(system: ReducedSystem, theta_a: Array, load: Array) -> Array:
    """Solve with the transpose of the system's matrix on its basis, for each row."""
    lifted = system.lifted
    transposed = system.matrices[:, lifted:, lifted:].transpose(0, 2, 1)
    return AffineMatrix(transposed, symmetric=system.symmetric).solve(theta_a, load)
