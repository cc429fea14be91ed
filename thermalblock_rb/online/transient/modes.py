"""The reduced pencil A + s M at one parameter, in its eigenvectors."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike, NDArray

from thermalblock_rb.arrays import Array
from thermalblock_rb.errors import NotCoerciveError
from thermalblock_rb.online.transient.dynamics import Dynamics

Numbers = Array | NDArray[np.complex128]  # real if the pencil is symmetric


class Modal(NamedTuple):
    """The reduced solution of each port: liftings, and (b0 + s b1) / (1 + s tau) of each mode."""

    ports: Array  # [port, load or lifting]
    b0: Numbers  # [port, mode]
    b1: Numbers
    sides: Array  # [power of s, port, i]: the reduced right-hand sides

    def numerators(self) -> Numbers:
        """[power of s, port, mode]: b0 and b1 as one array."""
        parts: list[ArrayLike] = [self.b0, self.b1]
        return np.array(parts)


class Transfer(NamedTuple):
    """How the probes' readings y follow from the inputs' signals w and the modes' lags xi.

    y = gain w + Re(readings xi) + feedthrough w', where xi' = -rates xi + drives w'.
    """

    gain: Array  # [input, probe]
    drives: Numbers  # [input, mode]
    readings: Numbers  # [mode, probe]
    feedthrough: Array  # [input, probe]


class Pencil:
    """The reduced A + s M, its modes, and bounds of the full problem's spectrum.

    Args:
        dynamics: The model's data.
        theta: One row of the model's coefficients.
        coercivity: A lower bound of the coercivity constant of A there.

    Attributes:
        of_a, of_adjoint, of_m: The weights of the system's terms that give A, A^T and M.
        a, m: The reduced matrices, on all trial vectors.
        capacity: A number with capacity X <= M.
        slowest, fastest: The full eigenvalues of A against M lie between these moduli,
        angle: and within this angle of the real axis.
        right, left: The modes as columns, with left^T A right = I and left^T M right = diag(tau),
            up to errors that the bound counts.
        tau, rates: The time constant of each mode, and its inverse.
        condition: The factor by which sums over the modes cancel.
    """

    def __init__(self, dynamics: Dynamics, theta: Array, coercivity: float) -> None:
        self.dynamics = dynamics
        self.coercivity = coercivity
        system = dynamics.system
        operators = len(dynamics.adjoints)
        theta_a = theta[:operators]
        theta_m = theta[dynamics.capacities]
        self.of_a, self.of_adjoint, self.of_m = np.zeros((3, len(system.matrices)))
        self.of_a[:operators] = theta_a
        self.of_adjoint[dynamics.adjoints] = theta_a
        self.of_m[operators : operators + len(theta_m)] = theta_m
        self.a, self.m = np.tensordot([self.of_a, self.of_m], system.matrices, 1)

        spectra = dynamics.spectra
        self.capacity = float(spectra.capacity(theta_m)) * spectra.lowest
        if not self.capacity > 0:
            raise NotCoerciveError("the capacity m is not known to be positive at these parameters")
        self.slowest = coercivity / (spectra.capacity.upper_bound(theta_m) * spectra.highest)
        self.fastest = float(abs(theta_a) @ spectra.sizes) / self.capacity
        self.angle = math.atan(float(abs(theta_a) @ spectra.skews) / coercivity)

        a = self.a[system.lifted :, system.lifted :]
        m = self.m[system.lifted :, system.lifted :]
        tau, self.right, self.left = _modes(a, m, symmetric=system.symmetric)
        self.tau = self._within_spectrum(tau)
        self.rates: Numbers = 1 / self.tau
        self.condition = 1.0
        if not system.symmetric:
            lengths = np.linalg.norm(self.right, axis=0) * np.linalg.norm(a.T @ self.left, axis=0)
            self.condition = float(lengths.max(initial=1.0))

    @cached_property
    def defects(self) -> Numbers:
        """M v - tau A v for each right mode v, which would be zero without rounding."""
        basis = slice(self.dynamics.system.lifted, None)
        under_a = self.a[basis, basis] @ self.right
        defects: Numbers = self.m[basis, basis] @ self.right - under_a * self.tau
        return defects

    def modal(self, ports: Array, *, adjoint: bool) -> Modal:
        """Solve the primal problem for rows of inputs, or the adjoint one for rows of probes."""
        system = self.dynamics.system
        is_rate = self.dynamics.is_rate
        j = system.lifted
        loads, liftings = self.dynamics.loads_and_liftings(ports)
        test = self.right if adjoint else self.left
        side0 = (loads * ~is_rate) @ system.loads[:, j:] - liftings @ self.a[j:, :j].T
        side1 = (loads * is_rate) @ system.loads[:, j:] - liftings @ self.m[j:, :j].T
        return Modal(ports, side0 @ test, side1 @ test, np.array([side0, side1]))

    def drives(self, inputs: Modal) -> Numbers:
        """[input, mode]: how far a unit jump of each input's signal moves each lag."""
        return self.rates * inputs.b1 - inputs.b0

    def transfer(self, inputs: Modal, probes: Modal) -> Transfer:
        system = self.dynamics.system
        is_rate = self.dynamics.is_rate
        _, liftings = self.dynamics.loads_and_liftings(inputs.ports)
        weights, _ = self.dynamics.loads_and_liftings(probes.ports)
        on_liftings = liftings @ system.loads[:, : system.lifted].T
        gain = (inputs.b0 @ probes.b0.T).real + on_liftings @ (weights * ~is_rate).T
        through_modes = (self.rates * inputs.b1 @ probes.b1.T).real
        feedthrough = through_modes + on_liftings @ (weights * is_rate).T
        readings = (probes.b0 - self.rates * probes.b1).T
        return Transfer(gain, self.drives(inputs), readings, feedthrough)

    def coefficients(self, inputs: Modal, w: Array, xi: Numbers) -> Array:
        """The solution in all trial vectors, for rows of signals and of the modes' lags."""
        _, liftings = self.dynamics.loads_and_liftings(inputs.ports)
        return np.hstack([w @ liftings, ((w @ inputs.b0 + xi) @ self.right.T).real])

    def _within_spectrum(self, tau: Numbers) -> Numbers:
        """Only rounding can put an eigenvalue outside the range of the full ones."""
        moduli: Numbers = np.clip(abs(tau), 1 / self.fastest, 1 / self.slowest)
        if not (np.iscomplexobj(tau) and tau.imag.any()):
            return moduli
        angles = np.clip(np.angle(tau) * (tau.imag != 0), -self.angle, self.angle)
        turned: Numbers = moduli * np.exp(1j * angles)
        return turned


def _modes(a: Array, m: Array, *, symmetric: bool) -> tuple[Numbers, Numbers, Numbers]:
    """The eigenvalues of m against a, and the right and the left eigenvectors."""
    try:
        if symmetric or not len(a):
            tau, right = scipy.linalg.eigh(m, a, check_finite=False)
            return tau, right, right
        tau, right = np.linalg.eig(np.linalg.solve(a, m))
        return tau, right, np.linalg.inv(a @ right).T
    except np.linalg.LinAlgError:
        raise NotCoerciveError("the reduced pencil has no basis of eigenvectors here") from None
