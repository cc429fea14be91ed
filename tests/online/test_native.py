"""The compiled kernel behind `solve`, against NumPy."""

from dataclasses import replace

import numpy as np
import pytest

import thermalblock_rb as rb
from thermalblock_rb.compiled import kernel_of
from thermalblock_rb.online.kernel.native import NativeSolver
from thermalblock_rb.online.kernel.packing import pack
from thermalblock_rb.online.models.solver import FIRST_OUTPUT, NORM
from thermalblock_rb.online.parameters.training import corners

from altered import altered, without_residuals
from damage import STORED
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


def both_answers(model, points):
    return NativeSolver(model.reduced).many(points), model.reduced.steady.answers(points)


@pytest.mark.parametrize("path", STORED, ids=lambda path: path.stem)
@pytest.mark.parametrize("size", ["whole", 1])
def test_every_stored_model_is_taken_and_agrees_with_numpy(path, size):
    """This fails if a formula changes in NumPy and not in C."""
    model = rb.load(path)
    model = model.truncate(model.size if size == "whole" else size)
    points = np.vstack([corners(model.parameters, 0), model.parameters.random(100, 0)])
    rows, right = both_answers(model, points)
    values = [NORM, *range(FIRST_OUTPUT, FIRST_OUTPUT + len(model.output_names))]
    for k in values:
        np.testing.assert_allclose(rows[k], right[k], rtol=1e-9, atol=1e-11 * abs(right[k]).max())

    bounds = np.delete(np.arange(len(rows)), values)
    allowances, right_allowances = both_answers(without_residuals(model), points)
    np.testing.assert_allclose(allowances[bounds], right_allowances[bounds], rtol=1e-7)
    # The two sum a residual in different orders, which shows at a fraction of its allowance.
    tolerance = 1e-7 * right + 0.25 * right_allowances
    assert np.all(abs(rows - right)[bounds] <= tolerance[bounds])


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


@pytest.fixture
def arguments():
    """For the module's `bind`, from a model with liftings."""
    reduced = rb.load(next(path for path in STORED if path.stem == "transient")).reduced
    packed = pack(reduced)
    return {
        "data": packed.data,
        "products": reduced.steady.primal.lifting_products.ravel(),
        "work memory": packed.work,
        "parameters": tuple(reduced.parameters.names),
        "outputs": tuple(reduced.output_names),
    }


def bind(arguments):
    return kernel_of("online").bind(*arguments.values())


def test_the_module_refuses_buffers_of_wrong_lengths(arguments):
    data = arguments["data"]
    wrong = [("data", data[:length]) for length in range(len(data))]
    wrong += [("data", np.append(data, 0.0)), ("work memory", -1)]
    wrong += [(key, arguments[key][1:]) for key in ("products", "parameters", "outputs")]
    for key, value in wrong:
        with pytest.raises(ValueError, match=f"the length of the {key} does not fit"):
            bind(arguments | {key: value})
    _, many = bind(arguments)
    point = len(arguments["parameters"])
    row = FIRST_OUTPUT + 2 * len(arguments["outputs"])
    for points, rows in [(point - 1, row), (point, row - 1), (point, row + 1), (2 * point, row)]:
        with pytest.raises(ValueError, match="do not fit"):
            many(np.ones(points), np.empty(rows))


def test_with_too_little_memory_the_module_leaves_a_query_to_numpy(arguments):
    values = rb.load(next(path for path in STORED if path.stem == "transient")).provenance.reference
    point = np.array([values[name] for name in arguments["parameters"]])
    row = np.empty(FIRST_OUTPUT + 2 * len(arguments["outputs"]))
    one, many = bind(arguments)
    assert one(dict(values)) is not None and many(point, row)
    for work in (0, 1, 50):
        one, many = bind(arguments | {"work memory": work})
        assert one(dict(values)) is None and not many(point, row)
