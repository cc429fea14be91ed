"""The uniform part of a scalar solution, such as the 293 K that a rise in kelvin starts from."""

import numpy as np

from thermalblock_rb.arrays import TINY, UNIT, Array
from thermalblock_rb.offline.assembled.samples import Samples
from thermalblock_rb.offline.assembled.terms import Term
from thermalblock_rb.offline.linalg.matrix import Matrix
from thermalblock_rb.offline.rounding.bias import VANISHING_SUM
from thermalblock_rb.offline.truth.model import Truth
from thermalblock_rb.parallel.collective import anywhere, total

# An estimate within this many times its allowance is as low as rounding lets it be.
RESOLVED = 4.0
# A rise is a difference of larger numbers, so it counts as at least this share of the solution.
_LEAST_RISE = 1e-6


class Level:
    """Makes a search independent of the zero of the temperature scale (docs/theory/mathematics.md).

    Once `vector` is in the basis, adding a constant to all given temperatures adds it to the
    reduced solution, and changes no residual. It adds it to the level too, so that a tolerance
    on the rise above the level asks for the same in any scale. No bound rests on any of this.

    Args:
        truth: The problem, for which `has_level` holds.
        terms: The terms of the operator.
        loads: The terms of the load, as rows.
    """

    def __init__(self, truth: Truth, terms: list[Term], loads: Array) -> None:
        problem = truth.problem
        product = truth.product
        self._comm = truth.comm
        ones = problem.from_user(np.ones(len(problem.free)))

        # 1 = lifting + vector, where the vector is zero on the Dirichlet dofs and the two are
        # orthogonal, as the basis and the liftings of the given values are.
        self._image = _without_rounding(truth.product_form.matrix, ones) * problem.free
        self.is_in_norm = anywhere(self._comm, self._image)
        self.vector = ones.copy()
        if anywhere(self._comm, ~problem.free):
            self.vector[:] = 0.0
            image = self._image[None].copy()
            product.represent(image, UNIT * product.dual_ceiling(image), self.vector[None])
        liftings = np.vstack([truth.liftings, ones - self.vector])
        images = (truth.product_form.matrix @ liftings.astype(np.longdouble)).astype(float)
        self._lifting_products = total(self._comm, images @ liftings.T)
        self._coordinates = np.zeros(0)  # of the vector in the basis

        uniform = np.array([_without_rounding(term.matrix, ones * problem.free) for term in terms])
        tests = uniform * product.inverse_diagonal
        self._of_uniform = total(self._comm, tests @ uniform.T)
        self._of_loads = total(self._comm, tests @ loads.T)
        values = problem.boundary_values
        self._of_values = total(self._comm, [tests @ (term.matrix @ values).T for term in terms])
        self.in_loads = total(self._comm, loads @ ones)  # each load applied to the constant 1

    def note_basis_vector(self, vector: Array) -> None:
        """Follow the basis as it grows. Collective."""
        self._coordinates = np.append(self._coordinates, total(self._comm, self._image @ vector))

    def at(self, theta_a: Array, theta_f: Array, theta_g: Array) -> Array:
        """For rows of coefficients: the uniform value that best meets the equation of each dof.

        That is about the mean of the ambient and the fixed temperatures. A source far from them
        does not move it, however much it heats the body.
        """
        weights = theta_a / (abs(theta_a).max(axis=1, keepdims=True) + TINY)
        supplied = np.vecdot(weights @ self._of_loads, theta_f)
        for theta, products in zip(theta_a.T, self._of_values, strict=True):
            supplied -= theta * np.vecdot(weights @ products, theta_g)
        needed = np.vecdot(weights @ self._of_uniform, theta_a)
        return np.asarray(np.divide(supplied, needed, out=0 * needed, where=needed > 0))

    def rises(self, samples: Samples, c: Array, norms: Array) -> Array:
        """The result of `above`, with each sample's own level."""
        return self.above(self.at(samples.theta_a, samples.theta_f, samples.theta_g), c, norms)

    def above(self, levels: Array, c: Array, norms: Array) -> Array:
        """The norm of each reduced solution less its level, but at most its own norm.

        Args:
            levels: One for each solution, or one for all.
            c: The solutions' coefficients, in rows.
            norms: The solutions' own norms.
        """
        lifted = len(self._lifting_products) - 1
        levels = np.broadcast_to(levels, len(c))[:, None]
        of_liftings = np.hstack([c[:, :lifted], -levels])
        of_basis = c[:, lifted:] - levels * self._coordinates[: c.shape[1] - lifted]
        squares = abs(np.vecdot(of_liftings @ self._lifting_products, of_liftings))
        squares += np.vecdot(of_basis, of_basis)
        return np.asarray(np.clip(np.sqrt(squares), _LEAST_RISE * norms, norms))


def has_level(truth: Truth) -> bool:
    """Whether the solution is scalar, and is not held at zero, which would be its level."""
    problem = truth.problem
    is_held_at_zero = not problem.theta_g and anywhere(truth.comm, ~problem.free)
    return problem.is_scalar and not is_held_at_zero


def _without_rounding(matrix: Matrix, vector: Array) -> Array:
    """The product with a uniform vector, where rows that should sum to zero do."""
    image = (matrix @ vector.astype(np.longdouble)).astype(float)
    sizes = matrix.row_sums * abs(vector).max(initial=0.0)
    return np.where(abs(image) > VANISHING_SUM * sizes, image, 0.0)
