"""The offline half of the stable estimator: steps 1 and 2 of the paper's section 4.2."""

import numpy as np

from thermalblock_rb.offline.bases.gram_schmidt import ImplicitBasis
from thermalblock_rb.offline.linalg.product import InnerProduct
from thermalblock_rb.offline.rounding.budget import RoundingBudget
from thermalblock_rb.offline.rounding.riesz import Functionals, represent_rest


class ResidualSpace:
    """An orthonormal basis W of the Riesz representatives eta_k, and their `expansions` in it."""

    def __init__(self, product: InnerProduct, capacity: int) -> None:
        self.product = product
        self.basis = ImplicitBasis(product.matrix, capacity)
        self.expansions = np.zeros((0, 0))
        self.budget = RoundingBudget(product)

    def extend(self, functionals: Functionals) -> None:
        """Add the representatives of more of the residual's terms, equation (7)."""
        basis = self.basis
        size = basis.size
        # Coefficients in the old basis need no solve, and a solve for the rest needs fewer digits.
        old = basis.apply(functionals.values)
        rest = represent_rest(self.product, functionals, old, basis.expand(old))
        expansions, lost = basis.extend(rest.representatives, rest.negligible)
        new = rest.mixing @ expansions
        new[:, :size] += old[: len(new)]
        grown = np.pad(self.expansions, ((0, 0), (0, basis.size - size)))
        self.expansions = np.vstack([grown, new])
        self.budget.enter(rest.defects(lost), functionals.noise, new, basis.vectors[size:])
