"""How well the model knows each step response at one parameter, and what would help most."""

from typing import NamedTuple

import numpy as np

from thermalblock_rb.arrays import TINY, Array, relative
from thermalblock_rb.offline.assembled.samples import Samples
from thermalblock_rb.online.transient.contour import STEADY, Contour, Pieces
from thermalblock_rb.online.transient.frequency import Norms, Residuals
from thermalblock_rb.online.transient.modes import Pencil

_TIMES = 48  # at which a response is searched for its largest value
_FADED = 60.0  # bands that have decayed by this many e-folds at the shortest time are left out
_VANISHES = 1e-6  # a response counts as at least this share of what its input could cause
_BALANCE = 0.3  # the power of outputs over inputs by which the primal is made more exact
_AT_REST = 1e-3  # and the change from the initial state as at least this share of the values
# Real shifts to try, around the radius at which the bound is worst. Near ones may be exact already.
_SHIFTS = 2.0 ** np.array([0, -1, 1, -0.5, 0.5, -2, 2, -3, 3])


class Verdict(NamedTuple):
    """The relative bound to lower next, and steady problems whose solutions would do that."""

    estimate: float
    allowance: float
    worst: float  # of all bounds, including any that is stuck at its floor
    needs: Samples  # at the same shifts each: of the side to prefer, then of the other


def judge(pencil: Pencil, sample: Samples, inputs: Array, outputs: Array, tol: float) -> Verdict:
    """For these ports. The last input is all that no series can change. No outputs: the field."""
    dynamics, count = pencil.dynamics, len(outputs)
    shortest, longest = dynamics.times
    contour = Contour(pencil, arcs=False, up_to=_FADED / shortest)
    residuals, pieces = Residuals(pencil, contour.pieces), contour.pieces
    modals = [
        pencil.modal(ports / np.maximum(abs(ports).max(1, initial=0), TINY)[:, None], adjoint=side)
        for ports, side in ((inputs, False), (outputs, True))
    ]
    norms = [residuals.norms(modal, adjoint=bool(side)) for side, modal in enumerate(modals)]
    energies = [_energies(pencil, pieces, n) for n in norms]
    # A uniform Dirichlet value has no energy, but its size is still what it could cause.
    j = dynamics.system.lifted
    rough = norms[0].sizes[STEADY, :, :j] @ dynamics.system.roughness[:, :j].T
    causes = energies[0][STEADY] + np.sqrt(rough**2 @ abs(pencil.of_a))
    fading = np.exp(-pencil.rates * np.geomspace(shortest, longest, _TIMES)[:, None])
    is_step = np.append(np.ones(len(inputs) - 1), dynamics.has_initial)
    transfer = pencil.transfer(modals[0], modals[1])
    lags = (transfer.drives * is_step[:, None])[:, None] * fading  # [input, time, mode]
    if count:
        means = residuals.output_errors(modals[0], modals[1], norms[0], norms[1])
        responses = transfer.gain[:, None] + (lags @ transfer.readings).real
        reach = np.outer(causes, energies[1][STEADY])
    else:
        means, w = residuals.field_errors(norms[0]), np.repeat(np.eye(len(inputs)), _TIMES, axis=0)
        c = pencil.coefficients(modals[0], w, lags.reshape(len(w), -1))
        responses = dynamics.system.norm(c).reshape(len(inputs), _TIMES, 1)
        reach = causes[:, None] / pencil.coercivity**0.5
    peaks = abs(responses).max(axis=1)
    if count and dynamics.has_initial:
        peaks[-1] = np.maximum(np.ptp(responses[-1], axis=0), _AT_REST * peaks[-1])
    peaks = np.maximum(peaks, _VANISHES * reach)

    # A step's bound falls with time, so it is largest at the shortest. [2, group, input, probe]
    fades = np.exp(-contour.decays * shortest)[:, None, None] * is_step[:, None]
    parts = [np.concatenate([s[None], b * fades]) for s, b, _ in map(contour.integrals, means)]
    whole, floor = relative(np.array(parts), np.broadcast_to(peaks, (2, *parts[0].shape)))
    bounds = whole.sum(axis=0)
    is_open = (bounds > tol) & (bounds > 2 * floor.sum(axis=0))
    p, o = np.unravel_index(np.argmax(bounds * is_open if is_open.any() else bounds), peaks.shape)
    group = int(np.argmax((whole - floor)[:, p, o]))
    piece = int(np.flatnonzero(pieces.groups == group)[-1])

    errors = [relative(n.estimates, e)[piece] for n, e in zip(norms, energies, strict=True)]
    # A primal vector serves every output, and a dual one every input.
    balance = (count / max(len(inputs) - 1, 1)) ** _BALANCE
    is_dual = bool(count and errors[1][o] ** balance > errors[0][p])
    shifts = _SHIFTS * abs(pieces.centres[piece]) * (group != STEADY)
    needs = _at_shifts(pencil, sample, modals[0].ports[p], shifts, adjoint=False)
    if count:
        dual = _at_shifts(pencil, sample, modals[1].ports[o], shifts, adjoint=True)
        needs = dual.joined(needs) if is_dual else needs.joined(dual)
    allowance = float(floor[:, p, o].sum())
    return Verdict(float(bounds[p, o]) - allowance, allowance, float(bounds.max()), needs)


def _at_shifts(
    pencil: Pencil, sample: Samples, port: Array, shifts: Array, *, adjoint: bool
) -> Samples:
    is_rate = pencil.dynamics.is_rate
    loads, liftings = np.split(port, [len(is_rate)])
    return Samples(*(np.array([column] * len(shifts)) for column in sample))._replace(
        theta_a=(pencil.of_adjoint if adjoint else pencil.of_a) + np.outer(shifts, pencil.of_m),
        theta_f=loads * np.where(is_rate, shifts[:, None], 1.0),
        theta_g=np.tile(liftings, (len(shifts), 1)),
    )


def _energies(pencil: Pencil, pieces: Pieces, norms: Norms) -> Array:
    """About the norm of each port's solution in A + shift M."""
    shifts, j = pieces.shifts[:, None, None], pencil.dynamics.system.lifted
    squares = norms.peaks**2 * (1 + shifts * abs(pencil.tau))
    if not pencil.dynamics.system.symmetric:  # the modes are not orthogonal
        squares = (
            norms.sizes[..., j:] ** 2 * (np.diag(pencil.a) + shifts * np.diag(pencil.m))[..., j:]
        )
    return np.asarray(np.sqrt(squares.sum(axis=2)) + norms.bounds)
