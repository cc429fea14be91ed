"""How large one dof of a vector of norm one can be (docs/theory/maxima.md)."""

from functools import cached_property

import numpy as np

from thermalblock_rb.arrays import Array, Mask
from thermalblock_rb.offline.assembled.affine import AffineProblem
from thermalblock_rb.offline.linalg.matrix import Matrix, Sparse
from thermalblock_rb.offline.linalg.product import InnerProduct
from thermalblock_rb.offline.solvers.replicated import Replicated, Subset
from thermalblock_rb.offline.solvers.selected_inversion import inverse_diagonal
from thermalblock_rb.offline.solvers.whole import fits_each_rank
from thermalblock_rb.offline.truth.term_norms import TermNorms
from thermalblock_rb.parallel.collective import anywhere, largest, together

_ALLOWANCE = 1.01  # for the rounding of the inverse's diagonal,
_MOST_ROUNDING = 1e-4  # which is trusted while that of a norm is this far below it


class NodalNorms:
    """Bounds of the dual norms of single dofs, for the outputs that have `nodes`. Collective."""

    def __init__(
        self, problem: AffineProblem, product: InnerProduct, norms: TermNorms, *, iterative: bool
    ) -> None:
        self._problem = problem
        self._product = product
        self._norms = norms
        self._iterative = iterative

    @cached_property
    def reaches(self) -> dict[str, float]:
        """For each such output, a G with |v_n| <= G |v| at its nodes, in the user's units."""
        problem = self._problem
        groups = {
            output.name: (output.nodes != 0) & problem.free
            for output in problem.outputs
            if output.nodes is not None
        }
        if not groups:
            return {}
        squared_scale = problem.to_user(np.ones(len(problem.free))) ** 2
        diagonal = self._inverse_diagonal(np.logical_or.reduce(list(groups.values())))
        return {
            name: self._largest_square(squared_scale * group, diagonal) ** 0.5
            for name, group in groups.items()
        }

    def _inverse_diagonal(self, wanted: Mask) -> Array | None:
        """That of X on the wanted dofs, if a rank can hold its factor and rounding spares it."""
        problem = self._problem
        product = self._product
        if not anywhere(problem.comm, wanted):
            return np.zeros(len(wanted))
        if product.rounding > _MOST_ROUNDING:
            return None
        if not fits_each_rank([product.matrix], problem.free, problem.dimension):
            return None
        subset = Subset(problem.layout, problem.free)
        matrix = Replicated(subset, subset.entries_of([product.matrix]))
        own = np.zeros(subset.size, dtype=bool)
        own[subset.own] = wanted[subset.owned]
        diagonal = np.zeros(len(wanted))
        with together(problem.comm):
            whole = inverse_diagonal(matrix.structure, matrix.factorise([1.0]), own)
            diagonal[subset.owned] = whole[subset.own]
        return diagonal

    def _largest_square(self, weights: Array, diagonal: Array | None) -> float:
        """A bound of weights_n v_n^2 / |v|^2 for all n."""
        product = self._product
        if diagonal is not None:
            return _ALLOWANCE**2 * float(largest(product.comm, (weights * diagonal).max(initial=0)))
        # The sum over all n bounds each of its terms.
        if self._iterative or product.rounding > _MOST_ROUNDING:
            return product.relative_size(weights) / product.lowest
        nothing = Matrix(product.matrix.layout, Sparse(product.matrix.local.shape))
        return self._norms.confirmed(nothing.plus_diagonal(weights), (1.0,))
