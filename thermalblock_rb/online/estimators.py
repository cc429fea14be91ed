"""The dual norm of the residual, in the paper's two ways (its section 4).

Row k of `expansions` holds the Riesz representative eta_k in an orthonormal basis. `alpha` is one
query, or one in each row.
"""

import numpy as np

from thermalblock_rb.arrays import Array, PerQuery, dot, outer


def residual_weights(theta_a: Array, theta_f: Array, c: Array) -> Array:
    """The alpha_k of equation (7), up to their common sign."""
    return np.concatenate((-theta_f, outer(c, theta_a)), axis=-1)


def stable_estimate(expansions: Array, alpha: Array) -> PerQuery:
    """Equation (10): the terms cancel before anything is squared."""
    residual = alpha.dot(expansions)
    return dot(residual, residual) ** 0.5


def traditional_estimate(expansions: Array, alpha: Array) -> PerQuery:
    """Equation (8): they cancel in the square, which rounding can even make negative."""
    gram = expansions @ expansions.T
    square: PerQuery = np.abs(dot(alpha.dot(gram), alpha))
    return square**0.5
