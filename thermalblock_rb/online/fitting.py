"""Parameters from measured outputs, and how well the measurements determine them.

The search runs in the unit cube of the free parameters, on misfits divided by how much each
output varies over that cube. Neither depends on the user's units or their zero points.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import least_squares, lsq_linear

from thermalblock_rb.arrays import UNIT, Array, Mask
from thermalblock_rb.errors import InputError
from thermalblock_rb.given import checked_floats
from thermalblock_rb.online.parameters.ranges import ParameterSpace, Range
from thermalblock_rb.online.parameters.training import check_seed
from thermalblock_rb.online.queries import OnlineModel
from thermalblock_rb.wording import NOT_CERTIFIED, suggest

MAX_STARTS = 10_000
_SAMPLES = 256
_RANK = 1e-9  # singular values below this share of the largest count as zero
_SEARCH_ERROR = 1e-13  # the misfit that rounding leaves, as a share of the output's spread
# Shares of a parameter's range:
_EDGE = 1e-8  # closer to an end is at the edge
_APART = 1e-3  # two values further apart are different answers
_VAGUE = 0.05  # a parameter known less well than this is undetermined


@dataclass(frozen=True)
class Fit:
    """The best parameters found, and the reasons not to trust them (in words: `warnings`)."""

    parameters: dict[str, float]  # all of them, ready for `model.solve`
    fitted: list[str]
    # How far output errors within their bounds move each fitted parameter, to first order.
    parameter_errors: dict[str, float]
    measured: dict[str, float]
    outputs: dict[str, float]
    misfits: dict[str, float]  # output minus measurement
    output_bounds: dict[str, float]
    matched: bool
    converged: bool
    undetermined: list[str]
    at_edge: list[str]
    alternatives: list[dict[str, float]]  # other parameters that fit as well
    warnings: list[str]
    certified: bool = True  # else the output bounds are only estimates


def fit(
    model: OnlineModel,
    measured: Mapping[str, float],
    *,
    fix: Mapping[str, float] | None = None,
    uncertainty: Mapping[str, float] | None = None,
    starts: int = 16,
    seed: int = 0,
) -> Fit:
    """The parameters in their ranges whose outputs come closest to `measured`.

    `fix` holds parameters at known values. `uncertainty` gives the possible error of every
    measurement: it then weighs the misfits, and counts beside the model's output bounds.
    """
    if not isinstance(model, OnlineModel):
        raise InputError(f"fit needs a model, not a {type(model).__name__}")
    if not isinstance(starts, int | np.integer) or not 1 <= starts <= MAX_STARTS:
        raise InputError(f"starts is a whole number from 1 to {MAX_STARTS:,}, not {starts!r}")
    check_seed(seed)
    misfit = _Misfit(model, measured, {} if fix is None else fix, uncertainty, seed)
    minima = sorted((_descend(misfit, t) for t in misfit.starts(starts)), key=lambda m: m.norm)
    if not minima[0].converged:
        minima[0] = _descend(misfit, minima[0].t, evaluations=2000)
    return _report(misfit, minima)


class _Misfit:
    """The weighted misfit as a function of a point t of the unit cube."""

    def __init__(
        self,
        model: OnlineModel,
        measured: Mapping[str, float],
        fix: Mapping[str, float],
        uncertainty: Mapping[str, float] | None,
        seed: int,
    ) -> None:
        self.model = model
        self.measured = _by_output(model, measured, "measured")
        self.names = list(self.measured)
        self.target = np.array(list(self.measured.values()))
        self.uncertainty = _uncertainties(model, uncertainty, self.names)
        self.space, self._base = _free_parameters(model, fix)

        self._random = np.random.default_rng(seed)
        self._samples = self._random.random((_SAMPLES, len(self.space.names)))
        self._sampled, bounds = self.outputs(self._samples)
        self._spread = self._sampled.std(axis=0)
        # An output that one constant matches everywhere would steer the search by its noise.
        self.flat: Mask = (self._sampled - bounds).max(0) <= (self._sampled + bounds).min(0)
        if self.flat.all():  # the bounds are too wide to tell
            self.flat = self._spread <= 1e-12 * abs(self._sampled).max(axis=0)
        scales = self.uncertainty if self.uncertainty.any() else self._spread
        self.weights = np.divide(1, scales, out=np.zeros_like(scales), where=~self.flat)
        if not self.flat.all():
            self.weights /= (self.weights * self._spread).max()
        # So far off, rounding hides what the parameters do to the misfit.
        far = ~self.flat & (abs(self.target - self._sampled[0]) * 1e-9 > self._spread)
        if far.any():
            name = self.names[far.argmax()]
            raise InputError(
                f"{name} = {self.measured[name]:g} is far beyond what the model gives "
                f"(around {self._sampled[0, far.argmax()]:.3g}): check its unit"
            )

    def parameters(self, t: Array) -> dict[str, Any]:
        return self._base | self.space.named(self.space.from_unit(np.clip(t, 0, 1)))

    def outputs(self, t: Array) -> tuple[Array, Array]:
        """The measured outputs and their bounds, at one point or at one in each row."""
        result = self.model.solve(self.parameters(t))
        values = np.array([result.outputs[name] for name in self.names])
        return values.T, np.array([result.output_bounds[name] for name in self.names]).T

    def __call__(self, t: Array) -> Array:
        result: Array = (self.outputs(t)[0] - self.target) * self.weights
        return result

    def jacobian(self, t: Array) -> Array:
        gradients = self.model.gradients(self.parameters(t))
        rows = np.array([[gradients[o][p] for p in self.space.names] for o in self.names])
        # A coefficient such as sqrt(k) has no slope at the end of its range.
        rows[~np.isfinite(rows)] = 0
        result: Array = self.weights[:, None] * rows * self.slopes(t)
        return result

    def slopes(self, t: Array) -> Array:
        return np.array([_slope(r, x) for r, x in zip(self.space.ranges, t, strict=True)])

    def tolerances(self, t: Array) -> Array:
        """The misfit of each output that the right parameters could leave."""
        values, bounds = self.outputs(t)
        rounding = 8 * UNIT * abs(values) + _SEARCH_ERROR * self._spread
        result: Array = bounds + self.uncertainty + rounding
        return result

    def noise(self, t: Array) -> float:
        return float(np.linalg.norm(self.weights * self.tolerances(t)))

    def starts(self, count: int) -> Array:
        """Half from the samples that fit best; the rest anywhere, to come upon other minima."""
        norms = np.linalg.norm((self._sampled - self.target) * self.weights, axis=1)
        best = self._samples[np.argsort(norms)[: (count + 1) // 2]]
        anywhere = self._random.random((count - len(best), best.shape[1]))
        return np.vstack([best, anywhere])


class _Minimum(NamedTuple):
    t: Array
    norm: float
    converged: bool


def _descend(misfit: _Misfit, t: Array, evaluations: int = 100) -> _Minimum:
    found = least_squares(
        misfit, t, misfit.jacobian, (0, 1), ftol=1e-14, xtol=1e-14, gtol=1e-14, max_nfev=evaluations
    )
    # That method stays strictly inside the cube, and its gradient test stops it early on weak
    # parameters. Bounded Gauss-Newton steps reach the edges and the last digits.
    t, residual = found.x, found.fun
    for _ in range(8):
        norm = np.linalg.norm(residual)
        if norm == 0:
            break
        step = lsq_linear(misfit.jacobian(t), -residual, (-t, 1 - t), "bvls", tol=1e-15).x
        trial = np.clip(t + step, 0, 1)
        trial_residual = misfit(trial)
        if not np.linalg.norm(trial_residual) < norm:
            break
        t, residual = trial, trial_residual
    norm = np.linalg.norm(residual)
    return _Minimum(t, float(norm), bool(found.status > 0 or norm <= misfit.noise(t)))


def _sensitivity(misfit: _Misfit, t: Array) -> tuple[Array, Mask]:
    """How far the tolerances move each entry of t, and which entries move at no cost at all."""
    u, singular, vt = np.linalg.svd(misfit.jacobian(t))
    rank = int((singular > _RANK * max(singular[0], 1e-3)).sum())
    inverse = (vt[:rank].T / singular[:rank]) @ u[:, :rank].T
    errors = abs(inverse) @ (misfit.weights * misfit.tolerances(t))
    return errors, np.linalg.norm(vt[rank:], axis=0) > _APART


def _rivals(misfit: _Misfit, minima: list[_Minimum], apart: Array) -> list[Array]:
    """The other minima that fit as well as the first, as far as the tolerances can tell."""
    distinct = [minima[0].t]
    for t, norm, _ in minima[1:]:
        new = all((abs(t - other) > apart).any() for other in distinct)
        if new and norm <= minima[0].norm * (1 + 1e-9) + misfit.noise(t):
            distinct.append(t)
    return distinct[1:]


def _report(misfit: _Misfit, minima: list[_Minimum]) -> Fit:
    t, norm, converged = minima[0]
    parameters, (values, bounds) = misfit.parameters(t), misfit.outputs(t)
    free, outputs = misfit.space.names, misfit.names

    errors, loose = _sensitivity(misfit, t)
    vague = ~loose & (errors > _VAGUE)
    apart = np.maximum(_APART, 2 * errors)
    rivals = _rivals(misfit, minima, apart)
    differing = (abs(np.reshape(rivals, (-1, len(t))) - t) > apart).any(axis=0) & ~loose & ~vague
    undetermined = loose | vague | differing
    edge = np.minimum(t, 1 - t) <= _EDGE
    # Least squares shares one output's error out among all, so the misfit is judged as a whole.
    beyond = abs(values - misfit.target) > misfit.tolerances(t)
    matched = norm <= misfit.noise(t) and not (beyond & misfit.flat).any()

    allowed = "the model's output bounds" + " and the uncertainties" * bool(
        misfit.uncertainty.any()
    )
    count = f" ({len(outputs)} measured for {len(free)} unknown)" * (len(outputs) < len(free))
    findings = [
        (
            outputs,
            beyond & (not matched),
            "no parameters were found that match {} within "
            f"{allowed}: the measurements have errors, or the case or its ranges are wrong",
        ),
        (outputs, misfit.flat, "the fitted parameters do not measurably change {}"),
        (
            free,
            loose,
            f"the data cannot determine {{}}{count}: other values give the same "
            "outputs; fix a parameter or measure another output",
        ),
        (
            free,
            vague,
            f"the data cannot determine {{}} within {allowed}: "
            "use a more accurate model, fix a parameter or measure another output",
        ),
        (
            free,
            differing,
            "the data cannot determine {}: distinct values fit equally well; "
            "narrow a range or measure another output",
        ),
        (free, edge, "at the edge of the range: {}; the best value may lie outside it"),
        (free, np.full(len(free), not converged), "the search for {} stopped before it converged"),
    ]
    widths = np.where(undetermined, np.inf, errors * misfit.slopes(t))
    return Fit(
        parameters=parameters,
        fitted=list(free),
        parameter_errors=dict(zip(free, widths.tolist(), strict=True)),
        measured=misfit.measured,
        outputs=dict(zip(outputs, values.tolist(), strict=True)),
        misfits=dict(zip(outputs, (values - misfit.target).tolist(), strict=True)),
        output_bounds=dict(zip(outputs, bounds.tolist(), strict=True)),
        matched=matched,
        converged=converged,
        undetermined=list(compress(free, undetermined)),
        at_edge=list(compress(free, edge)),
        alternatives=[misfit.parameters(rival) for rival in rivals],
        warnings=[
            text.format(", ".join(compress(names, mask)))
            for names, mask, text in findings
            if mask.any()
        ]
        + ([] if misfit.model.certified else [NOT_CERTIFIED]),
        certified=misfit.model.certified,
    )


def _slope(entry: Range, t: float) -> float:
    """The derivative of `entry.from_unit`."""
    if entry.scale == "log":
        return float(entry.from_unit(t)) * (math.log(entry.high) - math.log(entry.low))
    return entry.high - entry.low


def _by_output(model: OnlineModel, values: Mapping[str, float], what: str) -> dict[str, float]:
    known = model.output_names
    listed = f"the model has {', '.join(known) or 'no outputs'}"
    given = _by_name(values)
    if not given:
        raise InputError(f"give the {what} value of at least one output, by name: {listed}")
    numbers = {}
    for name, value in given.items():
        if name not in known:
            hint = suggest(str(name), known)
            if name in model.parameters.names:
                hint = " (it is a parameter: fix it to hold it at a value)"
            raise InputError(f"unknown output '{name}'{hint}; {listed}")
        label = f"the {what} value of '{name}'"
        number = checked_floats(value, label)
        if isinstance(value, str) or number.size != 1 or not abs(number.item()) < 1e300:
            raise InputError(f"{label} is {value!r:.60}, not a finite number")
        numbers[name] = number.item()
    # In the model's order, so that the order of the arguments does not change the answer.
    return {name: numbers[name] for name in known if name in numbers}


def _by_name(values: object) -> dict[str, object] | None:
    """The entries of a dict or of a row of a table, or None for anything else."""
    if not hasattr(values, "items"):
        return None
    entries = {}
    for name, value in values.items():
        if name in entries:
            raise InputError(f"'{name}' is given twice")
        entries[name] = value
    return entries


def _uncertainties(
    model: OnlineModel, uncertainty: Mapping[str, float] | None, names: list[str]
) -> Array:
    if uncertainty is None:
        return np.zeros(len(names))
    given = _by_output(model, uncertainty, "uncertainty")
    if list(given) != names or min(given.values()) <= 0:
        raise InputError(f"give a positive uncertainty for each measurement: {', '.join(names)}")
    return np.array(list(given.values()))


def _free_parameters(
    model: OnlineModel, fix: Mapping[str, float]
) -> tuple[ParameterSpace, dict[str, float]]:
    """The parameters to fit, and a point that has the values of all the others."""
    if (held := _by_name(fix)) is None:
        raise InputError(f"give the fixed parameters as a dict: {model.parameters}")
    others = [r for r in model.ranges if not {r.name, r.name.partition("[")[0]} & held.keys()]
    point = model.parameters.points({r.name: r.low for r in others} | held)
    if point.ndim > 1:
        raise InputError("a fixed parameter takes one value, not an array")
    free = [r for r in others if r.low < r.high]
    if not free:
        raise InputError("every parameter is fixed, so there is nothing to fit")
    return ParameterSpace(free), model.parameters.named(point)
