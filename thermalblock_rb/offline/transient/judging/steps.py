"""How well the model knows each step response at one parameter, and what would help most."""

from typing import NamedTuple

import numpy as np

from thermalblock_rb.arrays import Array, Mask
from thermalblock_rb.offline.assembled.samples import Samples
from thermalblock_rb.offline.transient.blocks import Demand
from thermalblock_rb.offline.transient.judging.analysis import Analysis, Standing
from thermalblock_rb.online.transient.contour import STEADY
from thermalblock_rb.online.transient.modes import Modal, Numbers, Pencil

_BALANCE = 0.3  # the power of outputs over inputs by which the primal is made more exact
_ABOVE_FLOOR = 2  # a bound is worth lowering while it is this many times its allowance
_EMPHASIS = 2  # a bound counts for a block by this power of its ratio to the largest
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


class Criterion(NamedTuple):
    """Bounds, and what each is divided by to give the measure that the search lowers."""

    standing: Standing
    units: Array | float


class Verdict(NamedTuple):
    """The bound to lower next, and steady problems whose solutions would do that."""

    estimate: float
    allowance: float
    worst: float  # of all bounds, including any that is stuck at its floor
    worst_floor: float  # the largest allowance of any
    needs: Samples  # at the same shifts each: of the side to prefer, then of the other
    misfit: Misfit  # for when those are solved
    demands: list[Demand]  # of all bounds that are too large


def judge(analysis: Analysis, sample: Samples, criteria: list[Criterion], tol: float) -> Verdict:
    """Find the response to improve, and the piece of the contour where its bound can fall most."""
    pencil = analysis.pencil
    pieces = analysis.contour.pieces
    measures = [_Measures(criterion, tol) for criterion in criteria]
    chosen = max(measures, key=lambda own: (own.is_open.any(), own.bounds[own.next]))
    primal = chosen.standing.primal
    dual = chosen.standing.dual
    parts = chosen.standing.reducible(1.0 * (np.arange(len(chosen.bounds)) == chosen.next))
    inputs = len(primal.modal.ports)
    outputs = len(dual.modal.ports)
    group, p, o = 0, 0, 0
    if parts.size:  # else no output depends on the solution
        group, p, o = map(int, np.unravel_index(np.argmax(parts), parts.shape))
    piece = int(np.flatnonzero(pieces.groups == group)[-1])

    sides = [_Side(pencil, sample, primal.modal, p, adjoint=False)]
    clearness = [primal.clearness()[piece, p]]
    has_dual = o < outputs  # the solution's norm has none
    if has_dual:
        sides.append(_Side(pencil, sample, dual.modal, o, adjoint=True))
        clearness.append(dual.clearness()[piece, o])
    misfit = sides[np.argmax(clearness)].misfit(complex(pieces.centres[piece]))

    if has_dual:
        # A primal vector serves every output, and a dual one every input.
        balance = (outputs / max(inputs - 1, 1)) ** _BALANCE
        if dual.relative_errors()[piece, o] ** balance > primal.relative_errors()[piece, p]:
            sides.reverse()
    radius = 0.0 if group == STEADY else abs(pieces.centres[piece])
    needs, *others = [side.at_shifts(_SHIFTS * radius) for side in sides]
    allowance = float(chosen.floors[chosen.next])
    return Verdict(
        estimate=float(chosen.bounds[chosen.next]) - allowance,
        allowance=allowance,
        worst=max(float(own.bounds.max()) for own in measures),
        worst_floor=max(float(own.floors.max()) for own in measures),
        needs=needs.joined(*others),
        misfit=misfit,
        demands=chosen.demands(analysis),
    )


class _Measures:
    """The bounds of one criterion, in its units."""

    def __init__(self, criterion: Criterion, tol: float) -> None:
        standing, self._units = criterion
        self.standing = standing
        self.bounds = standing.totals(standing.whole) / self._units
        self.floors = standing.totals(standing.floor) / self._units
        self.is_open: Mask = (self.bounds > tol) & (self.bounds > _ABOVE_FLOOR * self.floors)
        is_wanted = self.is_open if self.is_open.any() else True
        self.next = int(np.argmax(np.where(is_wanted, self.bounds, 0.0)))

    def demands(self, analysis: Analysis) -> list[Demand]:
        """The share of each port and band in the open bounds. A side's shares add up to one."""
        top = self.bounds[self.next]
        if not (self.is_open.any() and np.isfinite(self.bounds).all()):
            return []
        weights = (np.where(self.is_open, self.bounds, 0.0) / top) ** _EMPHASIS / self._units
        parts = self.standing.reducible(weights)
        if not parts.sum() > 0:
            return []
        parts /= parts.sum()
        pencil = analysis.pencil
        shifts = np.append(0.0, analysis.contour.radii)
        inputs = self.standing.primal.modal.ports
        probes = self.standing.dual.modal.ports
        primal = Demand(pencil.of_a, pencil.of_m, inputs, shifts, parts.sum(axis=2))
        if not len(probes):
            return [primal]
        of_probes = parts.sum(axis=1)[:, : len(probes)]
        dual = Demand(pencil.of_adjoint, pencil.of_m, probes, shifts, of_probes)
        if not pencil.dynamics.system.symmetric:
            return [primal, dual]
        shares = np.hstack([primal.shares, dual.shares])
        return [primal._replace(ports=np.vstack([inputs, probes]), shares=shares)]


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
