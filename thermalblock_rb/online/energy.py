"""The residual's dual norm in the energy at the queried parameter (docs/theory/mathematics.md).

Dividing by the coercivity constant assumes that all of the residual lies where the material is
softest. With semidefinite terms, the reduced basis can tell which part of it lies elsewhere.
"""

from functools import cached_property
from typing import Any

import numpy as np

from thermalblock_rb.arrays import UNIT, Array
from thermalblock_rb.online.allowance import in_range
from thermalblock_rb.online.coercivity import AnchoredMinTheta
from thermalblock_rb.online.estimators import stable_estimate
from thermalblock_rb.online.galerkin import AffineMatrix
from thermalblock_rb.online.system import ReducedSystem

# Below this contrast the plain bound is within its root of the error, and much cheaper.
CONTRAST = 12.0
_CHEAP = 128  # beyond this size of the residual basis, that contrast grows like the cost
MAX_ENTRIES = 2**24  # terms times the square of the residual basis's size
_REDUCED_ROUNDING = 32 * UNIT  # of a reduced matrix's entry, relative to the two diagonal norms


class EnergyNorm:
    """For one symmetric reduced system."""

    def __init__(self, system: ReducedSystem, coercivity: AnchoredMinTheta) -> None:
        self._system, self._coercivity = system, coercivity
        j, (terms, width) = system.lifted, system.diagonal_norms.shape
        self._first = len(system.loads) + j * terms  # the first residual term of a basis vector
        self._matrices = coercivity.signs[:, None, None] * system.matrices[:, j:, j:]
        self._diagonal_norms = system.diagonal_norms[:, j:]
        self.scales = coercivity.scales
        self.margins = coercivity.indefiniteness + _REDUCED_ROUNDING
        # Bounds the dual norm of tau_q D_q v for each unit of |v| in D_q.
        self.shifts = np.sqrt(coercivity.indefiniteness * coercivity.slack)
        self.contrast = CONTRAST * max(system.ranks[-1] / _CHEAP, 1.0) ** 2
        self.is_usable = width > j and 0 < terms * system.ranks[-1] ** 2 <= MAX_ENTRIES

    def sharpened(self, theta: Array, alpha: Array, coercivity: Any, residual: Any) -> Any:
        """`residual` bounds the dual norm in X. Returns the least R known to have
        r(v) <= R sqrt(a(v, v) / coercivity) for all v, which serves every bound in its place.
        """
        wanted = (abs(theta) * self.scales).max(axis=-1) > self.contrast * coercivity
        if not (self.is_usable and wanted.any()):
            return residual
        if theta.ndim == 1:
            return self.sharpened(theta[None], alpha[None], np.array([coercivity]), [residual])[0]
        result = np.array(residual)
        floor, surplus = self._coercivity.split(theta, coercivity)
        rows = np.flatnonzero(wanted & (floor > 0))
        if len(rows):
            known = floor[rows], surplus[rows], coercivity[rows]
            result[rows] = np.fmin(
                result[rows],
                in_range(
                    lambda part: self._bound(part, *known),
                    alpha[rows],
                    nonzero=self._system.nonzero,
                ),
            )
        return result

    def _bound(self, alpha: Array, floor: Array, surplus: Array, coercivity: Array) -> Array:
        """Given A >= floor X + sum_q surplus_q |A_q|. Any choice of v gives a valid bound."""
        system, (solver, back) = self._system, self._lower_operator
        try:
            z = solver.solve(np.column_stack([floor, surplus]), alpha @ system.residual)
        except np.linalg.LinAlgError:
            return np.full(len(alpha), np.inf)
        v = z @ back  # [q, query, i]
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
            return bool(np.isfinite(self._scaled()[1]).all())

    def _scaled(self) -> tuple[Array, Array]:
        """The inverse diagonal norms, and the matrices scaled by them to entries of at most one."""
        diagonal_norms = self._diagonal_norms
        scale = np.divide(
            1, diagonal_norms, np.zeros(diagonal_norms.shape), where=diagonal_norms > 0
        )
        return scale, self._matrices * scale[:, :, None] * scale[:, None]

    @property
    def stiffnesses(self) -> Array:
        """[q]: A_q V (V^T A_q V)^-1 V^T A_q on the residual basis."""
        halves = self._halves()
        return halves.mT @ halves

    def _halves(self) -> Array:
        terms, size = self._diagonal_norms.shape
        images = self._system.residual[self._first :].reshape(size, terms, -1).transpose(1, 0, 2)
        return self.roots.mT @ images

    @cached_property
    def _lower_operator(self) -> tuple[AffineMatrix, Array]:
        """X and the `stiffnesses`, and the maps to v_q."""
        operators = np.concatenate([np.eye(self._system.ranks[-1])[None], self.stiffnesses])
        back = self._coercivity.signs[:, None, None] * (self.roots @ self._halves()).mT
        return AffineMatrix(operators, symmetric=True), back
