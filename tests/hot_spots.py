"""The heated plate with extremes and formulas, and their true values."""

import numpy as np

import thermalblock_rb as rb

from exponential import Exponential
from problems import heated_plate


def with_hot_spots(s, **options):
    """The first formula uses a later one, and the linear outputs stand between the others."""
    plate = heated_plate(s, **options)
    outputs = {
        "per_watt": rb.Formula("spread / power"),
        "hot": rb.Maximum(s.dx(2)),
        "mean": plate.outputs["mean"],
        "spread": rb.Formula("hot - cold"),
        "cold": rb.Minimum(s.dx),
        "work": plate.outputs["work"],
        "root": rb.Formula("sqrt(mean - air)"),
    }
    parts = (plate.a, plate.L, plate.bcs, plate.declared, outputs)
    return rb.Problem(*parts, m=plate.m, initial=plate.initial)


def true_rows(s, plate, t, values, initial=None):
    """[time, output] of `with_hot_spots`, from the matrix exponential of the plain `plate`."""
    states, linear = Exponential(plate, initial).run(np.asarray(t, dtype=float), values)
    hot = states[:, s.V.tabulate_dof_coordinates()[:, 0] > 0.499].max(axis=1)
    cold = states.min(axis=1)
    with np.errstate(all="ignore"):
        per_watt = (hot - cold) / values["power"]
        root = np.sqrt(linear["mean"] - values["air"])
    return np.column_stack([per_watt, hot, linear["mean"], hot - cold, cold, linear["work"], root])


def assert_rows_hold(rows, truth, result):
    """Rows of outputs and bounds are those of NumPy's `result`, and hold the `truth`."""
    count = len(result.outputs)
    values, bounds = rows[:, :count], rows[:, count : 2 * count]
    right = np.column_stack([*result.outputs.values()])
    np.testing.assert_allclose(values, right, rtol=1e-7, atol=1e-9)
    np.testing.assert_allclose(bounds, np.column_stack([*result.output_bounds.values()]), rtol=0.01)
    is_bounded = np.isfinite(bounds)
    assert is_bounded.any(axis=0).all()
    assert np.all(abs(values - truth)[is_bounded] <= bounds[is_bounded])
