"""Quick estimates of the residuals' norms along the contour, to steer a search. Never bounds.

A residual is evaluated at a few points of the ray, and only in some random combinations of its
coordinates, which keep its norm to a few percent (Balabanov and Nouy 2019). The combinations of the
residual's terms serve all parameters. See "Estimates in the search" in docs/theory/transient.md.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np
import scipy.linalg

from thermalblock_rb.arrays import TINY, Array
from thermalblock_rb.online.system import ReducedSystem
from thermalblock_rb.online.transient.contour import STEADY, Pieces
from thermalblock_rb.online.transient.frequency import (
    Norms,
    errors_of_field,
    errors_of_outputs,
    term_errors,
)
from thermalblock_rb.online.transient.modes import Modal, Pencil

_COLUMNS = 96  # random combinations; a norm then has a standard deviation of 7%
_RATIO = 4.0  # of the shifts of neighbouring nodes, between which norms are interpolated
_RADIUS = 1.5  # the distance of a band's centre from the origin, over its shift
_RAY = cmath.rect(_RADIUS, 2 * math.pi / 3)  # that of the contour of a symmetric problem
_SLIGHT = 0.1  # the plain norm can be the lesser only where M adds this share to its divisor
_STEPS = 4  # in which the staircase of the residual's terms is multiplied
_SEED = 0
_MARGIN = 1e-12  # raises the diagonal of the reduced capacity, which rounding may leave indefinite


class _Capacity(NamedTuple):
    """M V (V^T M V)^-1 V^T M = H^T H on the residual basis, where the rows of H are orthogonal."""

    weights: Array  # of the terms that give M
    rows: Array
    squares: Array  # of their norms


class Sketch:
    """The residual's terms of one symmetric system, in random combinations that are kept."""

    def __init__(self, system: ReducedSystem) -> None:
        self.system = system
        self.plain = _combined(system, self._combinations(np.random.default_rng(_SEED)))
        self._capacity: _Capacity | None = None
        self._sharp: dict[int, Array] = {}

    def sharp(self, pencil: Pencil, power: int) -> Array:
        """For the dual norm in X + rho M V (V^T M V)^-1 V^T M, with rho = `_RATIO` ** `power`."""
        if self._capacity is None or not np.array_equal(self._capacity.weights, pencil.of_m):
            self._capacity = self._capacity_of(pencil)
            self._sharp.clear()
        if power not in self._sharp:
            _, rows, squares = self._capacity
            rho = _RATIO**power
            roots = np.sqrt(1 + rho * squares)
            # The inverse root of I + rho H^T H is I - H^T diag(shares) H.
            shares = rho / (roots * (1 + roots))
            # Independent draws let the errors of the bands average out.
            combinations = self._combinations(np.random.default_rng([_SEED, power % 2**32]))
            combinations -= rows.T @ (shares[:, None] * (rows @ combinations))
            self._sharp[power] = _combined(self.system, combinations)
        return self._sharp[power]

    def _combinations(self, random: np.random.Generator) -> Array:
        rank = self.system.ranks[-1]
        if rank <= _COLUMNS:
            return np.eye(rank)
        size = _COLUMNS**-0.5
        combinations: Array = np.where(random.random((rank, _COLUMNS)) < 0.5, -size, size)
        return combinations

    def _capacity_of(self, pencil: Pencil) -> _Capacity:
        j = self.system.lifted
        images = _images(self.system, self.system.residual, pencil.of_m)[j:]
        m = pencil.m[j:, j:]
        raised = m + _MARGIN * m.diagonal().max() * np.eye(len(m))
        squares, vectors = scipy.linalg.eigh(images @ images.T, raised, check_finite=False)
        return _Capacity(pencil.of_m, vectors.T @ images, np.maximum(squares, 0.0))


class _Terms(NamedTuple):
    """The loads, and the images of the trial vectors, in some coordinates."""

    loads: Array
    under_a: Array
    under_m: Array


class SketchedResiduals:
    """Like `Residuals` for a symmetric pencil, with only a part of its allowances."""

    def __init__(self, pencil: Pencil, pieces: Pieces, sketch: Sketch) -> None:
        self._pencil = pencil
        self._pieces = pieces
        self._radii = abs(pieces.centres)
        alpha = pencil.coercivity
        on_ray = np.delete(self._radii, STEADY) / _RADIUS / alpha
        ends = np.log([on_ray.min(), on_ray.max()]) / math.log(_RATIO)
        powers = range(math.floor(ends[0]), math.ceil(ends[1]) + 1)
        self._nodes = alpha * _RATIO ** np.array(powers, dtype=float) * _RAY
        self._plain = self._terms(sketch.plain)
        self._sharp = [self._terms(sketch.sharp(pencil, power)) for power in powers]
        self._steady = _images(sketch.system, sketch.system.residual, pencil.of_a)

    def norms(self, modal: Modal, *, adjoint: bool) -> Norms:
        """The steady norm is exact, since it may decide alone."""
        pencil = self._pencil
        plain = []
        sharp = []
        for s, terms in zip(self._nodes, self._sharp, strict=True):
            loads, c = self._weights(modal, s)
            sharp.append(_norms(terms, s, loads, c))
            may_be_less = abs(s) * pencil.capacity > _SLIGHT * pencil.coercivity
            plain.append(_norms(self._plain, s, loads, c) if may_be_less else sharp[-1])
        steady = self._steady_norms(modal)
        divisor = np.sqrt(pencil.coercivity + self._pieces.shifts[:, None] * pencil.capacity)

        radii = self._radii[:, None, None]
        lags = 1 / abs(1 + self._pieces.centres[:, None, None] * pencil.tau)
        peaks = abs(modal.b0) * lags
        if modal.b1.any():
            peaks += abs(modal.b1) * (radii * lags)
        _, liftings = pencil.dynamics.loads_and_liftings(modal.ports)
        return Norms(
            plain=self._on_pieces(plain, steady) / divisor,
            sharp=self._on_pieces(sharp, steady) / pencil.coercivity**0.5,
            allowances=self._allowances(modal, peaks) / divisor,
            peaks=peaks,
            sizes=np.broadcast_to(abs(liftings), (len(peaks), *liftings.shape)),
            distorted=None,
        )

    def output_errors(self, inputs: Modal, probes: Modal, primal: Norms, dual: Norms) -> Array:
        return errors_of_outputs(self._pieces, primal, dual)

    def field_errors(self, primal: Norms) -> Array:
        return errors_of_field(self._pencil, self._pieces, primal)

    def _terms(self, rows: Array) -> _Terms:
        pencil = self._pencil
        system = pencil.dynamics.system
        under_a, under_m = (_images(system, rows, own) for own in (pencil.of_a, pencil.of_m))
        return _Terms(rows[: len(system.loads)], under_a, under_m)

    def _weights(self, modal: Modal, s: complex) -> tuple[Array, Array]:
        """Of the loads and of the trial vectors: the real parts, and then the imaginary ones."""
        pencil = self._pencil
        loads, liftings = pencil.dynamics.loads_and_liftings(modal.ports)
        at_s = loads * np.where(pencil.dynamics.is_rate, s, 1 + 0j)
        lags = 1 / (1 + s * pencil.tau)
        amplitudes = np.vstack([modal.b0 * lags.real, modal.b0 * lags.imag])
        if modal.b1.any():
            amplitudes += np.vstack([modal.b1 * (s * lags).real, modal.b1 * (s * lags).imag])
        c = np.hstack([np.vstack([liftings, 0 * liftings]), (amplitudes @ pencil.right.T).real])
        return np.vstack([at_s.real, at_s.imag]), c

    def _steady_norms(self, modal: Modal) -> Array:
        pencil = self._pencil
        dynamics = pencil.dynamics
        system = dynamics.system
        loads, liftings = dynamics.loads_and_liftings(modal.ports)
        c = np.hstack([liftings, (modal.b0 @ pencil.right.T).real])
        residuals = (loads * ~dynamics.is_rate) @ system.residual[: len(system.loads)]
        residuals -= c @ self._steady
        return np.asarray(np.linalg.norm(residuals, axis=1))

    def _on_pieces(self, at_nodes: list[Array], steady: Array) -> Array:
        """[piece, port], by interpolation between the logarithms."""
        places = np.log(abs(self._nodes))
        wanted = np.log(np.maximum(self._radii, TINY))
        weights = np.transpose([np.interp(wanted, places, row) for row in np.eye(len(places))])
        norms: Array = np.exp(weights @ np.log(np.maximum(at_nodes, TINY)))
        norms[:, ~np.any(at_nodes, axis=0)] = 0.0
        norms[STEADY] = steady
        return norms

    def _allowances(self, modal: Modal, peaks: Array) -> Array:
        """[piece, port]: from the errors of the residual's terms alone."""
        pencil = self._pencil
        dynamics = pencil.dynamics
        system = dynamics.system
        j = system.lifted
        errors, _ = term_errors(system)
        of_images = _images(system, errors[:, None], abs(np.array([pencil.of_a, pencil.of_m])))
        of_images = of_images[..., 0]  # [trial vector, power of s]
        loads, liftings = dynamics.loads_and_liftings(abs(modal.ports))
        by_power = np.column_stack([~dynamics.is_rate, dynamics.is_rate])
        parts = loads * errors[: len(system.loads)] @ by_power + liftings @ of_images[:j]
        parts = parts + peaks @ (abs(pencil.right).T @ of_images[j:])
        return np.asarray(parts[..., 0] + self._radii[:, None] * parts[..., 1])


def _combined(system: ReducedSystem, combinations: Array) -> Array:
    """The residual's terms times these columns. Early vectors' terms have few coordinates."""
    parts = []
    first = 0
    for step in range(1, _STEPS + 1):
        size = system.size * step // _STEPS
        last = len(system.loads) + len(system.matrices) * (system.lifted + size)
        rank = system.ranks[size]
        parts.append(system.residual[first:last, :rank] @ combinations[:rank])
        first = last
    return np.vstack(parts)


def _images(system: ReducedSystem, rows: Array, weights: Array) -> Array:
    """[trial vector, ..., coordinate]: weighted sums of the terms, among the residual's `rows`."""
    images = rows[len(system.loads) :].reshape(system.width, len(system.matrices), -1)
    return weights @ images


def _norms(terms: _Terms, s: complex, loads: Array, c: Array) -> Array:
    """Of each port's residual at `s`, for the weights from `SketchedResiduals._weights`."""
    steady = loads @ terms.loads - c @ terms.under_a
    stored = c @ terms.under_m
    half = len(c) // 2
    residuals = steady[:half] + 1j * steady[half:] - s * (stored[:half] + 1j * stored[half:])
    return np.asarray(np.linalg.norm(residuals, axis=1))
