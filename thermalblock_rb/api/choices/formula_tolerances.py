"""A tolerance on a formula: turned into tolerances on the outputs that it uses, and checked."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from thermalblock_rb.arrays import Array
from thermalblock_rb.errors import InputError
from thermalblock_rb.offline.stopping import INTERRUPTED
from thermalblock_rb.online.formulas.completion import Completion
from thermalblock_rb.online.formulas.gains import Gains, largest_gains
from thermalblock_rb.online.formulas.poles import undefined_formulas
from thermalblock_rb.online.models.interface import TOLERANCE, ReducedModel
from thermalblock_rb.online.models.solver import FIRST_OUTPUT
from thermalblock_rb.online.parameters.ranges import ParameterSpace
from thermalblock_rb.online.parameters.training import corners
from thermalblock_rb.online.parameters.units import with_unit
from thermalblock_rb.online.provenance import OutputTarget
from thermalblock_rb.wording import listing

PILOT_TOL = 1e-3  # of a first model, which only shows how large the outputs are
_SHARE = 0.8  # of a tolerance goes to the outputs; the rest is for rounding and the pilot's error
_NUDGE = 1e-7  # of an output's size: far above rounding, and small enough to show a slope
_SAMPLES = 1000  # beside the corners, at which the parts without outputs must be defined
_UNDEFINED = "within the ranges, it may divide by 0 or be undefined"


class FormulaTolerances:
    """The `tolerances` of some formulas. Those that can never be met are refused at once."""

    def __init__(
        self,
        completion: Completion,
        box: ParameterSpace,
        tolerances: Mapping[str, float],
        *,
        is_transient: bool,
    ) -> None:
        self._completion = completion
        self._box = box
        self._tolerances = tolerances
        gains = largest_gains(completion, box) if tolerances else {}
        self._gains = {name: gains[name] for name in tolerances}
        self._nonlinear = [name for name in tolerances if np.isnan([*gains[name].values()]).any()]
        undefined: set[str] = set()
        if tolerances:
            points = np.vstack([corners(box, 0), box.random(_SAMPLES, 0)])
            undefined = undefined_formulas(completion, box.named_columns(points))
        for name, own in self._gains.items():
            if name in undefined or math.inf in own.values():
                raise self._refusal(name, _UNDEFINED)
            if is_transient and name in self._nonlinear:
                reason = "it is not linear in the outputs, so its bound depends on the history"
                raise self._refusal(name, reason, may_narrow=False)

    @property
    def needs_pilot(self) -> bool:
        """Whether some slopes depend on the outputs' values, which only a model can give."""
        return bool(self._nonlinear)

    def measured_gains(self, pilot: ReducedModel, points: Array) -> Gains:
        """Those that only a `pilot` shows: the largest at these points."""
        if pilot.stop_reason == INTERRUPTED:  # the build ends too, and `checked` will say how well
            return {name: dict.fromkeys(self._gains[name], 1.0) for name in self._nonlinear}
        outputs, _ = _answers(pilot, points)
        gains: Gains = {name: {} for name in self._nonlinear}
        undefined = undefined_formulas(self._completion, self._box.named_columns(points) | outputs)
        for name, own in gains.items():
            for source in self._gains[name]:
                nudge = _NUDGE * (float(abs(outputs[source]).max()) or 1.0)
                nudges = dict.fromkeys(outputs, 0.0) | {source: nudge}
                bounds = self._bounds(points, outputs, nudges)[name]
                if not np.isfinite(bounds).all():
                    place = self._box.describe(points[np.argmin(np.isfinite(bounds))])
                    raise self._refusal(name, f"it has no finite bound at {place or 'all'}")
                own[source] = float(bounds.max()) / nudge
            if name in undefined:
                raise self._refusal(name, _UNDEFINED)
        return gains

    def on_outputs(self, given: Mapping[str, float], measured: Gains) -> dict[str, float]:
        """The `given` tolerances of solved outputs, lowered to what the formulas need."""
        chosen = dict(given)
        for name, gains in (self._gains | measured).items():
            for source, gain in gains.items():
                if gain > 0:
                    needed = _SHARE * self._tolerances[name] / (len(gains) * gain)
                    chosen[source] = min(chosen.get(source, math.inf), needed)
        return {name: chosen[name] for name in self._completion.solved if name in chosen}

    def checked(self, model: ReducedModel, points: Array) -> ReducedModel:
        """With a target for each formula: its bound when each output has the largest found."""
        if not self._tolerances:
            return model
        targets = dict(model.provenance.output_targets or {})
        outputs, own_bounds = _answers(model, points)
        largest = {name: float(bounds.max()) for name, bounds in own_bounds.items()}
        largest |= {name: target.bound for name, target in targets.items()}
        at_points = self._bounds(points, outputs, largest)
        for name, tolerance in self._tolerances.items():
            # Only the points show rounding, and only the gains hold between them and in time.
            by_gains = sum(gain * largest[source] for source, gain in self._gains[name].items())
            at_samples = np.where(np.isnan(at_points[name]), np.inf, at_points[name])
            bound = at_samples.max(initial=np.fmax(by_gains, 0.0))
            targets[name] = OutputTarget(tolerance=tolerance, bound=float(bound))
        return replace(model, provenance=replace(model.provenance, output_targets=targets))

    def _bounds(
        self, points: Array, outputs: Mapping[str, Array], bounds: Mapping[str, float]
    ) -> dict[str, Array]:
        named = self._box.named_columns(points)
        return self._completion.complete(named, outputs, bounds, (len(points),))[1]

    def _refusal(self, name: str, reason: str, *, may_narrow: bool = True) -> InputError:
        mend = (
            f"give tolerances to the outputs that it uses instead: {listing([*self._gains[name]])}"
        )
        if may_narrow:
            mend = f"narrow the ranges, or {mend}"
        return InputError(f"the formula '{name}' cannot have a tolerance: {reason}; {mend}")


def missed_formula(model: ReducedModel) -> str | None:
    """The warning for a formula above its tolerance, where the search has met its own."""
    if model.stop_reason != TOLERANCE:
        return None
    for name, target in model.missed_formulas.items():
        unit = model.units.outputs.get(name)
        return (
            f"the tolerance {with_unit(f'{target.tolerance:g}', unit)} of the formula '{name}' was "
            f"missed: its {'bound' if model.certified else 'estimate'} is up to "
            f"{with_unit(f'{target.bound:.3g}', unit)}, although the outputs that it uses meet "
            "theirs. It loses digits to rounding, or comes close to dividing by 0. Ask for less, "
            "or narrow the ranges."
        )
    return None


def _answers(model: ReducedModel, points: Array) -> tuple[dict[str, Array], dict[str, Array]]:
    """The solved outputs in the steady state, and their bounds."""
    names = model.completion.solved
    rows = model.steady.answers(points)[FIRST_OUTPUT:]
    values = dict(zip(names, rows[: len(names)], strict=True))
    return values, dict(zip(names, rows[len(names) :], strict=True))
