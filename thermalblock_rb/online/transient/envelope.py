"""From bounds on the contour to bounds at each time of a history.

See "The history" in docs/theory/transient.md. A band's share of the error is its integral times
a measure of how the signal has recently changed. Below a *cut* that measure is the signal's
variation. Above it, it is the jumps and the changes of slope, and the slope itself is weighed by
the arc at the cut. Each cut gives a valid bound, and the least counts.
"""

from typing import NamedTuple

import numpy as np

from thermalblock_rb.arrays import TINY, UNIT, Array, Mask
from thermalblock_rb.online.transient.contour import CHORD, Contour, Integrals
from thermalblock_rb.online.transient.dynamics import Dynamics
from thermalblock_rb.online.transient.frequency import Residuals
from thermalblock_rb.online.transient.lags import Steps, lagged
from thermalblock_rb.online.transient.modes import Modal, Pencil
from thermalblock_rb.online.transient.signals import Chunk

_SUM_ROUNDING = 16 * UNIT  # of the gain and the feedthrough, relative to their magnitudes
_STEP_ROUNDING = 8 * UNIT  # of the lags, for each step within the slowest mode's memory
_FURTHER_STEPS = 2  # counted beside those
_USUAL_STEPS = 100  # of the runs that a build's tolerance allows for


class _Magnitudes(NamedTuple):
    """[input, probe]: the sizes of what is added up in each part of a `Transfer`."""

    gain: Array
    lags: Array
    feedthrough: Array


class Envelope:
    """The error bounds of one run. It is called with each chunk of the signals, in order.

    Args:
        pencil: The problem.
        inputs: The reduced solutions of the inputs.
        probes: Those of the dual problems. The solution's norm counts as one more, the last.
        before: The signals before the first time.
    """

    def __init__(self, pencil: Pencil, inputs: Modal, probes: Modal, before: Array) -> None:
        contour = Contour(pencil, arcs=True)
        integrals = _error_integrals(pencil, contour, inputs, probes)
        self._contour = contour
        self._steady = integrals.steady
        feeds_through = _feeds_through(pencil.dynamics, inputs, probes)
        self._weights = _weights(contour, integrals, feeds_through)
        self._magnitudes = _magnitudes(pencil, inputs, probes)
        self._slowest = pencil.rates.real.min(initial=pencil.fastest)

        # What each chunk leaves for the next: of each input, then the count of recent steps.
        self._lags = np.zeros((len(before), 2, len(contour.radii)))
        self._low = before.copy()
        self._high = before.copy()
        self._slope = np.zeros(len(before))
        self._recent_steps = np.zeros(1)

    def __call__(self, chunk: Chunk) -> Array:
        """[time, probe]"""
        steps = Steps(chunk.lengths, self._contour.decays)
        rounding = _STEP_ROUNDING * (self._count_recent_steps(chunk) + _FURTHER_STEPS)
        bounds = abs(chunk.signals) @ (self._steady + _SUM_ROUNDING * self._magnitudes.gain)
        bounds += abs(chunk.slopes) @ (_SUM_ROUNDING * self._magnitudes.feedthrough)
        for p, weights in enumerate(self._weights):
            span = self._span_so_far(p, chunk)
            if span[-1] == 0:
                continue
            # No bounded signal makes a lag larger than this, however much it varies.
            reach = (span * (1 + 1 / self._contour.slant) / 2)[:, None]
            variations, kinks = self._lagged_changes(p, chunk, steps).swapaxes(0, 1)
            measures = np.hstack([np.minimum(variations, reach), kinks, abs(chunk.slopes[:, [p]])])
            by_cut = weights.reshape(len(weights), -1).T @ measures.T
            bounds += by_cut.reshape(*weights.shape[1:], len(span)).min(axis=0).T
            bounds += rounding * reach * self._magnitudes.lags[p]
        return np.where(bounds > 0, bounds + TINY, bounds)

    def _count_recent_steps(self, chunk: Chunk) -> Array:
        """[time, 1]: the steps so far, each decayed like its rounding in the slowest mode."""
        memory = np.exp(-self._slowest * chunk.lengths)[:, None]
        counts = lagged(self._recent_steps, memory, np.ones((len(memory), 1)))
        self._recent_steps = counts[-1]
        return counts

    def _span_so_far(self, p: int, chunk: Chunk) -> Array:
        """[time]: the highest less the lowest value that signal p has had."""
        w = chunk.signals[:, p]
        low = np.minimum(np.minimum.accumulate(w), self._low[p])
        high = np.maximum(np.maximum.accumulate(w), self._high[p])
        self._low[p] = low[-1]
        self._high[p] = high[-1]
        return np.asarray(high - low)

    def _lagged_changes(self, p: int, chunk: Chunk, steps: Steps) -> Array:
        """[time, 2, band]: the decayed sums of |dw|, and of the jumps and the changes of slope."""
        radii = self._contour.radii
        changes = abs(chunk.changes[:, [p]])
        slopes = chunk.slopes[:, p]
        bends = abs(np.diff(slopes, prepend=self._slope[p]))[:, None]
        is_jump = chunk.lengths == 0
        gains = np.empty((len(slopes), 2, len(radii)))
        np.multiply(changes, steps.shares, out=gains[:, 0])
        np.multiply(bends / (CHORD * radii), steps.decays, out=gains[:, 1])
        gains[is_jump, 1] += changes[is_jump]
        lags = lagged(self._lags[p], steps.decays[:, None], gains)
        self._lags[p] = lags[-1]
        self._slope[p] = slopes[-1]
        return lags


def bounds_after_a_step(pencil: Pencil, inputs: Modal, probes: Modal, times: Array) -> Array:
    """[time, input, probe]: what an `Envelope` gives after a unit step of each input alone.

    A further time follows, which is the steady state. The last probe is the solution's norm.
    """
    contour = Contour(pencil, arcs=False)
    steady, bands, _ = _error_integrals(pencil, contour, inputs, probes)
    decays = np.exp(-np.append(times, np.inf)[:, None] * contour.decays)
    rounding = rounding_after_a_jump(pencil, inputs, probes, contour.slant)
    return np.asarray(steady + np.tensordot(decays, bands, 1) + rounding + TINY)


def rounding_after_a_jump(pencil: Pencil, inputs: Modal, probes: Modal, slant: float) -> Array:
    """[input, probe]: the most that a run of up to `_USUAL_STEPS` rows adds for a jump of one.

    The solution's norm is the last probe.
    """
    magnitudes = _magnitudes(pencil, inputs, probes)
    of_lags = _STEP_ROUNDING * (_USUAL_STEPS + _FURTHER_STEPS) * (1 + 1 / slant) / 2
    return np.asarray(_SUM_ROUNDING * magnitudes.gain + of_lags * magnitudes.lags)


def _error_integrals(pencil: Pencil, contour: Contour, inputs: Modal, probes: Modal) -> Integrals:
    """Those of the transfer function's error. Each ends in the axes [input, probe]."""
    residuals = Residuals(pencil, contour.pieces)
    primal = residuals.norms(inputs, adjoint=False)
    dual = residuals.norms(probes, adjoint=True)
    of_outputs, _ = residuals.output_errors(inputs, probes, primal, dual)
    of_field, _ = residuals.field_errors(primal)
    return contour.integrals(np.concatenate([of_outputs, of_field], axis=2))


def _feeds_through(dynamics: Dynamics, inputs: Modal, probes: Modal) -> Mask:
    """[input, probe]: whether the signal's slope reaches the reading, as a stored heat."""
    loads, liftings = dynamics.loads_and_liftings(inputs.ports)
    readings, _ = dynamics.loads_and_liftings(probes.ports)
    has_rate = liftings.any(axis=1) | loads[:, dynamics.is_rate].any(axis=1)
    reads_rate = np.append(readings[:, dynamics.is_rate].any(axis=1), False)
    return np.outer(has_rate, reads_rate)


def _weights(contour: Contour, integrals: Integrals, feeds_through: Mask) -> Array:
    """[input, measure, cut, probe]. The measures are each band's variation, its kinks, the slope.

    The last cut lies above all bands, and needs an arc only where the slope feeds through.
    """
    _, bands, arcs = integrals
    is_below = np.arange(len(bands))[:, None] < [*contour.cuts, len(bands)]
    is_below = is_below[:, :, None, None]
    uncut = feeds_through * (arcs[-1] + bands[-1] / (CHORD * contour.radii[-1]))
    of_variations = bands[:, None] * is_below
    of_kinks = bands[:, None] * ~is_below
    of_slope = np.concatenate([arcs, uncut[None]])[None]
    return np.concatenate([of_variations, of_kinks, of_slope]).transpose(2, 0, 1, 3)


def _magnitudes(pencil: Pencil, inputs: Modal, probes: Modal) -> _Magnitudes:
    rates = abs(pencil.rates)
    lengths = np.linalg.norm(pencil.right, axis=0)[None]  # how the solution's norm reads a mode
    b0 = abs(inputs.b0)
    b1 = abs(inputs.b1)
    c0 = np.vstack([abs(probes.b0), lengths])
    c1 = np.vstack([abs(probes.b1), np.zeros_like(lengths)])
    return _Magnitudes(
        gain=b0 @ c0.T,
        lags=(b0 + rates * b1) @ (c0 + rates * c1).T,
        feedthrough=rates * b1 @ c1.T,
    )
