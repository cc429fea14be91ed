"""The reduced solutions and residuals of many loads that share their operator."""

from typing import NamedTuple

import numpy as np

from thermalblock_rb.arrays import Array
from thermalblock_rb.online.estimators import residual_weights
from thermalblock_rb.online.galerkin import Factorisation
from thermalblock_rb.online.system import ReducedSystem

CLEAR = 100.0  # a residual of this many times its allowance can be formed in double precision


class Solved(NamedTuple):
    """One row for each load."""

    solutions: Array  # in the trial vectors
    residuals: Array  # in the residual's orthonormal basis
    allowances: Array


def at_one_operator(system: ReducedSystem, theta: Array, loads: Array, liftings: Array) -> Solved:
    """For the operator's coefficients `theta`, and rows of those of the loads and the liftings."""
    j = system.lifted
    first = len(system.loads)
    matrix = np.tensordot(theta, system.matrices, 1)
    sides = loads @ system.loads[:, j:] - liftings @ matrix[j:, :j].T
    factors = Factorisation(matrix[j:, j:], symmetric=system.symmetric)
    solutions = np.hstack([liftings, factors.solve(sides)])

    images = theta @ system.residual[first:].reshape(system.width, len(theta), system.ranks[-1])
    residuals = loads @ system.residual[:first] - solutions @ images
    alpha = residual_weights(np.tile(theta, (len(loads), 1)), loads, solutions)
    return Solved(solutions, residuals, np.asarray(system.allowance(alpha)))
