"""The size of each step response, which the tolerance of a transient model is relative to."""

import numpy as np

from thermalblock_rb.arrays import Array, Mask, relative
from thermalblock_rb.offline.bases.level import RESOLVED, Level
from thermalblock_rb.offline.transient.judging.analysis import Analysis, Standing
from thermalblock_rb.online.transient.contour import STEADY
from thermalblock_rb.online.transient.frequency import Norms
from thermalblock_rb.online.transient.modes import Modal, Pencil

_TIMES = 48  # at which a response is searched for its largest value
_VANISHES = 1e-6  # a response counts as at least this share of what its input could cause
_AT_REST = 1e-3  # and the change from the initial state as at least this share of the values


def relative_standing(
    analysis: Analysis, inputs: Array, outputs: Array, level: Level | None
) -> Standing:
    """Bound each output's response to a step of each input. Without outputs, bound the field's.

    The last input is the base load. With a `level`, its bounds are relative to its rise above that.
    """
    pencil = analysis.pencil
    dynamics = pencil.dynamics
    primal = analysis.solved(inputs, adjoint=False)
    dual = analysis.solved(outputs, adjoint=True)
    # A uniform Dirichlet value has no energy, but its size is still what it could cause.
    liftings = slice(dynamics.system.lifted)
    sizes = primal.norms.sizes[STEADY, :, liftings] @ dynamics.system.diagonal_norms[:, liftings].T
    causes = primal.energies[STEADY] + np.sqrt(sizes**2 @ abs(pencil.of_a))
    if len(outputs):
        means = analysis.output_errors(primal, dual)
        gains = dual.energies[STEADY]
    else:
        means = analysis.field_errors(primal)
        gains = np.array([pencil.coercivity**-0.5])
    responses = StepResponses(pencil, primal.modal, dual.modal, gains)
    peaks = responses.peaks(causes)

    parts = analysis.after_a_step(means)
    parts[:, STEADY + 1 :] *= responses.is_step[:, None]
    if level is not None:
        bound, allowance = parts[:, :, -1].sum(axis=1)
        is_solved = _is_solved(primal.norms, dynamics.has_initial)
        is_resolved = (bound <= RESOLVED * allowance) | is_solved
        peaks[-1] = responses.base_scales(level, peaks[-1], is_resolved, allowance)
    whole, floor = relative(parts, np.broadcast_to(peaks, parts.shape))
    return Standing(primal, dual, whole, floor)


def _is_solved(primal: Norms, is_step: bool) -> bool:
    """Whether the base load is solved to round-off, as that of a body at rest is."""
    is_low = primal.estimates[:, -1] <= RESOLVED * primal.allowances[:, -1]
    return bool(is_low.all() if is_step else is_low[STEADY])


class StepResponses:
    """The responses to each input at the times that matter. The last input is the body's base load.

    Args:
        pencil: The reduced problem at one parameter.
        inputs: The reduced solutions of the inputs.
        probes: Those of the outputs' duals. Without any, the response is the solution's norm.
        gains: For each probe, or for the solution, the most that a unit of energy can change it.
    """

    def __init__(self, pencil: Pencil, inputs: Modal, probes: Modal, gains: Array) -> None:
        self._pencil = pencil
        self._inputs = inputs
        self._probes = probes
        self._gains = gains
        dynamics = pencil.dynamics
        count = len(inputs.ports)
        # Without an initial state the base load has always been there.
        self.is_step = np.append(np.ones(count - 1), dynamics.has_initial)
        shortest, longest = dynamics.times
        fading = np.exp(-pencil.rates * np.geomspace(shortest, longest, _TIMES)[:, None])
        transfer = pencil.transfer(inputs, probes)
        self._lags = (transfer.drives * self.is_step[:, None])[:, None] * fading
        if len(probes.ports):  # [input, time, probe]
            self._values = transfer.gain[:, None] + (self._lags @ transfer.readings).real
        else:
            norms = [dynamics.system.norm(self._coefficients(p)) for p in range(count)]
            self._values = np.array(norms)[:, :, None]

    def peaks(self, energies: Array) -> Array:
        """[input, probe]: each response's largest value. The inputs cause about these energies."""
        peaks = abs(self._values).max(axis=1)
        peaks[-1] = self._base_peaks(self._values[-1])
        return np.asarray(np.maximum(peaks, _VANISHES * np.outer(energies, self._gains)))

    def base_scales(
        self, level: Level, peaks: Array, is_resolved: Mask, allowances: Array
    ) -> Array:
        """[probe]: what the base load's bounds are relative to, in place of its `peaks`.

        That is its rise. But an allowance goes with the whole solution, so where the bound
        `is_resolved` the peak counts, or for a body at rest the output's whole value. An
        interpolation can be made finer, and is asked for more.
        """
        rises = np.minimum(self._rises(level), peaks)
        values = abs(self._values[-1]).max(axis=0)
        fallback = np.where(rises <= allowances, np.maximum(values, peaks), peaks)
        if self._pencil.dynamics.interpolated_names:
            fallback = np.clip(_AT_REST * values, rises, peaks)
        scales = np.where(is_resolved, fallback, rises)
        return np.asarray(np.where(scales > 0, scales, peaks))  # an empty basis knows no rise

    def _rises(self, level: Level) -> Array:
        """[probe]: the peaks of the base load, without the part that a uniform level explains."""
        pencil = self._pencil
        is_rate = pencil.dynamics.is_rate
        loads, liftings = np.split(self._inputs.ports[-1:], [len(is_rate)], axis=1)
        value = level.at(pencil.of_a[None], loads * ~is_rate, liftings)
        c = self._coefficients(len(self.is_step) - 1)
        rises = level.above(value, c, np.asarray(pencil.dynamics.system.norm(c)))
        if not len(self._probes.ports):
            return rises.max(keepdims=True)
        uniform = (self._probes.ports[:, : len(is_rate)] * ~is_rate) @ level.in_loads
        peaks = self._base_peaks(self._values[-1] - value * uniform)
        reach = rises.max() * pencil.coercivity**0.5 * self._gains
        share = _AT_REST if pencil.dynamics.has_initial else _VANISHES
        return np.asarray(np.maximum(peaks, share * reach))

    def _base_peaks(self, values: Array) -> Array:
        """From an initial state, what counts of an output is how much it changes."""
        largest: Array = abs(values).max(axis=0)
        if len(self._probes.ports) and self._pencil.dynamics.has_initial:
            return np.asarray(np.maximum(np.ptp(values, axis=0), _AT_REST * largest))
        return largest

    def _coefficients(self, p: int) -> Array:
        """[time, trial vector]: the reduced response to input `p`."""
        signals = np.tile(np.eye(len(self.is_step))[p], (_TIMES, 1))
        return self._pencil.coefficients(self._inputs, signals, self._lags[p])
