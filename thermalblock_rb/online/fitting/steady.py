"""`fit`: parameters from one measured value of each of some steady outputs."""

import warnings
from collections.abc import Mapping

import numpy as np

from thermalblock_rb.errors import FormulaWarning, InputError
from thermalblock_rb.online.fitting.measurements import read_measurements
from thermalblock_rb.online.fitting.misfit import Misfit
from thermalblock_rb.online.fitting.report import report
from thermalblock_rb.online.fitting.result import Fit
from thermalblock_rb.online.fitting.search import find_minima
from thermalblock_rb.online.fitting.unknowns import Unknowns
from thermalblock_rb.online.parameters.training import check_seed
from thermalblock_rb.online.queries import OnlineModel

MAX_STARTS = 10_000


def fit(
    model: OnlineModel,
    measured: Mapping[str, float],
    *,
    fix: Mapping[str, float] | None = None,
    uncertainty: Mapping[str, float] | None = None,
    starts: int = 16,
    seed: int = 0,
) -> Fit:
    """Find the parameters, within their ranges, whose steady outputs come closest to measurements.

    This is a local least-squares search from several starts, with exact gradients. A poor match
    or an undetermined parameter is no error, so look at the result's `warnings`. The call is not
    collective, and needs no DOLFINx.

    Args:
        model: A model from `reduce` or `load`.
        measured: The measured value of one or more of its outputs, by name.
        fix: Parameters to hold at known values, by name. All others are fitted.
        uncertainty: The possible error of every measurement, by the output's name. It then weighs
            the misfits, and counts beside the model's output bounds. Without it, each misfit is
            weighed by how much its output varies over the ranges.
        starts: From how many points to search, from 1 to 10,000. More find more of the minima.
        seed: Seeds the choice of those points.

    Returns:
        A `Fit`: the best `parameters`, whether they `matched`, and which are `undetermined`.

    Raises:
        InputError: An output is unknown, a measurement is no finite number or far beyond what the
            model gives, an uncertainty is missing or not positive, every parameter is fixed, a
            measured formula is NaN throughout, or `starts` or `seed` is out of range.
        ParameterError: A fixed parameter is unknown, not a number or out of range.
        NotCoerciveError: No positive coercivity bound is known at a point of the search.

    Example:
        >>> model = rb.reduce(rb.load_case("examples/wall/case.toml"))
        >>> true = model.solve({"k_brick": 1.2, "h_out": 25.0, "t_out": -10.0})
        >>> measured = {name: true.outputs[name] for name in ("surface", "loss")}
        >>> found = rb.fit(model, measured, fix={"t_out": -10.0})
        >>> print(f"{found.parameters['k_brick']:.3f} {found.parameters['h_out']:.2f}")
        1.200 25.00
        >>> found.matched, found.warnings
        (True, [])
    """
    if not isinstance(model, OnlineModel):
        raise InputError(f"fit needs a model, not a {type(model).__name__}")
    if not isinstance(starts, int | np.integer) or not 1 <= starts <= MAX_STARTS:
        raise InputError(f"starts is a whole number from 1 to {MAX_STARTS:,}, not {starts!r}")
    check_seed(seed)
    measurements = read_measurements(model, measured, uncertainty)
    unknowns = Unknowns(model.parameters, {} if fix is None else fix)
    # The search keeps away from where a measured formula is NaN, and the others do not matter.
    with warnings.catch_warnings(action="ignore", category=FormulaWarning):
        misfit = Misfit(model, measurements, unknowns, seed)
        minima = find_minima(misfit, misfit.starts(starts))
        return report(misfit, minima, certified=model.certified)
