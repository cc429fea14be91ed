"""The span of the residual's Riesz representatives, in an orthonormal basis that grows by steps."""

import numpy as np

from thermalblock_rb.arrays import UNIT, Array
from thermalblock_rb.offline.basis import Basis
from thermalblock_rb.offline.collective import total
from thermalblock_rb.offline.product import InnerProduct


class ResidualSpace:
    """For each functional g_k: g_k = X W c_k + rho_k, with a bound of the dual norm of rho_k."""

    def __init__(self, product: InnerProduct, capacity: int) -> None:
        self.product = product
        self.basis = Basis(product.matrix, capacity)
        self._roughness = np.zeros(0)
        self.coefficients = np.zeros((0, 0))
        self.defects = np.zeros(0)
        self.noise = np.zeros(0)

    def extend(
        self, functionals: Array, tolerances: Array, noise: Array, known: Array | None = None
    ) -> None:
        """Add functionals (overwritten) that carry the rounding errors `noise` already.

        `known` is a vector whose image under X is a combination of the functionals: its
        direction then needs no solve.
        """
        product, basis = self.product, self.basis
        count = len(functionals)
        rest = functionals if known is None else np.vstack([functionals, product.matrix @ known])

        # Coefficients in the old basis need no solve, and a solve for the rest needs fewer digits.
        coefficients = basis.apply(rest)
        if basis.size:
            old = basis.expand(coefficients)
            for row, part in zip(rest[:count], old, strict=False):
                row -= product.matrix @ part
            if known is not None:  # subtract first: the pair must agree even if little is left
                known = known - old[-1]
                rest[-1] = product.matrix @ known
            del old
        coefficients = coefficients[:count]

        directions, mixing, defects = self._independent(rest, count, tolerances / 3)
        weights = abs(mixing)
        shares = (tolerances[:, None] / 3 / np.maximum(weights * len(directions), 1e-300)).min(
            axis=0, initial=np.inf
        )
        if known is None:
            representatives, errors = product.represent(directions, shares)
        else:
            representatives, errors = product.represent(directions[1:], shares[1:])
            representatives, errors = np.vstack([known, representatives]), np.append(0.0, errors)
        del rest, directions

        size = basis.size
        expansion, lost = basis.extend(representatives, shares)
        defects += weights @ (errors + lost)
        new = mixing @ expansion
        new[:, :size] += coefficients
        self._roughness = np.append(self._roughness, product.roughness(basis.vectors[size:]))
        # Forming X W c rounds each entry of W c and of its image.
        noise = np.hypot(noise, UNIT * product.gain * np.linalg.norm(new * self._roughness, axis=1))
        grown = np.pad(self.coefficients, ((0, 0), (0, basis.size - size)))
        self.coefficients = np.vstack([grown, new])
        self.defects, self.noise = np.append(self.defects, defects), np.append(self.noise, noise)

    def _independent(
        self, rest: Array, count: int, tolerances: Array
    ) -> tuple[Array, Array, Array]:
        """Write the first `count` rows as mixing @ directions, up to the returned defects.

        Pivoted Gram-Schmidt in the D^-1-product finds the relations among the functionals, and
        each relation saves a solve. A further row is taken as the first direction.
        """
        product = self.product
        forced = [count] if len(rest) > count else []
        live = np.ones(count, dtype=bool)
        pivots: list[int] = []
        mixing = np.zeros((count, len(rest)))
        while True:
            defects = product.dual_ceiling(rest[:count]) * live
            if not forced and np.all(defects <= tolerances):
                return rest[pivots], mixing[:, : len(pivots)], defects
            pivot = (
                forced.pop() if forced else int(np.argmax(defects / np.maximum(tolerances, 1e-300)))
            )
            overlaps = total(product.comm, rest @ (rest[pivot] * product.inverse_diagonal))
            if pivot < count:
                live[pivot], mixing[pivot, len(pivots)] = False, 1.0
            if overlaps[pivot] > 0:
                for k in np.flatnonzero(live):
                    mixing[k, len(pivots)] = factor = overlaps[k] / overlaps[pivot]
                    rest[k] -= factor * rest[pivot]
            pivots.append(pivot)
