"""A model's reduced systems at one operator, each factorised once."""

import math

import numpy as np

from thermalblock_rb.arrays import Array, PerQuery
from thermalblock_rb.online.energy import EnergyNorm
from thermalblock_rb.online.estimators import residual_weights
from thermalblock_rb.online.galerkin import Factorisation
from thermalblock_rb.online.outputs.dual import Dual
from thermalblock_rb.online.outputs.interface import Systems
from thermalblock_rb.online.system import ReducedSystem


class FixedSystem:
    """One system at one operator. Its methods take a row for each query."""

    def __init__(
        self, system: ReducedSystem, energy: EnergyNorm | None, theta_a: Array, coercivity: float
    ) -> None:
        j = system.lifted
        self._theta_a = theta_a
        # This power of two stays in the residual's weights, where `in_range` can see it.
        _, exponent = math.frexp(abs(theta_a).max())
        self._unit = math.ldexp(0.5, exponent)
        self._merged = system.merged(theta_a / self._unit)
        matrix = self._unit * self._merged.matrices[0]
        self._factors = Factorisation(matrix[j:, j:], symmetric=system.symmetric)
        self._loads = system.loads[:, j:].copy()
        self._lifts = matrix[j:, :j].T.copy()
        self._sharper = None if energy is None else energy.at_operator(theta_a, coercivity)

    def solve(self, theta_f: Array, theta_g: Array) -> Array:
        """The coefficients of all trial vectors. Loads are added up first, as they may cancel."""
        load = theta_f @ self._loads
        if not len(self._lifts):
            return self._factors.solve(load)
        load -= theta_g @ self._lifts
        return np.concatenate((theta_g, self._factors.solve(load)), axis=1)

    def residual_norm(self, theta_f: Array, c: Array) -> PerQuery:
        """The R of `State`, for just these coefficients."""
        residual = self._merged.residual_bound(np.concatenate((-theta_f, self._unit * c), axis=1))
        if self._sharper is None:
            return residual
        theta_a = np.broadcast_to(self._theta_a, (len(c), len(self._theta_a)))
        return np.fmin(residual, self._sharper(residual_weights(theta_a, theta_f, c)))


class FixedSystems(Systems):
    """What outputs are given for a batch whose rows all have the operator `theta_a`."""

    def __init__(self, systems: Systems, theta_a: Array, coercivity: float) -> None:
        self.primal = systems.primal
        self.duals = systems.duals
        self.energies = systems.energies
        self._theta_a = theta_a
        self._coercivity = coercivity
        self._fixed: dict[ReducedSystem, FixedSystem] = {}

    def fixed(self, system: ReducedSystem) -> FixedSystem:
        """Factorised when it is first asked for."""
        if system not in self._fixed:
            energy = self.energies.get(system)
            self._fixed[system] = FixedSystem(system, energy, self._theta_a, self._coercivity)
        return self._fixed[system]

    def solve_dual(
        self, dual: Dual, theta_a: Array, theta_l: Array, coercivity: PerQuery
    ) -> tuple[Array, PerQuery]:
        system = self.fixed(dual.system)
        z = system.solve(theta_l, theta_l[:, :0])
        return z, system.residual_norm(theta_l, z)
