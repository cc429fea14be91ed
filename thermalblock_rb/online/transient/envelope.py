"""From bounds on the contour to bounds at each time of a history."""

import numpy as np

from thermalblock_rb.arrays import TINY, UNIT, Array
from thermalblock_rb.online.transient.contour import CHORD, Contour
from thermalblock_rb.online.transient.frequency import Residuals
from thermalblock_rb.online.transient.history import Chunk
from thermalblock_rb.online.transient.lags import Steps, lagged
from thermalblock_rb.online.transient.modes import Modal, Pencil


class Envelope:
    """Takes the chunks of one history in order. The last probe is the field."""

    def __init__(self, pencil: Pencil, inputs: Modal, probes: Modal, before: Array) -> None:
        contour = Contour(pencil, arcs=True)
        residuals = Residuals(pencil, contour.pieces)
        primal, dual = residuals.norms(inputs, adjoint=False), residuals.norms(probes, adjoint=True)
        means = (
            residuals.output_errors(inputs, probes, primal, dual),
            residuals.field_errors(primal),
        )
        self._steady, bands, arcs = contour.integrals(np.concatenate(means, axis=3)[0])
        self._radii, self._decays, self._slant = contour.radii, contour.decays, contour.slant

        # For each cut: the bands below it take the first form of the input, the others and the
        # arc the second. With no cut, the arc is needed only if the slope reaches the output.
        is_low = np.arange(len(bands))[:, None] < [*contour.cuts, len(bands)]
        count, is_rate = len(pencil.dynamics.system.loads), pencil.dynamics.is_rate
        is_fed = inputs.ports[:, count:].any(axis=1) | inputs.ports[:, :count][:, is_rate].any(1)
        reads_rate = np.append(probes.ports[:, :count][:, is_rate].any(axis=1), False)
        uncut = np.outer(is_fed, reads_rate) * (arcs[-1] + bands[-1] / (CHORD * self._radii[-1]))
        parts = [bands[:, None] * side[:, :, None, None] for side in (is_low, ~is_low)]
        weights = np.concatenate([*parts, np.concatenate([arcs, uncut[None]])[None]])
        self._weights = weights.transpose(2, 0, 1, 3)  # [input, form of the input, cut, probe]
        self._sizes = _sizes(pencil, inputs, probes)

        self._lags = np.zeros((len(before), 2, len(bands)))
        self._low, self._high, self._slope = before.copy(), before.copy(), np.zeros(len(before))
        self._steps, self._slowest = np.zeros(1), pencil.rates.real.min(initial=pencil.fastest)

    def __call__(self, chunk: Chunk) -> Array:
        """[time, probe]"""
        steps, count = Steps(chunk.lengths, self._decays), len(chunk.lengths)
        # Each step within the slowest mode's memory leaves its rounding in the modes.
        memory = np.exp(-self._slowest * chunk.lengths)[:, None]
        counts = lagged(self._steps, memory, np.ones((count, 1)))
        self._steps = counts[-1]
        bounds = abs(chunk.signals) @ (self._steady + 16 * UNIT * self._sizes[0])
        bounds += abs(chunk.slopes) @ (16 * UNIT * self._sizes[2])
        for p, weights in enumerate(self._weights):
            w = chunk.signals[:, p]
            low = np.minimum(np.minimum.accumulate(w), self._low[p])
            high = np.maximum(np.maximum.accumulate(w), self._high[p])
            self._low[p], self._high[p] = low[-1], high[-1]
            if low[-1] == high[-1]:
                continue
            # No bounded signal makes a lag larger than this, however much it varies.
            reach = ((high - low) * (1 + 1 / self._slant) / 2)[:, None]
            variations, kinks = self._lagged_changes(p, chunk, steps).swapaxes(0, 1)
            forms = np.hstack([np.minimum(variations, reach), kinks, abs(chunk.slopes[:, [p]])])
            by_cut = weights.reshape(len(weights), -1).T @ forms.T
            bounds += by_cut.reshape(*weights.shape[1:], count).min(axis=0).T
            bounds += 8 * UNIT * (counts + 2) * reach * self._sizes[1][p]
        return np.asarray(bounds + TINY * (bounds > 0))

    def _lagged_changes(self, p: int, chunk: Chunk, steps: Steps) -> Array:
        """[time, 2, band]: the decayed sums of |dw|, and of the jumps and the changes of slope."""
        changes, slopes = abs(chunk.changes[:, [p]]), chunk.slopes[:, p]
        bends = abs(np.diff(slopes, prepend=self._slope[p]))[:, None]
        gains = np.empty((len(slopes), 2, len(self._radii)))
        np.multiply(changes, steps.shares, out=gains[:, 0])
        np.multiply(bends / (CHORD * self._radii), steps.decays, out=gains[:, 1])
        gains[chunk.lengths == 0, 1] += changes[chunk.lengths == 0]
        lags = lagged(self._lags[p], steps.decays[:, None], gains)
        self._lags[p], self._slope[p] = lags[-1], slopes[-1]
        return lags


def _sizes(pencil: Pencil, inputs: Modal, probes: Modal) -> list[Array]:
    """[input, probe]: what is added up in the gain, in the lags and in the feedthrough."""
    lengths, rates = np.linalg.norm(pencil.right, axis=0)[None], abs(pencil.rates)
    c0, c1 = np.vstack([abs(probes.b0), lengths]), np.vstack([abs(probes.b1), 0 * lengths])
    b0, b1 = abs(inputs.b0), abs(inputs.b1)
    return [b0 @ c0.T, (b0 + rates * b1) @ (c0 + rates * c1).T, rates * b1 @ c1.T]
