"""The compiled kernel behind `solve`, against NumPy."""

from dataclasses import replace

import numpy as np
import pytest
from altered import altered

import thermalblock_rb as rb
from thermalblock_rb.online.kernel.native import NativeSolver

from launch import ROOT

RELEASED = sorted((ROOT / "tests/data/format-1").glob("*.npz"))


def columns(result):
    return np.array(
        [result.error_bound, result.norm, result.energy_bound, *result.outputs.values()]
    )


@pytest.mark.parametrize("path", RELEASED, ids=lambda path: path.stem)
def test_it_agrees_with_numpy(path, monkeypatch):
    model = rb.load(path).truncate(2)
    assert NativeSolver.of(model.reduced), "the kernel is not built: run scripts/setup"
    values = model.parameters.named(points := model.parameters.random(5000, 0))
    batch, one = model.solve(values), model.solve(model.parameters.named(points[-1]))
    assert np.array_equal(columns(batch)[:, -1], columns(one))
    monkeypatch.setenv("THERMALBLOCK_RB_KERNEL", "numpy")
    plain = altered(model)
    assert NativeSolver.of(plain.reduced) is None
    right = plain.solve(values)
    np.testing.assert_allclose(columns(batch), columns(right), rtol=1e-8)
    for name, bounds in right.output_bounds.items():
        np.testing.assert_allclose(batch.output_bounds[name], bounds, rtol=1e-8, atol=1e-16)


@pytest.mark.parametrize(
    "change", [{"start": 10**6}, {"start": -1}, {"dual": 7}, {"dual_start": 9}]
)
def test_parts_that_do_not_fit_never_reach_it(change):
    model = rb.load(next(path for path in RELEASED if path.stem == "min-theta"))
    outputs = [replace(output, **change) for output in model.reduced_outputs]
    with pytest.raises(rb.ModelFileError, match="do not fit"):
        altered(model, outputs=outputs).solve({"k": 1.0, "r": 2.0})


def test_one_query_takes_any_kind_of_number_and_refuses_as_numpy_does():
    model = rb.load(next(path for path in RELEASED if path.stem == "min-theta"))
    right = model.solve({"k": 1.0, "r": 2.0})
    for values in ({"r": 2, "k": 1}, {"k": np.float32(1), "r": np.float64(2)}):
        result = model.solve(values)
        assert result == right
        assert [(k, type(v)) for k, v in result.parameters.items()] == [("k", float), ("r", float)]
    for wrong in ({"r": np.nan}, {"r": 10**400}, {"r": -1}, {"r": None}, {"r": 2, "s": 1}, {}):
        with pytest.raises(rb.ParameterError):
            model.solve({"k": 1.0, **wrong})
