"""How far the rounding of assembly, where it does not average out, can move the residual.

On a regular mesh many rows round alike. A solution varies little within a row, so what counts is
the error of each row's sum. A term made of derivatives should sum to zero, and there that error
can simply be read off. Other rows are given one rounding with the worst sign.
"""

import numpy as np

from thermalblock_rb.arrays import UNIT, Array
from thermalblock_rb.offline.affine import Term
from thermalblock_rb.offline.collective import total
from thermalblock_rb.offline.product import InnerProduct

_MARGIN = 1.25  # power iteration approaches a norm from below


class Bias:
    """The map E from a vector to these errors, with one row sum for each component."""

    def __init__(self, term: Term, product: InnerProduct, block: int) -> None:
        self._product, self._block = product, block
        component = np.arange(len(term.free)) % block
        size = np.maximum(term.matrix.row_sums, term.summands)
        self._sums = np.empty((block, len(size)))
        for k, sums in enumerate(self._sums):
            sums[:] = term.matrix @ (component == k).astype(np.longdouble)
            unknown = abs(sums) > 256 * UNIT * size
            sums[unknown] = UNIT * size[unknown] / block
        self._sums *= term.free
        self.norm = self._operator_norm()  # from X to its dual

    def of(self, t: Array) -> float:
        """The dual norm of E t, for a vector that need not vanish on the Dirichlet dofs."""
        return _MARGIN * self._dual_norm(self._apply(t))[0]

    def _apply(self, t: Array) -> Array:
        nodes = t.reshape(-1, self._block)
        image = np.einsum("knc,nk->nc", self._sums.reshape(self._block, *nodes.shape), nodes)
        return np.ravel(image)

    def _apply_transposed(self, t: Array) -> Array:
        nodes = t.reshape(-1, self._block)
        image = np.einsum("knc,nc->nk", self._sums.reshape(self._block, *nodes.shape), nodes)
        return np.where(self._product.free, np.ravel(image), 0.0)

    def _dual_norm(self, functional: Array) -> tuple[float, Array]:
        """Also the representative, scaled to norm one."""
        if self._product.dual_floor(functional) == 0:
            return 0.0, functional
        z = self._product.solve(functional[None], 1e-3)[0] * self._product.free
        norm = abs(float(total(self._product.comm, z @ functional))) ** 0.5
        return norm, z / norm

    def _operator_norm(self) -> float:
        sizes = abs(self._sums).sum(axis=0)
        ceiling = self._block * self._product.relative_size(sizes) / self._product.lowest
        _, t = self._dual_norm(sizes)
        _, t = self._dual_norm(self._apply(t))
        return min(_MARGIN * self._dual_norm(self._apply_transposed(t))[0], ceiling)
