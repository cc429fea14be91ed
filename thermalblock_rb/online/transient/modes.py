"""The reduced pencil A + s M at one parameter, in its eigenvectors."""

import math
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
from numpy.typing import NDArray

from thermalblock_rb.arrays import Array
from thermalblock_rb.errors import NotCoerciveError
from thermalblock_rb.online.transient.dynamics import Dynamics

Numbers = NDArray[Any]  # real if the pencil is symmetric, else complex


class Modal(NamedTuple):
    """The reduced solution of each port: liftings, and (b0 + s b1) / (1 + s tau) of each mode."""

    ports: Array
    b0: Numbers
    b1: Numbers
    sides: Array  # [power of s, port, i]: the reduced right-hand sides


class Transfer(NamedTuple):
    """y = gain w + Re(readings xi) + feedthrough w', where xi' = -rates xi + drives w'."""

    gain: Array  # [input, probe]
    drives: Numbers  # [input, mode]
    readings: Numbers  # [mode, probe]
    feedthrough: Array  # [input, probe]


class Pencil:
    def __init__(self, dynamics: Dynamics, theta: Array, coercivity: float) -> None:
        """`theta` is one row of the model's coefficients."""
        self.dynamics, self.coercivity = dynamics, coercivity
        system, spectra, count = dynamics.system, dynamics.spectra, len(dynamics.adjoints)
        theta_a, theta_m = theta[:count], theta[dynamics.capacities]
        # The weights of the system's terms that give A, its transpose, and M.
        self.of_a, self.of_adjoint, self.of_m = np.zeros((3, len(system.matrices)))
        self.of_a[:count] = self.of_adjoint[dynamics.adjoints] = theta_a
        self.of_m[count : count + len(theta_m)] = theta_m
        self.a, self.m = np.tensordot([self.of_a, self.of_m], system.matrices, 1)

        self.capacity = float(spectra.capacity(theta_m)) * spectra.lowest  # capacity X <= M
        if not self.capacity > 0:
            raise NotCoerciveError("the capacity m is not known to be positive at these parameters")
        # The full eigenvalues lie between these moduli, and within `angle` of the real axis.
        self.slowest = coercivity / (spectra.capacity.upper_bound(theta_m) * spectra.highest)
        self.fastest = float(abs(theta_a) @ spectra.sizes) / self.capacity
        self.angle = math.atan(float(abs(theta_a) @ spectra.skews) / coercivity)
        self._decompose()

    def modal(self, ports: Array, *, adjoint: bool) -> Modal:
        system, is_rate = self.dynamics.system, self.dynamics.is_rate
        j, (loads, liftings) = system.lifted, np.split(ports, [len(system.loads)], axis=1)
        test = self.right if adjoint else self.left
        b0 = (loads * ~is_rate) @ system.loads[:, j:] - liftings @ self.a[j:, :j].T
        b1 = (loads * is_rate) @ system.loads[:, j:] - liftings @ self.m[j:, :j].T
        return Modal(ports, b0 @ test, b1 @ test, np.array([b0, b1]))

    def transfer(self, inputs: Modal, probes: Modal) -> Transfer:
        system, is_rate, rates = self.dynamics.system, self.dynamics.is_rate, self.rates
        count = len(system.loads)
        on_liftings = inputs.ports[:, count:] @ system.loads[:, : system.lifted].T
        weights = probes.ports[:, :count]
        return Transfer(
            (inputs.b0 @ probes.b0.T).real + on_liftings @ (weights * ~is_rate).T,
            rates * inputs.b1 - inputs.b0,
            (probes.b0 - rates * probes.b1).T,
            (rates * inputs.b1 @ probes.b1.T).real + on_liftings @ (weights * is_rate).T,
        )

    def coefficients(self, inputs: Modal, w: Array, xi: Numbers) -> Array:
        """Of all trial vectors, for rows of inputs and of the modes' lags."""
        liftings = inputs.ports[:, len(self.dynamics.system.loads) :]
        return np.hstack([w @ liftings, ((w @ inputs.b0 + xi) @ self.right.T).real])

    def _decompose(self) -> None:
        """left^T A right = I and left^T M right = diag(tau), up to errors that the bound counts."""
        system = self.dynamics.system
        a, m = (matrix[system.lifted :, system.lifted :] for matrix in (self.a, self.m))
        try:
            if system.symmetric or not system.size:
                tau, self.right = scipy.linalg.eigh(m, a, check_finite=False)
                self.left = self.right
            else:
                tau, self.right = np.linalg.eig(np.linalg.solve(a, m))
                self.left = np.linalg.inv(a @ self.right).T
        except np.linalg.LinAlgError:
            raise NotCoerciveError("the reduced pencil has no basis of eigenvectors here") from None
        # Only rounding can put an eigenvalue outside the range of the full ones.
        self.tau: Numbers = np.clip(abs(tau), 1 / self.fastest, 1 / self.slowest)
        if np.iscomplexobj(tau) and tau.imag.any():
            angles = np.clip(np.angle(tau) * (tau.imag != 0), -self.angle, self.angle)
            self.tau = self.tau * np.exp(1j * angles)
        self.rates: Numbers = 1 / self.tau
        self.defects = m @ self.right - a @ self.right * self.tau
        # The sums over the modes cancel by this factor.
        lengths = np.linalg.norm(self.right, axis=0) * np.linalg.norm(a.T @ self.left, axis=0)
        self.condition = 1.0 if system.symmetric else float(lengths.max(initial=1.0))
