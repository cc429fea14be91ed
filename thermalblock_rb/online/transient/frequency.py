"""Bounds of the transfer function's error on the pieces of a contour."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
import scipy.linalg

from thermalblock_rb.arrays import UNIT, Array
from thermalblock_rb.online.outputs.linear import ENTRY_ROUNDING
from thermalblock_rb.online.transient.contour import Pieces
from thermalblock_rb.online.transient.distorted import Distorted, DistortedPencil
from thermalblock_rb.online.transient.dynamics import MAX_NODES, NODE_GAIN
from thermalblock_rb.online.transient.modes import Modal, Numbers, Pencil

MATRIX_ROUNDING = 2 * ENTRY_ROUNDING  # of assembly, and of the projection and the eigenvectors


class Norms(NamedTuple):
    """Bounds of the root mean square of a residual in the dual of A + shift M: [piece, port]."""

    estimates: Array
    allowances: Array  # for rounding, and for what the Gauss rule misses
    peaks: Array  # [piece, port, mode]: bounds of the modal amplitudes
    sizes: Array  # [piece, port, trial vector]: root mean squares of the coefficients
    distorted: Distorted | None

    @property
    def bounds(self) -> Array:
        return self.estimates + self.allowances


class Residuals:
    """The primal and dual residuals as functions of s, in few orthonormal coordinates."""

    def __init__(self, pencil: Pencil, pieces: Pieces) -> None:
        self._pencil, self._pieces, system = pencil, pieces, pencil.dynamics.system
        distortion = pencil.dynamics.distortion
        self._distorted = None if distortion is None else DistortedPencil(pencil, distortion)
        count, (terms, width) = len(system.loads), system.diagonal_norms.shape
        weights = np.array([pencil.of_m, pencil.of_a, pencil.of_adjoint][: 3 - system.symmetric])
        # One number for each row bounds its share of the steady allowance, and the rounding here.
        errors = system.defects + system.noise
        errors[len(errors) - terms * system.size :] += np.tile(system.bias, system.size)
        roundings = (32 + width) * UNIT * np.linalg.norm(system.residual, axis=1)
        self._load_errors = (errors + roundings)[:count]
        self._image_errors, self._image_roundings = (
            abs(weights) @ e[count:].reshape(width, terms).T
            for e in (errors + roundings, roundings)
        )
        images = weights @ system.residual[count:].reshape(width, terms, system.ranks[-1])
        rows = np.vstack([*images.swapaxes(0, 1), system.residual[:count]])
        rows = np.linalg.qr(rows.T, mode="r").T  # the images under M now need `width` columns
        self._capacities, self._loss = self._capacity_below(rows[:, :width])
        self._images = rows[: len(rows) - count].reshape(len(weights), width, rows.shape[1])
        self._loads = rows[len(rows) - count :]

        further = round(math.log(pencil.condition, NODE_GAIN))
        x, weights = _gauss(min(pencil.dynamics.nodes + further, MAX_NODES))
        self._far = (abs(pieces.centres) + abs(pieces.halves))[:, None, None]
        s = (pieces.centres[:, None] + pieces.halves[:, None] * x)[:, :, None]
        lags = s / (1 + s * pencil.tau)
        # A residual is a combination of these functions of s: [piece, node, function].
        functions = np.concatenate([np.ones_like(s), s, lags, s * lags], axis=2)
        self._largest = abs(functions).max(axis=1)
        functions *= np.sqrt(weights)[:, None]
        if not np.iscomplexobj(pencil.right):  # real products cost half
            functions = np.concatenate([functions.real, functions.imag], axis=1)
        self._functions = functions
        self._distances = pieces.distances(-pencil.rates)
        # Interpolating 1 / (s + rate) at the nodes misses it by omega(s) / omega(-rate) of itself.
        poles = (-pencil.rates - pieces.centres[:, None]) / pieces.halves[:, None]
        mean = np.prod(1 - x) / (2 * len(x) + 1) ** 0.5
        self._misses = mean * np.prod(1 / abs(poles[:, :, None] - x), axis=2) / self._distances

    def norms(self, modal: Modal, *, adjoint: bool) -> Norms:
        pencil, pieces = self._pencil, self._pieces
        polynomial, errors, defects, defect_errors = self._parts(modal, adjoint)
        squares = self._mean_squares(modal, polynomial, defects)
        shifts = pieces.shifts[:, None]
        plain = np.sqrt(pencil.coercivity + shifts * pencil.capacity)
        capacities = np.pad(self._capacities, (0, squares.shape[2] - len(self._capacities)))
        sharp = np.sqrt(np.vecdot(squares, 1 / (pencil.coercivity + shifts * capacities)[:, None]))
        sharp *= 1 + self._loss * np.sqrt(shifts / pencil.coercivity)

        rounding = np.hstack([errors.T, *(abs(b) * defect_errors for b in (modal.b0, modal.b1))])
        residues = abs(pencil.rates**2 * (modal.b0 - pencil.rates * modal.b1))
        missed = self._misses @ (residues * (np.linalg.norm(defects, axis=1) + defect_errors)).T
        ends = (pieces.centres + side * pieces.halves for side in (-1, 1))
        peaks = np.maximum(*(abs(modal.b0 + end[:, None, None] * modal.b1) for end in ends))
        peaks *= (abs(pencil.rates) / self._distances)[:, None]
        sizes = self._sizes(modal, (pencil.left if adjoint else pencil.right).T, peaks, residues)
        left_out = self._image_errors[-1 if adjoint else 1] + self._far * self._image_errors[0]
        allowances = (self._largest @ rounding.T + missed + np.vecdot(sizes, left_out)) / plain
        distorted = None
        if self._distorted is not None:
            distorted = self._distorted.ports(modal, peaks, sizes, adjoint=adjoint)
            allowances += self._far[:, 0] * self._distorted.in_residual(distorted, shifts)
            sharp *= self._distorted.sharpness_lost
        estimates = np.fmin(np.sqrt(squares.sum(axis=2)) / plain, sharp)
        return Norms(estimates, allowances, peaks, sizes, distorted)

    def _mean_squares(self, modal: Modal, polynomial: Numbers, vectors: Numbers) -> Array:
        """[piece, port, coordinate], by the Gauss rule, of p_0 + s p_1 - sum_i s a_i(s) v_i."""
        shape = self._functions.shape
        functions = self._functions.reshape(-1, shape[2])
        squares = np.empty((shape[0], len(modal.b0), vectors.shape[1]))
        for p, (b0, b1) in enumerate(zip(modal.b0, modal.b1, strict=True)):
            parts = [-b[:, None] * vectors for b in ([b0, b1] if b1.any() else [b0])]
            rows = np.vstack([polynomial[:, p], *parts])
            values = (functions[:, : len(rows)] @ rows).reshape(*shape[:2], rows.shape[1])
            squares[:, p] = np.einsum("pnc,pnc->pc", values, values.conj()).real
        return squares

    def _sizes(self, modal: Modal, modes: Numbers, peaks: Array, residues: Array) -> Array:
        """The modes' absolute sums will do, unless they are nearly parallel."""
        pencil, sizes = self._pencil, peaks @ abs(modes)
        if pencil.condition > 1:
            b, vectors = np.array([modal.b0, modal.b1]), pencil.tau[:, None] * modes
            means = np.sqrt(self._mean_squares(modal, b @ modes, vectors))
            means += self._misses[:, None] * residues @ abs(vectors)
            summands = abs(b[0]) + self._far * abs(b[1]) + self._far * abs(pencil.tau) * peaks
            sizes = np.minimum(sizes, means + (8 + len(modes)) * UNIT * summands @ abs(modes))
        liftings = abs(modal.ports[:, len(self._loads) :])
        return np.concatenate([np.broadcast_to(liftings, (len(sizes), *liftings.shape)), sizes], 2)

    def output_errors(self, inputs: Modal, probes: Modal, primal: Norms, dual: Norms) -> Array:
        """[2, piece, input, probe]: the mean of |H - H_N|, and what rounding has added to it."""
        pencil, system = self._pencil, self._pencil.dynamics.system
        j, count, is_rate = system.lifted, len(system.loads), pencil.dynamics.is_rate
        s, c, z = self._far, primal.sizes, dual.sizes
        # z_N^T r would vanish, but for the eigenvectors, the matrices, the loads and the outputs.
        floor = self._reduced_residuals(inputs, primal.peaks) @ z[..., j:].mT
        terms = MATRIX_ROUNDING * (abs(pencil.of_a) + s * abs(pencil.of_m))
        floor += (c @ system.diagonal_norms.T * terms) @ (z @ system.diagonal_norms.T).mT
        f, g = (
            abs(modal.ports[:, :count]) * np.where(is_rate, s, 1.0) @ system.load_magnitudes
            for modal in (inputs, probes)
        )
        floor += pencil.dynamics.rounding * (f[..., j:] @ z[..., j:].mT + c @ g.mT)
        readings = (g[..., j:] @ abs(pencil.right)).mT
        floor += (8 + system.size) * UNIT * primal.peaks @ readings
        if self._distorted and primal.distorted and dual.distorted:
            floor += self._distorted.in_outputs(primal.distorted, dual.distorted, s)

        def times(first: Array, second: Array) -> Array:
            return self._pieces.kappas[:, None, None] * first[:, :, None] * second[:, None]

        whole = times(primal.bounds, dual.bounds) + floor
        return np.array([whole, times(primal.allowances, dual.allowances) + floor])

    def _reduced_residuals(self, modal: Modal, peaks: Array) -> Array:
        """[piece, port, i]: bounds what the modes leave of the reduced equations."""
        pencil, j = self._pencil, self._pencil.dynamics.system.lifted
        a, m, b = pencil.a[j:, j:], pencil.m[j:, j:], np.array([modal.b0, modal.b1])
        unit, modes = (4 + len(a) ** 0.5) * UNIT, abs(pencil.right)
        polynomial = (
            abs(modal.sides - b @ (a @ pencil.right).T) + unit * abs(b) @ (abs(a) @ modes).T
        )
        defects = abs(pencil.defects) + unit * (abs(m) @ modes + abs(a) @ modes * abs(pencil.tau))
        return np.asarray(polynomial[0] + self._far * (polynomial[1] + peaks @ defects.T))

    def field_errors(self, primal: Norms) -> Array:
        """The same for the solution in the X-norm, as one more probe."""
        pencil, pieces = self._pencil, self._pieces
        factors = pieces.kappas / np.sqrt(pencil.coercivity + pieces.shifts * pencil.capacity)
        return np.array([primal.bounds, primal.allowances])[..., None] * factors[:, None, None]

    def _parts(self, modal: Modal, adjoint: bool) -> tuple[Numbers, Array, Numbers, Array]:
        """r(s) = p_0 + s p_1 - sum_i s a_i(s) d_i, with d_i = (M - tau_i A) mode_i.

        Returns the p and the d, each with bounds of the rounding in forming them.
        """
        pencil, dynamics = self._pencil, self._pencil.dynamics
        j, (loads, liftings) = dynamics.system.lifted, np.split(modal.ports, [len(self._loads)], 1)
        modes, which = (pencil.left.T, -1) if adjoint else (pencil.right.T, 1)
        (a, m), (a_errors, m_errors) = self._images[[which, 0]], self._image_roundings[[which, 0]]
        a_modes, a_mode_errors = modes @ a[j:], abs(modes) @ a_errors[j:]
        parts = (loads * ~dynamics.is_rate, a, a_errors), (loads * dynamics.is_rate, m, m_errors)
        polynomial = [f @ self._loads - liftings @ images[:j] for f, images, _ in parts]
        errors = [abs(f) @ self._load_errors + abs(liftings) @ e[:j] for f, _, e in parts]
        b = np.array([modal.b0, modal.b1])
        return (
            polynomial - b @ a_modes,
            errors + abs(b) @ a_mode_errors,
            modes @ m[j:] - pencil.tau[:, None] * a_modes,
            abs(modes) @ m_errors[j:] + abs(pencil.tau) * a_mode_errors,
        )

    def _capacity_below(self, coordinates: Array) -> tuple[Array, float]:
        """Turns `coordinates` so that M V (V^T M V)^-1 V^T M, which lies below M, is diagonal.

        Returns that diagonal, and the norm of the errors in M V (V^T M V)^(-1/2).
        """
        pencil, system = self._pencil, self._pencil.dynamics.system
        j, size = system.lifted, system.size
        if not size:
            return np.zeros(0), 0.0
        margins = (
            (32 + 2 * size) * size * UNIT * (abs(pencil.of_m) @ system.diagonal_norms[:, j:] ** 2)
        )
        factor = np.linalg.cholesky(pencil.m[j:, j:] + np.diag(margins))
        inverse = scipy.linalg.solve_triangular(factor, np.eye(size), lower=True)
        _, values, turn = np.linalg.svd(inverse @ coordinates[j : j + size])
        coordinates[:] = coordinates @ turn.T
        loss = np.linalg.norm(abs(inverse) @ self._image_errors[0, j:]) + size * UNIT * values[0]
        return values**2, float(loss)


@cache
def _gauss(count: int) -> tuple[Array, Array]:
    x, weights = np.polynomial.legendre.leggauss(count)
    return x, weights / 2
