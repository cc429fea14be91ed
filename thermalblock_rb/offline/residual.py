"""The span of the residual's Riesz representatives, in an orthonormal basis that grows by steps."""

import numpy as np

from thermalblock_rb.arrays import UNIT, Array
from thermalblock_rb.offline.basis import Basis
from thermalblock_rb.offline.collective import total
from thermalblock_rb.offline.product import InnerProduct
from thermalblock_rb.offline.samples import relative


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
        self,
        functionals: Array,
        tolerances: Array,
        errors: Array,
        noise: Array,
        known: Array | None = None,
    ) -> None:
        """Add functionals (overwritten) that carry `errors` and rounding `noise` already.

        `known` is a vector whose image under X is a combination of the functionals: its
        direction then needs no solve.
        """
        product, basis = self.product, self.basis
        count = len(functionals)
        rest = functionals
        if known is not None:
            rest = np.concatenate([functionals, (product.matrix @ known)[None]])

        # Coefficients in the old basis need no solve, and a solve for the rest needs fewer digits.
        coefficients = basis.apply(rest)
        old = basis.expand(coefficients)
        errors = errors + product.subtract_images(rest[:count], old[:count], tolerances / 3)
        if known is not None:  # subtract first: the pair must agree even if little is left
            known, rest[-1] = known - old[-1], 0.0
            scale = np.linalg.norm(coefficients[:count], axis=1) + product.dual_floor(rest[:count])
            budget = relative(tolerances / 3, scale).min(keepdims=True)
            (known_error,) = product.subtract_images(rest[-1:], -known[None], budget)
        del old
        coefficients = coefficients[:count]

        directions, mixing, defects = self._independent(rest, count, tolerances / 3)
        defects += errors
        weights = abs(mixing)
        budgets = np.broadcast_to(tolerances[:, None] / 3 / max(len(directions), 1), weights.shape)
        shares = np.divide(budgets, weights, out=np.full_like(weights, np.inf), where=weights > 0)
        shares = shares.min(axis=0, initial=np.inf)
        representatives, errors = np.zeros_like(directions), np.zeros(len(directions))
        j = int(known is not None)
        if j:
            representatives[0], errors[0] = known, known_error
        errors[j:] = product.represent(directions[j:], shares[j:], representatives[j:])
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
        scaled = np.multiply(rest, product.dual_scale, out=rest)
        live = list(range(count))
        forced = [count] if len(rest) > count else []
        pivots: list[int] = []
        mixing, defects = np.zeros((count, len(rest))), np.zeros(count)
        while True:
            squares = total(product.comm, [scaled[k] @ scaled[k] for k in live])
            defects[live] = np.sqrt(squares / product.lowest)
            if not forced and np.all(defects <= tolerances):
                return scaled[pivots] * product.scale, mixing[:, : len(pivots)], defects
            if forced:
                pivot = forced.pop()
            else:
                pivot = int(np.argmax(relative(defects, tolerances)))
                live.remove(pivot)
                mixing[pivot, len(pivots)], defects[pivot] = 1.0, 0.0
            square, *overlaps = total(
                product.comm, [scaled[k] @ scaled[pivot] for k in [pivot, *live]]
            )
            for k, overlap in zip(live, overlaps, strict=True):
                mixing[k, len(pivots)] = factor = overlap / square if square else 0.0
                scaled[k] -= factor * scaled[pivot]
            pivots.append(pivot)
