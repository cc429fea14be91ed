"""Bounds of the transfer function's error on the pieces of a contour.

See "The error of the transfer function" in docs/theory/transient.md.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.linalg

from thermalblock_rb.arrays import UNIT, Array
from thermalblock_rb.online.outputs.linear import ENTRY_ROUNDING
from thermalblock_rb.online.system import ReducedSystem
from thermalblock_rb.online.transient.contour import Pieces
from thermalblock_rb.online.transient.distorted import Distorted, DistortedPencil
from thermalblock_rb.online.transient.modes import Modal, Numbers, Pencil
from thermalblock_rb.online.transient.quadrature import Quadrature

MATRIX_ROUNDING = 2 * ENTRY_ROUNDING  # of assembly, and of the projection and the eigenvectors
# Roundings that are counted beside those that grow with the size of the basis:
_FACTOR_ROUNDINGS = 32  # in a rotation of the residual basis, or a Cholesky factorisation
_MODE_SUM_ROUNDINGS = 8  # in a sum over the modes
_PRODUCT_ROUNDINGS = 4  # in a reduced matrix times the modes

# The matrices whose images are kept. The last is the transpose, which for a symmetric A is A.
_M = 0
_A = 1
_TRANSPOSE = -1


class Norms(NamedTuple):
    """Bounds of the root mean square of a residual in the dual of A + shift M: [piece, port]."""

    plain: Array  # two bounds without the allowances, each a seminorm of the port
    sharp: Array
    allowances: Array  # for rounding, and for what the Gauss rule misses
    peaks: Array  # [piece, port, mode]: bounds of the modal amplitudes
    sizes: Array  # [piece, port, trial vector]: root mean squares of the coefficients
    distorted: Distorted | None

    @property
    def estimates(self) -> Array:
        return np.asarray(np.fmin(self.plain, self.sharp))

    @property
    def bounds(self) -> Array:
        return self.estimates + self.allowances


def errors_of_outputs(pieces: Pieces, primal: Norms, dual: Norms) -> Array:
    """[2, piece, input, probe]: the products of the residuals, and of their allowances alone."""
    kappas = pieces.kappas[:, None, None]
    whole = kappas * primal.bounds[:, :, None] * dual.bounds[:, None]
    of_allowances = kappas * primal.allowances[:, :, None] * dual.allowances[:, None]
    return np.array([whole, of_allowances])


def errors_of_field(pencil: Pencil, pieces: Pieces, primal: Norms) -> Array:
    """The same for the solution in the X-norm, as the only probe."""
    factors = pieces.kappas / np.sqrt(pencil.coercivity + pieces.shifts * pencil.capacity)
    return np.array([primal.bounds, primal.allowances])[..., None] * factors[:, None, None]


def term_errors(system: ReducedSystem) -> tuple[Array, Array]:
    """For each term of the residual, a bound of its error, and the part that a rotation adds.

    The rest is its share of the steady allowance.
    """
    lengths = np.sqrt(np.vecdot(system.residual, system.residual))
    roundings = (_FACTOR_ROUNDINGS + system.width) * UNIT * lengths
    errors = system.defects + system.noise
    errors[len(errors) - len(system.bias) * system.size :] += np.tile(system.bias, system.size)
    return errors + roundings, roundings


class Residuals:
    """The primal and dual residuals as functions of s, and the errors that follow from them."""

    def __init__(self, pencil: Pencil, pieces: Pieces) -> None:
        self._pencil = pencil
        self._pieces = pieces
        distortion = pencil.dynamics.distortion
        self._distorted = None if distortion is None else DistortedPencil(pencil, distortion)
        self._terms = _ResidualTerms(pencil)
        self._rule = Quadrature(pencil, pieces)
        self._far = (abs(pieces.centres) + abs(pieces.halves))[:, None, None]  # bounds |s|

    def norms(self, modal: Modal, *, adjoint: bool) -> Norms:
        """For the primal residuals of inputs, or the dual residuals of probes."""
        pencil = self._pencil
        shifts = self._pieces.shifts[:, None]
        expansion = self._terms.expand(modal, adjoint=adjoint)
        in_product, sharp = self._at_nodes(modal, expansion)
        # A norm in the dual of X, over this, bounds the norm in the dual of A + shift M.
        divisor = np.sqrt(pencil.coercivity + shifts * pencil.capacity)
        plain = in_product / divisor
        sharp = sharp * self._terms.sharpness_lost(shifts)

        # The size of the residue of each s a_i(s) at its pole.
        residues = np.asarray(abs(pencil.rates**2 * (modal.b0 - pencil.rates * modal.b1)))
        peaks = self._peaks(modal)
        modes = pencil.left if adjoint else pencil.right
        sizes = self._sizes(modal, modes.T, peaks, residues)
        image_errors = self._terms.image_errors
        left_out = image_errors[_TRANSPOSE if adjoint else _A] + self._far * image_errors[_M]
        of_rule = self._rule_errors(modal, expansion, residues)
        allowances = (of_rule + np.vecdot(sizes, left_out)) / divisor

        distorted = None
        if self._distorted is not None:
            distorted = self._distorted.ports(modal, peaks, sizes, adjoint=adjoint)
            allowances += self._far[:, 0] * self._distorted.in_residual(distorted, shifts)
            sharp *= self._distorted.sharpness_lost
        return Norms(plain, sharp, allowances, peaks, sizes, distorted)

    def output_errors(self, inputs: Modal, probes: Modal, primal: Norms, dual: Norms) -> Array:
        """[2, piece, input, probe]: the mean of |H - H_N|, and what rounding has added to it."""
        floor = self._output_rounding(inputs, probes, primal, dual)
        return errors_of_outputs(self._pieces, primal, dual) + floor

    def field_errors(self, primal: Norms) -> Array:
        """The same for the solution in the X-norm, as one more probe."""
        return errors_of_field(self._pencil, self._pieces, primal)

    def _at_nodes(self, modal: Modal, expansion: "Expansion") -> tuple[Array, Array]:
        """[piece, port]: the Gauss rule's root mean square, in the dual of X and the sharp norm."""
        squares = self._rule.mean_squares(modal, expansion.polynomial, expansion.defects)
        weights = self._terms.sharp_weights(self._pieces.shifts[:, None])
        return np.sqrt(squares.sum(axis=2)), np.sqrt(np.vecdot(squares, weights[:, None]))

    def _rule_errors(self, modal: Modal, expansion: "Expansion", residues: Array) -> Array:
        """[piece, port]: the rounding of the residual at the nodes, and what those miss of it."""
        defect_errors = expansion.defect_errors
        by_function = np.hstack(
            [
                expansion.polynomial_errors.T,
                abs(modal.b0) * defect_errors,
                abs(modal.b1) * defect_errors,
            ]
        )
        defect_norms = np.linalg.norm(expansion.defects, axis=1) + defect_errors
        missed = self._rule.misses @ (residues * defect_norms).T
        return np.asarray(self._rule.largest @ by_function.T + missed)

    def _peaks(self, modal: Modal) -> Array:
        """[piece, port, mode]: bounds |a_i(s)|, whose numerator is largest at an end."""
        starts = (self._pieces.centres - self._pieces.halves)[:, None, None]
        ends = (self._pieces.centres + self._pieces.halves)[:, None, None]
        peaks: Array = np.maximum(
            abs(modal.b0 + starts * modal.b1), abs(modal.b0 + ends * modal.b1)
        )
        peaks *= (abs(self._pencil.rates) / self._rule.distances)[:, None]
        return peaks

    def _sizes(self, modal: Modal, modes: Numbers, peaks: Array, residues: Array) -> Array:
        """[piece, port, trial vector]: bounds the root mean squares of the solution's coefficients.

        Absolute sums over the modes will do, unless those are nearly parallel.
        """
        pencil = self._pencil
        sizes = peaks @ abs(modes)
        if pencil.condition > 1:
            b = modal.numerators()
            vectors = pencil.tau[:, None] * modes
            means = np.sqrt(self._rule.mean_squares(modal, b @ modes, vectors))
            means += self._rule.misses[:, None] * residues @ abs(vectors)
            summands = abs(b[0]) + self._far * abs(b[1]) + self._far * abs(pencil.tau) * peaks
            rounding = (_MODE_SUM_ROUNDINGS + len(modes)) * UNIT * summands @ abs(modes)
            sizes = np.minimum(sizes, means + rounding)
        _, liftings = pencil.dynamics.loads_and_liftings(modal.ports)
        of_liftings = np.broadcast_to(abs(liftings), (len(sizes), *liftings.shape))
        return np.concatenate([of_liftings, sizes], axis=2)

    def _output_rounding(self, inputs: Modal, probes: Modal, primal: Norms, dual: Norms) -> Array:
        """[piece, input, probe]: bounds z_N^T r, and the rounding of the output itself."""
        pencil = self._pencil
        system = pencil.dynamics.system
        j = system.lifted
        c = primal.sizes
        z = dual.sizes
        # z_N^T r would vanish, but for the errors of the eigenvectors,
        floor: Array = self._reduced_residuals(inputs, primal.peaks) @ z[..., j:].mT
        # of the matrices,
        terms = MATRIX_ROUNDING * (abs(pencil.of_a) + self._far * abs(pencil.of_m))
        floor += (c @ system.diagonal_norms.T * terms) @ (z @ system.diagonal_norms.T).mT
        # of the loads and the outputs,
        loads = self._load_magnitudes(inputs)
        outputs = self._load_magnitudes(probes)
        floor += pencil.dynamics.rounding * (loads[..., j:] @ z[..., j:].mT + c @ outputs.mT)
        # and of the sum over the modes.
        readings = (outputs[..., j:] @ abs(pencil.right)).mT
        floor += (_MODE_SUM_ROUNDINGS + system.size) * UNIT * primal.peaks @ readings
        if self._distorted and primal.distorted and dual.distorted:
            floor += self._distorted.in_outputs(primal.distorted, dual.distorted, self._far)
        return floor

    def _load_magnitudes(self, modal: Modal) -> Array:
        """[piece, port, trial vector]: the size of what is added up in the port's load there."""
        dynamics = self._pencil.dynamics
        loads, _ = dynamics.loads_and_liftings(modal.ports)
        weights = abs(loads) * np.where(dynamics.is_rate, self._far, 1.0)
        return np.asarray(weights @ dynamics.system.load_magnitudes)

    def _reduced_residuals(self, modal: Modal, peaks: Array) -> Array:
        """[piece, port, i]: bounds what the modes leave of the reduced equations."""
        under_a, roundings, defects = self._mode_products
        b = modal.numerators()
        polynomial = abs(modal.sides - b @ under_a.T) + abs(b) @ roundings.T
        return np.asarray(polynomial[0] + self._far * (polynomial[1] + peaks @ defects.T))

    @cached_property
    def _mode_products(self) -> tuple[Numbers, Array, Array]:
        """The reduced A times the modes, its rounding, and bounds of the modes' defects."""
        pencil = self._pencil
        j = pencil.dynamics.system.lifted
        a = pencil.a[j:, j:]
        m = pencil.m[j:, j:]
        modes = abs(pencil.right)
        unit = (_PRODUCT_ROUNDINGS + len(a) ** 0.5) * UNIT
        roundings = unit * (abs(a) @ modes)
        defects = abs(pencil.defects) + unit * (abs(m) @ modes) + roundings * abs(pencil.tau)
        return a @ pencil.right, roundings, defects


class Expansion(NamedTuple):
    """r(s) = p_0 + s p_1 - sum_i s a_i(s) d_i, with d_i = (M - tau_i A) mode_i.

    The errors bound the rounding in forming the p and the d.
    """

    polynomial: Numbers  # [power of s, port, coordinate]
    polynomial_errors: Array  # [power of s, port]
    defects: Numbers  # [mode, coordinate]
    defect_errors: Array  # [mode]


class _ModeImages(NamedTuple):
    """A times each mode, and the d of an `Expansion`. The errors bound their rounding."""

    under_a: Numbers
    errors: Array
    defects: Numbers
    defect_errors: Array


class _ResidualTerms:
    """The loads, and the images of the trial vectors under M and A, in few orthonormal coordinates.

    Attributes:
        image_errors: [matrix, trial vector]: bounds the dual norm of each image's error.
    """

    def __init__(self, pencil: Pencil) -> None:
        self._pencil = pencil
        system = pencil.dynamics.system
        loads = len(system.loads)
        terms, width = system.diagonal_norms.shape
        matrices = [pencil.of_m, pencil.of_a]
        if not system.symmetric:
            matrices.append(pencil.of_adjoint)
        weights = np.array(matrices)

        errors, roundings = term_errors(system)
        self._load_errors = errors[:loads]
        self.image_errors = abs(weights) @ errors[loads:].reshape(width, terms).T
        self._image_roundings = abs(weights) @ roundings[loads:].reshape(width, terms).T

        images = weights @ system.residual[loads:].reshape(width, terms, system.ranks[-1])
        rows = np.vstack([*images.swapaxes(0, 1), system.residual[:loads]])
        rows = np.linalg.qr(rows.T, mode="r").T  # the images under M now need `width` columns
        self._capacities, self._loss = self._diagonalise_capacity(rows[:, :width])
        self._images = rows[: len(rows) - loads].reshape(len(weights), width, rows.shape[1])
        self._loads = rows[len(rows) - loads :]
        self._mode_images: dict[bool, _ModeImages] = {}

    def expand(self, modal: Modal, *, adjoint: bool) -> Expansion:
        """The residual of each port, as a function of s."""
        pencil = self._pencil
        dynamics = pencil.dynamics
        j = dynamics.system.lifted
        loads, liftings = dynamics.loads_and_liftings(modal.ports)
        matrices = [_TRANSPOSE if adjoint else _A, _M]  # those that s^0 and s^1 multiply
        a, m = self._images[matrices, :j]
        a_errors, m_errors = self._image_roundings[matrices]

        steady = loads * ~dynamics.is_rate
        stored = loads * dynamics.is_rate
        sides = [steady @ self._loads - liftings @ a, stored @ self._loads - liftings @ m]
        side_errors = [
            abs(steady) @ self._load_errors + abs(liftings) @ a_errors[:j],
            abs(stored) @ self._load_errors + abs(liftings) @ m_errors[:j],
        ]
        b = modal.numerators()
        modes = self._of_modes(adjoint=adjoint)
        return Expansion(
            polynomial=sides - b @ modes.under_a,
            polynomial_errors=side_errors + abs(b) @ modes.errors,
            defects=modes.defects,
            defect_errors=modes.defect_errors,
        )

    def sharp_weights(self, shifts: Array) -> Array:
        """[piece, coordinate]: the dual norm's weights in alpha X + shift M V (V^T M V)^-1 V^T M.

        That matrix lies below A + shift M.
        """
        capacities = np.pad(self._capacities, (0, self._loads.shape[1] - len(self._capacities)))
        return np.asarray(1 / (self._pencil.coercivity + shifts * capacities))

    def sharpness_lost(self, shifts: Array) -> Array:
        """The factor by which the errors of M V enlarge that norm."""
        return np.asarray(1 + self._loss * np.sqrt(shifts / self._pencil.coercivity))

    def _of_modes(self, *, adjoint: bool) -> "_ModeImages":
        """The same for all ports of one side, and for both sides if the modes are."""
        pencil = self._pencil
        system = pencil.dynamics.system
        adjoint = adjoint and not system.symmetric
        if adjoint not in self._mode_images:
            modes = pencil.left.T if adjoint else pencil.right.T
            matrices = [_TRANSPOSE if adjoint else _A, _M]
            a, m = self._images[matrices, system.lifted :]
            a_errors, m_errors = self._image_roundings[matrices, system.lifted :]
            under_a = modes @ a
            errors = abs(modes) @ a_errors
            self._mode_images[adjoint] = _ModeImages(
                under_a=under_a,
                errors=errors,
                defects=modes @ m - pencil.tau[:, None] * under_a,
                defect_errors=abs(modes) @ m_errors + abs(pencil.tau) * errors,
            )
        return self._mode_images[adjoint]

    def _diagonalise_capacity(self, coordinates: Array) -> tuple[Array, float]:
        """Rotate `coordinates` in place, so that M V (V^T M V)^-1 V^T M becomes diagonal.

        Returns that diagonal, and the norm of the errors in M V (V^T M V)^(-1/2).
        """
        pencil = self._pencil
        system = pencil.dynamics.system
        j = system.lifted
        size = system.size
        if not size:
            return np.zeros(0), 0.0
        # V^T M V is raised by its rounding, so that the result stays below M.
        magnitudes = abs(pencil.of_m) @ system.diagonal_norms[:, j:] ** 2
        margins = (_FACTOR_ROUNDINGS + 2 * size) * size * UNIT * magnitudes
        factor = np.linalg.cholesky(pencil.m[j:, j:] + np.diag(margins))
        inverse = scipy.linalg.solve_triangular(factor, np.eye(size), lower=True)
        _, values, rotation = np.linalg.svd(inverse @ coordinates[j : j + size])
        coordinates[:] = coordinates @ rotation.T
        loss = np.linalg.norm(abs(inverse) @ self.image_errors[_M, j:]) + size * UNIT * values[0]
        return values**2, float(loss)
