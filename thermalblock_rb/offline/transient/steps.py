"""How well the model knows each step response at one parameter, and what would help most."""

from typing import NamedTuple

import numpy as np

from thermalblock_rb.arrays import TINY, Array, relative
from thermalblock_rb.offline.assembled.samples import Samples
from thermalblock_rb.offline.level import RESOLVED, Level
from thermalblock_rb.offline.transient.peaks import StepResponses
from thermalblock_rb.online.transient.contour import STEADY, Contour, Pieces
from thermalblock_rb.online.transient.frequency import Norms, Residuals
from thermalblock_rb.online.transient.modes import Modal, Numbers, Pencil

_FADED = 60.0  # bands that have decayed by this many e-folds at the shortest time are left out
_BALANCE = 0.3  # the power of outputs over inputs by which the primal is made more exact
# Real shifts to try, around the radius at which the bound is worst. Near ones may be exact already.
_SHIFTS = 2.0 ** np.array([0, -1, 1, -0.5, 0.5, -2, 2, -3, 3])


class Misfit(NamedTuple):
    """The residual at a complex shift s, which real shifts beside it need not remove.

    It is that of a steady problem at the shift |s|, for the guess `coefficients` and with M times
    `stored` as a further load. All are real parts, at the phase where the residual is largest.
    """

    problem: Samples
    coefficients: Array
    stored: Array
    capacities: Array  # the weights of the terms that give M


class Verdict(NamedTuple):
    """The relative bound to lower next, and steady problems whose solutions would do that."""

    estimate: float
    allowance: float
    worst: float  # of all bounds, including any that is stuck at its floor
    needs: Samples  # at the same shifts each: of the side to prefer, then of the other
    misfit: Misfit  # for when those are solved


def judge(
    pencil: Pencil,
    sample: Samples,
    ports: tuple[Array, Array],
    tol: float,
    level: Level | None,
) -> Verdict:
    """For these ports of the inputs and the outputs. Without outputs the field is judged.

    The last input is the base load. With a `level`, its bounds are relative to its rise above that.
    """
    dynamics, (inputs, outputs) = pencil.dynamics, ports
    shortest, count = dynamics.times[0], len(outputs)
    contour = Contour(pencil, arcs=False, up_to=_FADED / shortest)
    residuals, pieces = Residuals(pencil, contour.pieces), contour.pieces
    modals = [
        pencil.modal(own / np.maximum(abs(own).max(1, initial=0), TINY)[:, None], adjoint=side)
        for own, side in ((inputs, False), (outputs, True))
    ]
    norms = [residuals.norms(modal, adjoint=bool(side)) for side, modal in enumerate(modals)]
    energies = [_energies(pencil, pieces, n) for n in norms]
    # A uniform Dirichlet value has no energy, but its size is still what it could cause.
    j = dynamics.system.lifted
    rough = norms[0].sizes[STEADY, :, :j] @ dynamics.system.diagonal_norms[:, :j].T
    causes = energies[0][STEADY] + np.sqrt(rough**2 @ abs(pencil.of_a))
    if count:
        means = residuals.output_errors(modals[0], modals[1], norms[0], norms[1])
        gains = energies[1][STEADY]
    else:
        means = residuals.field_errors(norms[0])
        gains = np.array([pencil.coercivity**-0.5])
    responses = StepResponses(pencil, modals[0], modals[1], gains)
    peaks = responses.peaks(causes)

    # A step's bound falls with time, so it is largest at the shortest. [2, group, input, probe]
    fades = np.exp(-contour.decays * shortest)[:, None, None] * responses.is_step[:, None]
    parts = np.array(
        [np.concatenate([s[None], b * fades]) for s, b, _ in map(contour.integrals, means)]
    )
    if level is not None:
        bound, allowance = parts[:, :, -1].sum(axis=1)
        is_resolved = (bound <= RESOLVED * allowance) | _is_solved(norms[0], dynamics.has_initial)
        peaks[-1] = responses.base_scales(level, peaks[-1], is_resolved, allowance)
    whole, floor = relative(parts, np.broadcast_to(peaks, parts.shape))
    bounds = whole.sum(axis=0)
    is_open = (bounds > tol) & (bounds > 2 * floor.sum(axis=0))
    p, o = np.unravel_index(np.argmax(bounds * is_open if is_open.any() else bounds), peaks.shape)
    group = int(np.argmax((whole - floor)[:, p, o]))
    piece = int(np.flatnonzero(pieces.groups == group)[-1])

    sides = [_Side(pencil, sample, modals[0], int(p), adjoint=False)]
    clearness = [relative(norms[0].estimates, norms[0].allowances)[piece, p]]
    if count:
        sides.append(_Side(pencil, sample, modals[1], int(o), adjoint=True))
        clearness.append(relative(norms[1].estimates, norms[1].allowances)[piece, o])
    misfit = sides[np.argmax(clearness)].misfit(complex(pieces.centres[piece]))

    errors = [relative(n.estimates, e)[piece] for n, e in zip(norms, energies, strict=True)]
    # A primal vector serves every output, and a dual one every input.
    balance = (count / max(len(inputs) - 1, 1)) ** _BALANCE
    if count and errors[1][o] ** balance > errors[0][p]:
        sides.reverse()
    shifts = _SHIFTS * abs(pieces.centres[piece]) * (group != STEADY)
    needs = sides[0].at_shifts(shifts)
    if count:
        needs = needs.joined(sides[1].at_shifts(shifts))
    allowance = float(floor[:, p, o].sum())
    return Verdict(float(bounds[p, o]) - allowance, allowance, float(bounds.max()), needs, misfit)


def _is_solved(primal: Norms, is_step: bool) -> bool:
    """Whether the base load is solved to round-off, as that of a body at rest is."""
    is_low = primal.estimates[:, -1] <= RESOLVED * primal.allowances[:, -1]
    return bool(is_low.all() if is_step else is_low[STEADY])


class _Side:
    """The primal problem of one input, or the dual problem of one output."""

    def __init__(
        self, pencil: Pencil, sample: Samples, modal: Modal, port: int, *, adjoint: bool
    ) -> None:
        self._pencil, self._sample = pencil, sample
        self._operator = pencil.of_adjoint if adjoint else pencil.of_a
        self._modes = pencil.left if adjoint else pencil.right
        self._b0, self._b1 = modal.b0[port], modal.b1[port]
        self._loads, self._liftings = np.split(modal.ports[port], [len(pencil.dynamics.is_rate)])

    def at_shifts(self, shifts: Array) -> Samples:
        return Samples(*(np.array([column] * len(shifts)) for column in self._sample))._replace(
            theta_a=self._operator + np.outer(shifts, self._pencil.of_m),
            theta_f=self._loads * np.where(self._pencil.dynamics.is_rate, shifts[:, None], 1.0),
            theta_g=np.tile(self._liftings, (len(shifts), 1)),
        )

    def misfit(self, s: complex) -> Misfit:
        pencil = self._pencil
        amplitudes = (self._b0 + s * self._b1) / (1 + s * pencil.tau)
        c: Numbers = np.append(self._liftings, self._modes @ amplitudes)
        loads: Numbers = self._loads * np.where(pencil.dynamics.is_rate, s, 1.0)
        weights = np.append(loads, -np.outer(c, self._operator + s * pencil.of_m))
        residual = weights.real @ pencil.dynamics.system.residual
        residual = residual + 1j * (weights.imag @ pencil.dynamics.system.residual)
        phase = np.exp(-0.5j * np.angle(residual @ residual))
        problem = self.at_shifts(np.array([abs(s)])).take(0)._replace(theta_f=(phase * loads).real)
        stored = (phase * (abs(s) - s) * c).real
        return Misfit(problem, (phase * c).real, stored, pencil.of_m)


def _energies(pencil: Pencil, pieces: Pieces, norms: Norms) -> Array:
    """About the norm of each port's solution in A + shift M."""
    shifts, j = pieces.shifts[:, None, None], pencil.dynamics.system.lifted
    squares = norms.peaks**2 * (1 + shifts * abs(pencil.tau))
    if not pencil.dynamics.system.symmetric:  # the modes are not orthogonal
        squares = (
            norms.sizes[..., j:] ** 2 * (np.diag(pencil.a) + shifts * np.diag(pencil.m))[..., j:]
        )
    return np.asarray(np.sqrt(squares.sum(axis=2)) + norms.bounds)
