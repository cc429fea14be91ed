"""How well the model knows each step response at one parameter, and what would help most."""

from typing import NamedTuple

import numpy as np

from thermalblock_rb.arrays import TINY, Array, relative
from thermalblock_rb.offline.assembled.samples import Samples
from thermalblock_rb.online.transient.contour import STEADY, Contour, Pieces
from thermalblock_rb.online.transient.dynamics import Dynamics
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
    """The worst relative bound, and steady problems whose solutions would lower it."""

    estimate: float
    allowance: float
    needs: Samples  # at the same shifts each: of the side to prefer, then of the other


def judge(dynamics: Dynamics, sample: Samples, theta: Array, inputs: Array, count: int) -> Verdict:
    """`inputs` are ports; the last is all that no series can change. With no outputs, the field."""
    pencil, (shortest, longest) = Pencil(dynamics, theta, float(sample.coercivity)), dynamics.times
    contour = Contour(pencil, arcs=False, up_to=_FADED / shortest)
    residuals, pieces = Residuals(pencil, contour.pieces), contour.pieces
    modals = [
        pencil.modal(ports / np.maximum(abs(ports).max(1, initial=0), TINY)[:, None], adjoint=side)
        for ports, side in ((inputs, False), (dynamics.output_ports(theta, count), True))
    ]
    norms = [residuals.norms(modal, adjoint=bool(side)) for side, modal in enumerate(modals)]
    energies = [_energies(pencil, pieces, n) for n in norms]
    fading = np.exp(-pencil.rates * np.geomspace(shortest, longest, _TIMES)[:, None])
    is_step = np.append(np.ones(len(inputs) - 1), dynamics.has_initial)
    transfer = pencil.transfer(modals[0], modals[1])
    lags = (transfer.drives * is_step[:, None])[:, None] * fading  # [input, time, mode]
    if count:
        means = residuals.output_errors(modals[0], modals[1], norms[0], norms[1])
        responses = transfer.gain[:, None] + (lags @ transfer.readings).real
        reach = np.outer(energies[0][STEADY], energies[1][STEADY])
    else:
        means, w = residuals.field_errors(norms[0]), np.repeat(np.eye(len(inputs)), _TIMES, axis=0)
        c = pencil.coefficients(modals[0], w, lags.reshape(len(w), -1))
        responses = dynamics.system.norm(c).reshape(len(inputs), _TIMES, 1)
        reach = energies[0][STEADY][:, None] / pencil.coercivity**0.5
    peaks = abs(responses).max(axis=1)
    if count and dynamics.has_initial:
        peaks[-1] = np.maximum(np.ptp(responses[-1], axis=0), _AT_REST * peaks[-1])
    peaks = np.maximum(peaks, _VANISHES * reach)

    # A step's bound falls with time, so it is largest at the shortest. [2, group, input, probe]
    fades = np.exp(-contour.decays * shortest)[:, None, None] * is_step[:, None]
    parts = [np.concatenate([s[None], b * fades]) for s, b, _ in map(contour.integrals, means)]
    whole, floor = relative(np.array(parts), np.broadcast_to(peaks, (2, *parts[0].shape)))
    p, o = np.unravel_index(np.argmax(whole.sum(axis=0)), peaks.shape)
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
    return Verdict(float((whole - floor)[:, p, o].sum()), float(floor[:, p, o].sum()), needs)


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
    weights = 1 + pieces.shifts[:, None, None] * abs(pencil.tau)
    modes = np.linalg.norm(pencil.right, axis=0) ** 2 if np.iscomplexobj(pencil.tau) else 1.0
    return np.asarray(np.sqrt((norms.peaks**2 * weights * modes).sum(axis=2)) + norms.bounds)
