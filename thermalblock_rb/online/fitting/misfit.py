"""The weighted difference between a steady model's outputs and their measurements."""

import numpy as np

from thermalblock_rb.arrays import UNIT, Array, Mask
from thermalblock_rb.errors import InputError
from thermalblock_rb.online.fitting.measurements import Measurements
from thermalblock_rb.online.fitting.unknowns import Unknowns
from thermalblock_rb.online.queries import OnlineModel

_SAMPLES = 256  # random points, which show how each output varies and where to start
_CONSTANT = 1e-12  # an output that varies by less than this share of its size is flat
# For a measurement further off than the output's spread over this, rounding hides what the
# parameters do to the misfit.
_RESOLUTION = 1e-9
# The misfit that rounding leaves: a share of the output's value, and one of its spread.
_VALUE_ROUNDING = 8 * UNIT
_SEARCH_ERROR = 1e-13


class Misfit:
    """The weighted misfits as a function of a point t in the cube of the `Unknowns`.

    Each is divided by its uncertainty or else by its output's spread, the standard deviation over
    the cube. So the outputs' units do not matter.
    """

    def __init__(
        self, model: OnlineModel, measured: Measurements, unknowns: Unknowns, seed: int
    ) -> None:
        self._model = model
        self.measured = measured
        self.unknowns = unknowns
        self._random = np.random.default_rng(seed)
        self._samples = self._where_defined(self._random.random((_SAMPLES, len(unknowns.names))))
        self._sampled, bounds = self.outputs(self._samples)
        self._spread = self._sampled.std(axis=0)
        self.flat = self._flat_outputs(bounds)
        self.weights = self._weights()
        self._require_within_reach()

    def __call__(self, t: Array) -> Array:
        values, _ = self.outputs(t)
        return (values - self.measured.values) * self.weights

    def outputs(self, t: Array) -> tuple[Array, Array]:
        """The measured outputs and their bounds, at one point or at one in each row."""
        parameters = self.unknowns.parameters(t) if t.ndim == 1 else self.unknowns.batch(t)
        result = self._model.solve(parameters)
        values = np.array([result.outputs[name] for name in self.measured.names])
        bounds = np.array([result.output_bounds[name] for name in self.measured.names])
        return values.T, bounds.T

    def jacobian(self, t: Array) -> Array:
        """[output, unknown]"""
        gradients = self._model.gradients(self.unknowns.parameters(t))
        free = self.unknowns.names
        rows = np.array([[gradients[name][p] for p in free] for name in self.measured.names])
        # A coefficient such as sqrt(k) has no slope at the end of its range.
        rows[~np.isfinite(rows)] = 0
        jacobian: Array = self.weights[:, None] * rows * self.unknowns.slopes(t)
        return jacobian

    def tolerances(self, t: Array) -> Array:
        """The misfit of each output, without weights, that the right parameters could leave."""
        values, bounds = self.outputs(t)
        rounding = _VALUE_ROUNDING * abs(values) + _SEARCH_ERROR * self._spread
        tolerances: Array = bounds + self.measured.uncertainties + rounding
        return tolerances

    def noise(self, t: Array) -> float:
        """The norm of the weighted misfits that the right parameters could leave."""
        return float(np.linalg.norm(self.weighted_tolerances(t)))

    def weighted_tolerances(self, t: Array) -> Array:
        """Zero for a flat output, even if its bound is infinite, as a formula's may be."""
        return self.weights * np.where(self.flat, 0.0, self.tolerances(t))

    def starts(self, count: int) -> Array:
        """Half from the samples that fit best; the rest anywhere, to come upon other minima."""
        norms = np.linalg.norm((self._sampled - self.measured.values) * self.weights, axis=1)
        best = self._samples[np.argsort(norms)[: (count + 1) // 2]]
        anywhere = self._random.random((count - len(best), best.shape[1]))
        return self._where_defined(np.vstack([best, anywhere]))

    def _where_defined(self, rows: Array) -> Array:
        """Those points at which no measured formula is NaN."""
        is_nan = np.isnan(self.outputs(rows)[0])
        if is_nan.any(axis=1).all():
            name = self.measured.names[is_nan.sum(axis=0).argmax()]
            raise InputError(
                f"the formula '{name}' is NaN at all {len(rows)} points that were tried: "
                "check the fixed values, since it may divide by one that is 0"
            )
        return rows[~is_nan.any(axis=1)]

    def _flat_outputs(self, bounds: Array) -> Mask:
        """Those that one constant matches everywhere. Their noise would steer the search."""
        flat: Mask = (self._sampled - bounds).max(axis=0) <= (self._sampled + bounds).min(axis=0)
        if flat.all():  # the bounds are too wide to tell
            flat = self._spread <= _CONSTANT * abs(self._sampled).max(axis=0)
        return flat

    def _weights(self) -> Array:
        """Zero for flat outputs. The largest weighted spread is one."""
        uncertainties = self.measured.uncertainties
        scales = uncertainties if uncertainties.any() else self._spread
        weights: Array = np.divide(1, scales, out=np.zeros_like(scales), where=~self.flat)
        if not self.flat.all():
            weights /= (weights * self._spread).max()
        return weights

    def _require_within_reach(self) -> None:
        typical = self._sampled[0]
        is_far = ~self.flat & (abs(self.measured.values - typical) * _RESOLUTION > self._spread)
        if is_far.any():
            k = is_far.argmax()
            raise InputError(
                f"{self.measured.names[k]} = {self.measured.values[k]:g} is far beyond what the "
                f"model gives (around {typical[k]:.3g}): check its unit"
            )
