"""The inner product X as a matrix: the user's, or the energy at the reference point."""

import math
from functools import cached_property

import numpy as np

from thermalblock_rb.arrays import UNIT, Array
from thermalblock_rb.errors import InputError
from thermalblock_rb.offline.assembled.affine import AffineProblem, Vectors
from thermalblock_rb.offline.assembled.terms import Term
from thermalblock_rb.offline.linalg.matrix import Matrix, combine
from thermalblock_rb.offline.linalg.product import SINGULAR, singular_product
from thermalblock_rb.offline.solvers.spectrum import Spectrum, indefiniteness
from thermalblock_rb.offline.truth.semidefiniteness import Semidefiniteness
from thermalblock_rb.parallel.collective import anywhere, largest, total

# For writing the user's product as a sum of the operator's terms:
_RANK_CUTOFF = 1e-12  # of the normal equations' singular values
_NO_WEIGHT = 1e-10  # a weight below this share of the largest is zero
_WEIGHT_DIGITS = 11  # the usual weights are short decimals, which the normal equations blur
_SAME_ROW = 16 * UNIT  # the sum must match each row to this share of its magnitude


class ProductForm:
    """X on all dofs.

    Attributes:
        weights: Numbers with X = sum_q weights_q sym(A_q), if there are any.
    """

    def __init__(self, problem: AffineProblem) -> None:
        self._problem = problem
        self.weights: Array | None
        if problem.product is None:
            self.weights = problem.energy_weights()
        elif problem.product.is_symmetric:
            self.weights = _as_combination(problem.product, problem.terms)
        else:
            raise InputError("the inner product `product` is not symmetric")

    @cached_property
    def matrix(self) -> Matrix:
        problem = self._problem
        if problem.product is not None:
            return problem.product.symmetric_part
        assert self.weights is not None
        return combine(self.weights, [term.symmetric_part for term in problem.terms])

    def release_matrix(self) -> None:
        """Free `matrix` until it is asked for again."""
        vars(self).pop("matrix", None)

    def norm(self, vector: Vectors) -> float:
        """Of a vector in the user's units, on all dofs: a wrong Dirichlet value must count."""
        comm = self._problem.comm
        vector = self._problem.from_user(vector)
        unit = float(largest(comm, abs(vector).max(initial=0.0))) or 1.0
        scaled = (vector / unit).astype(float)
        return unit * math.sqrt(abs(total(comm, scaled @ (self.matrix @ scaled))))

    def definite_part(self, terms: Semidefiniteness, *, iterative: bool) -> Matrix:
        """X on the free dofs. Raises NotCoerciveError if that is plainly not positive definite."""
        problem = self._problem
        free = problem.free
        matrix = self.matrix.restricted(free)
        if not anywhere(problem.comm, free):
            raise InputError("every dof has a Dirichlet condition: there is nothing to solve for")
        modes = problem.low_energy_modes * free
        energy = total(problem.comm, np.vecdot(modes, matrix @ modes))
        size = total(problem.comm, (modes * modes) @ matrix.row_sums)
        if (
            anywhere(problem.comm, free & (matrix.local.diagonal() <= 0))
            or np.any(energy < SINGULAR * size)
            or not self._is_semidefinite(matrix, terms, iterative=iterative)
        ):
            raise singular_product()
        return matrix

    def _is_semidefinite(self, matrix: Matrix, terms: Semidefiniteness, *, iterative: bool) -> bool:
        problem = self._problem
        if self.weights is None:
            assert problem.product is not None
            return indefiniteness(problem.product, 1.0, problem.dimension) is not None
        if problem.coercivity is not None and iterative:
            return True  # the user vouches for it, and spares a factorisation
        signs = enumerate(np.sign(self.weights))
        if all(terms.shift(q, sign) is not None for q, sign in signs if sign):
            return True
        return Spectrum([matrix], problem.free, problem.dimension).is_definite([1.0])


def _as_combination(product: Term, terms: list[Term]) -> Array | None:
    """Weights with product = sum_q weights_q sym(A_q) up to rounding, if there are any."""
    comm = product.matrix.layout.comm
    matrices = [term.energy for term in terms]
    with_product = [*matrices, product.energy]
    gram = total(comm, [[a.local.multiply(b.local).sum() for b in with_product] for a in matrices])
    scale = np.sqrt(np.diag(gram))
    scale[scale == 0] = 1.0
    normal = gram[:, :-1] / np.outer(scale, scale)
    weights = np.linalg.lstsq(normal, gram[:, -1] / scale, rcond=_RANK_CUTOFF)[0]
    weights[abs(weights) < _NO_WEIGHT * abs(weights).max()] = 0.0
    weights = np.array([float(f"{weight:.{_WEIGHT_DIGITS}g}") for weight in weights / scale])
    gap = combine([*weights, -1.0], with_product).row_sums
    worst = largest(comm, (gap - _SAME_ROW * product.magnitude).max(initial=0.0))
    return weights if worst <= 0 else None
