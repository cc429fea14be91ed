"""How far the rounding of assembly, where it does not average out, can move the residual.

On a regular mesh many rows round alike. A solution varies little within a row, so what counts is
the error of each row's sum. A term made of derivatives should sum to zero, and there that error
can simply be read off. Other rows are given one rounding with the worst sign.
"""

import numpy as np

from thermalblock_rb.arrays import UNIT, Array
from thermalblock_rb.offline.assembled.terms import Term
from thermalblock_rb.offline.linalg.matrix import Matrix
from thermalblock_rb.offline.linalg.product import InnerProduct

_MARGIN = 1.25  # power iteration approaches a norm from below
VANISHING_SUM = 256 * UNIT  # a row sum below this share of its entries was meant to be zero


class Bias:
    """The map E from a vector to these errors, with one row sum for each component.

    Attributes:
        norm: The norm of E from X to its dual.
    """

    def __init__(self, term: Term, product: InnerProduct, block_size: int) -> None:
        self._product = product
        self._block = block_size
        self._sums = self._row_errors(term)
        self.norm = self._operator_norm()

    def of(self, t: Array) -> float:
        """The dual norm of E t, for a vector that need not vanish on the Dirichlet dofs."""
        return _MARGIN * self._product.dual_norm(self._apply(t))[0]

    def _row_errors(self, term: Term) -> Array:
        component = np.arange(len(term.free)) % self._block
        size = np.maximum(term.matrix.row_sums, term.summands)
        errors = np.empty((self._block, len(size)))
        for k, sums in enumerate(errors):
            sums[:] = term.matrix @ (component == k).astype(np.longdouble)
            unknown = abs(sums) > VANISHING_SUM * size
            sums[unknown] = UNIT * size[unknown] / self._block
        cancelled = UNIT * term.summands / self._block  # even where nothing at all is left
        return np.where(abs(errors) < cancelled, cancelled, errors) * term.free

    def _apply(self, t: Array) -> Array:
        nodes = t.reshape(-1, self._block)
        image = np.einsum("knc,nk->nc", self._sums.reshape(self._block, *nodes.shape), nodes)
        return np.ravel(image)

    def _apply_transposed(self, t: Array) -> Array:
        nodes = t.reshape(-1, self._block)
        image = np.einsum("knc,nc->nk", self._sums.reshape(self._block, *nodes.shape), nodes)
        return np.where(self._product.free, np.ravel(image), 0.0)

    def _operator_norm(self) -> float:
        sizes = abs(self._sums).sum(axis=0)
        ceiling = self._block * self._product.relative_size(sizes) / self._product.lowest
        _, t = self._product.dual_norm(sizes)
        _, t = self._product.dual_norm(self._apply(t))
        return min(_MARGIN * self._product.dual_norm(self._apply_transposed(t))[0], ceiling)


class Biases:
    """Finds each matrix's `Bias` once, since that takes solves and dual problems need it again."""

    def __init__(self, product: InnerProduct, block_size: int) -> None:
        self._product = product
        self._block_size = block_size
        self._known: dict[Matrix, Bias] = {}

    def of(self, term: Term) -> Bias:
        if term.matrix not in self._known:
            self._known[term.matrix] = Bias(term, self._product, self._block_size)
        return self._known[term.matrix]
