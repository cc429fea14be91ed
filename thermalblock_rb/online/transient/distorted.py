"""What a `Distortion` adds to the bounds on a contour, at one parameter."""

from typing import NamedTuple

import numpy as np

from thermalblock_rb.arrays import UNIT, Array
from thermalblock_rb.online.transient.distortion import Distortion
from thermalblock_rb.online.transient.modes import Modal, Pencil

_PRODUCT_ROUNDINGS = 4  # for each basis vector, in the products of two modes in M


class Distorted(NamedTuple):
    """Bounds of root mean squares, for the reduced solution u of each port: [piece, port]."""

    norms: Array  # |u|_X
    lumped_norms: Array  # |u|_L
    load_errors: Array  # [port]: of the load that s multiplies, in the dual of L


class DistortedPencil:
    """See "Badly shaped and moved cells" in docs/theory/transient.md.

    Attributes:
        sharpness_lost: The factor by which the sharper dual norm grows. It is built on the stored
            capacity, and the true one may lie below that.
    """

    def __init__(self, pencil: Pencil, distortion: Distortion) -> None:
        self._pencil = pencil
        self._distortion = distortion
        operators = len(distortion.operators)
        theta_a = pencil.of_a[:operators]
        theta_m = pencil.of_m[operators : operators + len(distortion.capacities)]
        self._operator_error = float(abs(theta_a) @ distortion.operators)
        self._capacity_error = float(abs(theta_m) @ distortion.capacities)
        # L <= lumping M, since M is at least capacity / lowest times M_ref.
        self._lumping = distortion.lumping * pencil.dynamics.spectra.lowest / pencil.capacity
        self.sharpness_lost = max(1 - self._capacity_error * self._lumping, UNIT) ** -0.5

    def ports(self, modal: Modal, peaks: Array, sizes: Array, *, adjoint: bool) -> Distorted:
        """The norms of the ports' solutions, from the `peaks` and `sizes` of their `Norms`."""
        pencil = self._pencil
        system = pencil.dynamics.system
        j = system.lifted
        modes = pencil.left if adjoint else pencil.right
        m = pencil.m[j:, j:]
        sizes = sizes[..., j:]
        diagonal = np.sqrt(abs(np.diag(m)))
        summands = diagonal @ abs(modes)
        products = abs(modes.conj().T @ m @ modes)
        products += _PRODUCT_ROUNDINGS * system.size * UNIT * np.outer(summands, summands)
        # From the modes or, where those are nearly parallel, from the basis vectors.
        in_m = np.minimum(np.sqrt(np.vecdot(peaks @ products, peaks)), sizes @ diagonal)
        in_x = np.linalg.norm(sizes, axis=2)

        loads, liftings = pencil.dynamics.loads_and_liftings(abs(modal.ports))
        liftings_in_x, liftings_in_l = self._distortion.liftings
        return Distorted(
            norms=in_x + liftings @ liftings_in_x,
            lumped_norms=in_m * self._lumping**0.5 + liftings @ liftings_in_l,
            load_errors=loads @ self._distortion.loads,
        )

    def in_residual(self, ports: Distorted, shifts: Array) -> Array:
        """[piece, port]: the error of a residual in the dual of A + shift M, divided by |s|."""
        to_energy = np.sqrt(self._lumping / (self._pencil.slowest + shifts))
        return np.asarray(self._stored_errors(ports) * to_energy)

    def in_outputs(self, inputs: Distorted, probes: Distorted, far: Array) -> Array:
        """[piece, input, probe]: the error of z^T r and of the output itself, for |s| <= far."""
        steady = self._operator_error * inputs.norms[:, :, None] * probes.norms[:, None]
        stored = self._stored_errors(inputs)[:, :, None] * probes.lumped_norms[:, None]
        stored += inputs.lumped_norms[:, :, None] * probes.load_errors
        return np.asarray(steady + far * stored)

    def _stored_errors(self, ports: Distorted) -> Array:
        """The error of f_1 - M u in the dual of L, where f_1 is the load that s multiplies."""
        return self._capacity_error * ports.lumped_norms + ports.load_errors
