"""What a `Distortion` adds to the bounds on a contour, at one parameter."""

from typing import NamedTuple

import numpy as np

from thermalblock_rb.arrays import UNIT, Array
from thermalblock_rb.online.transient.distortion import Distortion
from thermalblock_rb.online.transient.modes import Modal, Pencil


class Distorted(NamedTuple):
    """Bounds of root mean squares, for the reduced solution u of each port: [piece, port]."""

    norms: Array  # |u|_X
    lumped_norms: Array  # |u|_L
    load_errors: Array  # [port]: of the load that s multiplies, in the dual of L


class DistortedPencil:
    """The derivation is in docs/guides/transient.md."""

    def __init__(self, pencil: Pencil, distortion: Distortion) -> None:
        self._pencil, self._distortion = pencil, distortion
        first, count = len(distortion.operators), len(distortion.capacities)
        self._operator_error = float(abs(pencil.of_a[:first]) @ distortion.operators)
        self._capacity_error = float(
            abs(pencil.of_m[first : first + count]) @ distortion.capacities
        )
        # L <= lumping M, since M is at least this share of M_ref.
        self._lumping = distortion.lumping * pencil.dynamics.spectra.lowest / pencil.capacity
        # The true capacity may lie below the stored one, on which the sharper dual norm is built.
        self.sharpness_lost = max(1 - self._capacity_error * self._lumping, UNIT) ** -0.5

    def ports(self, modal: Modal, peaks: Array, sizes: Array, *, adjoint: bool) -> Distorted:
        """From the modes or, where those are nearly parallel, from the basis vectors."""
        pencil, system = self._pencil, self._pencil.dynamics.system
        j, modes = system.lifted, pencil.left if adjoint else pencil.right
        m, sizes = pencil.m[j:, j:], sizes[..., j:]
        diagonal = np.sqrt(abs(np.diag(m)))
        summands = diagonal @ abs(modes)
        products = abs(modes.conj().T @ m @ modes)
        products += 4 * system.size * UNIT * np.outer(summands, summands)  # their rounding
        in_m = np.minimum(np.sqrt(np.vecdot(peaks @ products, peaks)), sizes @ diagonal)
        in_x = np.linalg.norm(sizes, axis=2)

        loads, liftings = np.split(abs(modal.ports), [len(system.loads)], axis=1)
        return Distorted(
            in_x + liftings @ self._distortion.liftings[0],
            in_m * self._lumping**0.5 + liftings @ self._distortion.liftings[1],
            loads @ self._distortion.loads,
        )

    def in_residual(self, ports: Distorted, shifts: Array) -> Array:
        """[piece, port]: over |s|, the error of a residual in the dual of A + shift M."""
        to_energy = np.sqrt(self._lumping / (self._pencil.slowest + shifts))
        return np.asarray(self._stored_errors(ports) * to_energy)

    def in_outputs(self, inputs: Distorted, probes: Distorted, far: Array) -> Array:
        """[piece, input, probe]: the error of z^T r and of the output itself, for |s| <= far."""
        steady = self._operator_error * inputs.norms[:, :, None] * probes.norms[:, None]
        stored = self._stored_errors(inputs)[:, :, None] * probes.lumped_norms[:, None]
        stored += inputs.lumped_norms[:, :, None] * probes.load_errors
        return np.asarray(steady + far * stored)

    def _stored_errors(self, ports: Distorted) -> Array:
        """Of the load that s multiplies, less M u, in the dual of L."""
        return self._capacity_error * ports.lumped_norms + ports.load_errors
