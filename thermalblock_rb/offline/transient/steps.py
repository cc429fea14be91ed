"""How well the model knows each step response at one parameter, and what would help most."""

from typing import NamedTuple

import numpy as np

from thermalblock_rb.arrays import TINY, Array, relative
from thermalblock_rb.offline.assembled.samples import Samples
from thermalblock_rb.offline.bases.level import RESOLVED, Level
from thermalblock_rb.offline.transient.peaks import StepResponses
from thermalblock_rb.online.transient.contour import STEADY, Contour, Pieces
from thermalblock_rb.online.transient.frequency import Norms, Residuals
from thermalblock_rb.online.transient.modes import Modal, Numbers, Pencil

_FADED = 60.0  # bands that have decayed by this many e-folds at the shortest time are left out
_BALANCE = 0.3  # the power of outputs over inputs by which the primal is made more exact
_ABOVE_FLOOR = 2  # a bound is worth lowering while it is this many times its allowance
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


class Ports(NamedTuple):
    """The weights of the loads and the liftings: a row for each input, and for each output."""

    inputs: Array  # the last is the base load
    outputs: Array


def judge(
    pencil: Pencil, sample: Samples, ports: Ports, tol: float, level: Level | None
) -> Verdict:
    """Bound each output's response to a step of each input. Without outputs, bound the field's.

    With a `level`, the base load's bounds are relative to its rise above that.
    """
    shortest = pencil.dynamics.times[0]
    contour = Contour(pencil, arcs=False, up_to=_FADED / shortest)
    pieces = contour.pieces
    residuals = Residuals(pencil, pieces)
    primal = _solved(pencil, residuals, pieces, ports.inputs, adjoint=False)
    dual = _solved(pencil, residuals, pieces, ports.outputs, adjoint=True)
    whole, floor = _relative_bounds(pencil, contour, residuals, primal, dual, level)

    # The response to improve, and the piece of the contour where its bound can fall most.
    bounds = whole.sum(axis=0)
    is_open = (bounds > tol) & (bounds > _ABOVE_FLOOR * floor.sum(axis=0))
    worst = np.argmax(bounds * is_open if is_open.any() else bounds)
    p, o = map(int, np.unravel_index(worst, bounds.shape))
    group = int(np.argmax((whole - floor)[:, p, o]))
    piece = int(np.flatnonzero(pieces.groups == group)[-1])

    sides = [_Side(pencil, sample, primal.modal, p, adjoint=False)]
    clearness = [primal.clearness()[piece, p]]
    if len(ports.outputs):
        sides.append(_Side(pencil, sample, dual.modal, o, adjoint=True))
        clearness.append(dual.clearness()[piece, o])
    misfit = sides[np.argmax(clearness)].misfit(complex(pieces.centres[piece]))

    if len(ports.outputs):
        # A primal vector serves every output, and a dual one every input.
        balance = (len(ports.outputs) / max(len(ports.inputs) - 1, 1)) ** _BALANCE
        if dual.relative_errors()[piece, o] ** balance > primal.relative_errors()[piece, p]:
            sides.reverse()
    radius = 0.0 if group == STEADY else abs(pieces.centres[piece])
    needs, *others = [side.at_shifts(_SHIFTS * radius) for side in sides]
    allowance = float(floor[:, p, o].sum())
    return Verdict(
        estimate=float(bounds[p, o]) - allowance,
        allowance=allowance,
        worst=float(bounds.max()),
        needs=needs.joined(*others),
        misfit=misfit,
    )


class _Solved(NamedTuple):
    """The reduced solutions of all inputs, or of all outputs' duals, along the contour."""

    modal: Modal
    norms: Norms
    energies: Array  # [piece, port]: about the solution's norm

    def clearness(self) -> Array:
        """[piece, port]: how many times the residual is above its allowance."""
        return relative(self.norms.estimates, self.norms.allowances)

    def relative_errors(self) -> Array:
        return relative(self.norms.estimates, self.energies)


def _solved(
    pencil: Pencil, residuals: Residuals, pieces: Pieces, ports: Array, *, adjoint: bool
) -> _Solved:
    sizes = np.maximum(abs(ports).max(1, initial=0), TINY)
    modal = pencil.modal(ports / sizes[:, None], adjoint=adjoint)
    norms = residuals.norms(modal, adjoint=adjoint)
    return _Solved(modal, norms, _energies(pencil, pieces, norms))


def _relative_bounds(
    pencil: Pencil,
    contour: Contour,
    residuals: Residuals,
    primal: _Solved,
    dual: _Solved,
    level: Level | None,
) -> Array:
    """[2, group of pieces, input, probe]: each response's bound, and the allowance within it."""
    dynamics = pencil.dynamics
    # A uniform Dirichlet value has no energy, but its size is still what it could cause.
    liftings = slice(dynamics.system.lifted)
    sizes = primal.norms.sizes[STEADY, :, liftings] @ dynamics.system.diagonal_norms[:, liftings].T
    causes = primal.energies[STEADY] + np.sqrt(sizes**2 @ abs(pencil.of_a))
    if len(dual.modal.ports):
        means = residuals.output_errors(primal.modal, dual.modal, primal.norms, dual.norms)
        gains = dual.energies[STEADY]
    else:
        means = residuals.field_errors(primal.norms)
        gains = np.array([pencil.coercivity**-0.5])
    responses = StepResponses(pencil, primal.modal, dual.modal, gains)
    peaks = responses.peaks(causes)

    # A step's bound falls with time, so it is largest at the shortest.
    fades = np.exp(-contour.decays * dynamics.times[0])[:, None, None] * responses.is_step[:, None]
    by_group = []
    for steady, bands, _ in map(contour.integrals, means):
        by_group.append(np.concatenate([steady[None], bands * fades]))
    parts = np.array(by_group)
    if level is not None:
        bound, allowance = parts[:, :, -1].sum(axis=1)
        is_solved = _is_solved(primal.norms, dynamics.has_initial)
        is_resolved = (bound <= RESOLVED * allowance) | is_solved
        peaks[-1] = responses.base_scales(level, peaks[-1], is_resolved, allowance)
    return relative(parts, np.broadcast_to(peaks, parts.shape))


def _is_solved(primal: Norms, is_step: bool) -> bool:
    """Whether the base load is solved to round-off, as that of a body at rest is."""
    is_low = primal.estimates[:, -1] <= RESOLVED * primal.allowances[:, -1]
    return bool(is_low.all() if is_step else is_low[STEADY])


class _Side:
    """The primal problem of one input, or the dual problem of one output."""

    def __init__(
        self, pencil: Pencil, sample: Samples, modal: Modal, port: int, *, adjoint: bool
    ) -> None:
        self._pencil = pencil
        self._sample = sample
        self._operator = pencil.of_adjoint if adjoint else pencil.of_a
        self._modes = pencil.left if adjoint else pencil.right
        self._b0 = modal.b0[port]
        self._b1 = modal.b1[port]
        self._loads, self._liftings = np.split(modal.ports[port], [len(pencil.dynamics.is_rate)])

    def at_shifts(self, shifts: Array) -> Samples:
        """Its steady problems (A + s M) u = f at these real shifts."""
        return self._sample.repeated(len(shifts))._replace(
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
    shifts = pieces.shifts[:, None, None]
    j = pencil.dynamics.system.lifted
    squares = norms.peaks**2 * (1 + shifts * abs(pencil.tau))
    if not pencil.dynamics.system.symmetric:  # the modes are not orthogonal
        diagonal = np.diag(pencil.a) + shifts * np.diag(pencil.m)
        squares = norms.sizes[..., j:] ** 2 * diagonal[..., j:]
    return np.asarray(np.sqrt(squares.sum(axis=2)) + norms.bounds)
