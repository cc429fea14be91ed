"""Derivatives of a reduced output with respect to the coefficients theta, by adjoints."""

import numpy as np

from thermalblock_rb.arrays import Array
from thermalblock_rb.online.galerkin import AffineMatrix
from thermalblock_rb.online.outputs import Dual, ReducedOutput, State
from thermalblock_rb.online.quadratic import QuadraticOutput
from thermalblock_rb.online.system import ReducedSystem


def output_sensitivity(
    output: ReducedOutput | QuadraticOutput, primal: ReducedSystem, duals: list[Dual], state: State
) -> Array:
    """d s / d theta for each query, of the corrected output exactly as the model reports it."""
    theta_a, c, j = state.theta_a, state.c, primal.lifted
    a = theta_a.shape[1]
    f = a + state.theta_f.shape[1]
    result = np.zeros_like(state.theta)
    if isinstance(output, QuadraticOutput):
        result[:, output.terms] = np.vecdot(images := output.images(c), c[:, None])
        by_c = 2 * np.einsum("bp,bpi->bi", state.theta[:, output.terms], images)
    else:
        result[:, output.terms] = c @ output.vectors.T + output.offsets
        by_c = state.theta[:, output.terms] @ output.vectors

    if isinstance(output, ReducedOutput) and output.dual is not None:
        dual = duals[output.dual]
        _, z = output.dual_solution(dual, theta_a, state.theta)
        y = _adjoint(dual.system, theta_a, dual.primal_residual(theta_a, state.theta_f, c))
        coupled = np.tensordot(z, dual.matrices, (1, 2))  # [query, i, q]
        by_c -= np.einsum("biq,bq->bi", coupled, theta_a)
        result[:, :a] -= np.einsum("biq,bi->bq", coupled, c)
        result[:, :a] -= np.einsum("bqj,bj->bq", np.tensordot(y, dual.system.matrices, (1, 1)), z)
        result[:, a:f] += z @ dual.loads.T
        result[:, output.terms] += y @ dual.system.loads[output.dual_terms].T

    p = _adjoint(primal, theta_a, by_c[:, j:])
    tested = np.tensordot(p, primal.matrices[:, j:], (1, 1))  # [query, q, i]
    result[:, :a] -= np.einsum("bqi,bi->bq", tested, c)
    result[:, a:f] += p @ primal.loads[:, j:].T
    result[:, f : f + j] += by_c[:, :j] - np.einsum("bqi,bq->bi", tested[:, :, :j], theta_a)
    return result


def _adjoint(system: ReducedSystem, theta_a: Array, load: Array) -> Array:
    j = system.lifted
    transposed = system.matrices[:, j:, j:].transpose(0, 2, 1)
    return AffineMatrix(transposed, symmetric=system.symmetric).solve(theta_a, load)
