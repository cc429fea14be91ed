"""The residual's dual norm in the energy at the queried parameter (docs/theory/mathematics.md).

Dividing by the coercivity constant assumes that all of the residual lies where the material is
softest. With semidefinite terms, the reduced basis can tell which part of it lies elsewhere.
"""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from thermalblock_rb.arrays import UNIT, Array, Mask, PerQuery
from thermalblock_rb.online.allowance import in_range
from thermalblock_rb.online.coercivity import AnchoredMinTheta
from thermalblock_rb.online.estimators import stable_estimate
from thermalblock_rb.online.galerkin import AffineMatrix
from thermalblock_rb.online.system import ReducedSystem

# Below this contrast the plain bound is within its root of the error, and much cheaper.
CONTRAST = 12.0
_CHEAP_RANK = 128  # for a larger residual basis, the contrast that is needed grows like the cost
MAX_ENTRIES = 2**24  # of the `stiffnesses`; a larger system keeps the plain bound
_REDUCED_ROUNDING = 32 * UNIT  # of a reduced matrix's entry, relative to the two diagonal norms


class EnergyNorm:
    """The sharper bound of the residual, for one symmetric reduced system.

    V is its basis. The signs, tau_q and D_q are those of `AnchoredMinTheta`.
    """

    def __init__(self, system: ReducedSystem, coercivity: AnchoredMinTheta) -> None:
        self._system = system
        self._coercivity = coercivity
        j = system.lifted
        terms = len(system.matrices)
        rank = system.ranks[-1]
        self._first = len(system.loads) + j * terms  # the first residual term of a basis vector
        self._matrices = coercivity.signs[:, None, None] * system.matrices[:, j:, j:]
        self._diagonal_norms = system.diagonal_norms[:, j:]
        self.scales = coercivity.scales
        self.margins = coercivity.indefiniteness + _REDUCED_ROUNDING
        # Bounds the dual norm of tau_q D_q v for each unit of |v| in D_q.
        self.shifts = np.sqrt(coercivity.indefiniteness * coercivity.slack)
        self.contrast = CONTRAST * max(rank / _CHEAP_RANK, 1.0) ** 2
        self.is_usable = system.size > 0 and 0 < terms * rank**2 <= MAX_ENTRIES

    def sharpened(
        self, theta: Array, alpha: Array, coercivity: PerQuery, residual: PerQuery
    ) -> PerQuery:
        """The least R known to have r(v) <= R sqrt(a(v, v) / coercivity) for all v.

        `residual` bounds the dual norm in X, and R serves every bound in its place.
        """
        has_contrast = self._has_contrast(theta, coercivity)
        if not (self.is_usable and has_contrast.any()):
            return residual
        result = np.array(residual, ndmin=1)
        alphas = np.atleast_2d(alpha)
        coercivities = np.atleast_1d(coercivity)
        floor, surplus = self._coercivity.split(np.atleast_2d(theta), coercivities)
        rows = np.flatnonzero(has_contrast & (floor > 0))
        if len(rows):
            operator, _ = self._lower_operator
            solve = partial(operator.solve, np.column_stack([floor[rows], surplus[rows]]))
            bound = partial(self._bound, solve, floor[rows], surplus[rows], coercivities[rows])
            sharper = in_range(bound, alphas[rows], nonzero=self._system.nonzero)
            result[rows] = np.fmin(result[rows], sharper)
        return result if theta.ndim > 1 else result[0]

    def at_operator(self, theta: Array, coercivity: float) -> Callable[[Array], PerQuery] | None:
        """R for rows of weights at one operator, or None where `sharpened` would not try."""
        if not (self.is_usable and self._has_contrast(theta, coercivity)):
            return None
        coercivities = np.array([coercivity])
        floor, surplus = self._coercivity.split(theta[None], coercivities)
        if not floor[0] > 0:
            return None
        operator, _ = self._lower_operator
        try:
            factors = operator.factorised(np.append(floor, surplus))
        except np.linalg.LinAlgError:
            return None
        bound = partial(self._bound, factors.solve, floor, surplus, coercivities)
        return partial(in_range, bound, nonzero=self._system.nonzero)

    def _has_contrast(self, theta: Array, coercivity: PerQuery) -> Mask:
        has_contrast: Mask = (abs(theta) * self.scales).max(axis=-1) > self.contrast * coercivity
        return has_contrast

    def _bound(
        self,
        solve: Callable[[Array], Array],
        floor: Array,
        surplus: Array,
        coercivity: Array,
        alpha: Array,
    ) -> Array:
        """R, given that A >= floor X + sum_q surplus_q |A_q|.

        Each term takes a part surplus_q |A_q| v_q of the residual, and X the rest. Any choice of
        the v_q gives a valid bound. `solve` inverts the `_lower_operator` with these coefficients,
        which have a row for each query, or one for all.
        """
        system = self._system
        _, to_parts = self._lower_operator
        try:
            z = solve(alpha @ system.residual)
        except np.linalg.LinAlgError:
            return np.full(len(alpha), np.inf)
        v = z @ to_parts  # [q, query, i]
        sizes = np.vecdot(abs(v), self._diagonal_norms[:, None])
        energies = np.maximum(np.vecdot(v @ self._matrices, v), 0.0)
        energies += self.margins[:, None] * sizes**2

        taken = np.zeros_like(alpha)
        signed = surplus * self._coercivity.signs
        taken[:, self._first :] = (v.transpose(1, 2, 0) * signed[:, None]).reshape(len(alpha), -1)
        rest = stable_estimate(system.residual, alpha - taken)
        square = rest * rest / floor + np.vecdot(surplus, energies.T)
        allowance = system.allowance(abs(alpha) + abs(taken)) + (surplus * sizes.T) @ self.shifts
        return np.asarray(np.sqrt(square * coercivity) * (1 + _REDUCED_ROUNDING) + allowance)

    @cached_property
    def roots(self) -> Array:
        """[q]: a matrix R for which R R^T is about the inverse of V^T A_q V."""
        size = self._diagonal_norms.shape[1]
        scale, scaled = self._scaled()
        values, vectors = np.linalg.eigh((scaled + scaled.mT) / 2)
        # Directions whose energy is lost in rounding would only add to the bound.
        values = np.maximum(values, 0.0) + size**0.5 * self.margins[:, None]
        return np.asarray(scale[:, :, None] * vectors / np.sqrt(values)[:, None])

    def is_finite(self) -> bool:
        """Whether `roots` can be formed, as it can for any model that is not damaged."""
        with np.errstate(all="ignore"):
            _, scaled = self._scaled()
        return bool(np.isfinite(scaled).all())

    def _scaled(self) -> tuple[Array, Array]:
        """The inverse diagonal norms, and the matrices scaled by them to entries of at most one."""
        norms = self._diagonal_norms
        scale = np.divide(1, norms, out=np.zeros(norms.shape), where=norms > 0)
        return scale, self._matrices * scale[:, :, None] * scale[:, None]

    @property
    def stiffnesses(self) -> Array:
        """[q]: A_q V (V^T A_q V)^-1 V^T A_q on the residual basis."""
        halves = self._halves()
        return halves.mT @ halves

    def _halves(self) -> Array:
        """[q]: the matrix H whose H^T H is the term's stiffness."""
        terms, size = self._diagonal_norms.shape
        images = self._system.residual[self._first :].reshape(size, terms, -1).transpose(1, 0, 2)
        return self.roots.mT @ images

    @cached_property
    def _lower_operator(self) -> tuple[AffineMatrix, Array]:
        """X and the `stiffnesses` as one affine matrix, and the maps from its solution to v_q."""
        operators = np.concatenate([np.eye(self._system.ranks[-1])[None], self.stiffnesses])
        to_parts = self._coercivity.signs[:, None, None] * (self.roots @ self._halves()).mT
        return AffineMatrix(operators, symmetric=True), to_parts
