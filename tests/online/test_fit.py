"""`fit` on a wall of two layers, whose temperatures are known in closed form."""

import json

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh

import thermalblock_rb as rb
from thermalblock_rb.cli.main import main

TRUE = {"a": 0.7, "k": 3.0, "h": 12.0, "q": 40.0}


def exact(a, k, h, q):
    """Flux q enters at x = 0, crosses conductivities 1 + a^2 and k, and leaves by convection."""
    cold = q / h
    joint = cold + q / (2 * k)
    hot = joint + q / (2 * (1 + a * a))
    return {
        "hot": hot,
        "joint": joint,
        "cold": cold,
        "mean": (hot + 2 * joint + cold) / 4,
        "loss": q,
    }


def wall_model(a_low=0.2, k_unit=1.0, hot_unit=1.0):
    domain = mesh.create_unit_interval(MPI.COMM_SELF, 4)
    space = fem.functionspace(domain, ("Lagrange", 1))
    u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
    a, k, h, q, k_scale, hot_scale = (
        fem.Constant(domain, value) for value in (1.0, k_unit, 1.0, 1.0, 1 / k_unit, hot_unit)
    )
    x = ufl.SpatialCoordinate(domain)[0]
    first = ufl.conditional(x < 0.5, 1.0, 0.0)
    second = ufl.conditional(x < 0.5, 0.0, 1.0)
    stiffness = u.dx(0) * v.dx(0)
    problem = rb.Problem(
        (1 + a * a) * first * stiffness * ufl.dx
        + k * k_scale * second * stiffness * ufl.dx
        + h * second * u * v * ufl.ds,
        q * first * v * ufl.ds,
        parameters={
            "a": rb.Parameter(a, a_low, 2),
            "k": rb.Parameter(k, 0.1 * k_unit, 10 * k_unit, scale="log"),
            "h": rb.Parameter(h, 1, 100, scale="log"),
            "q": rb.Parameter(q, 10, 100),
        },
        outputs={
            "hot": hot_scale * first * v * ufl.ds,
            "joint": second * v * ufl.ds - second * v.dx(0) * ufl.dx,
            "cold": second * v * ufl.ds,
            "mean": v * ufl.dx,
            "loss": h * second * v * ufl.ds,
        },
    )
    return rb.reduce(problem, tol=1e-12)


@pytest.fixture(scope="module")
def wall():
    return wall_model()


def measure(*names, **changes):
    outputs = exact(**TRUE | changes)
    return {name: outputs[name] for name in names or outputs}


@pytest.mark.parametrize("seed", range(8))
def test_exact_data_give_the_parameters_back(wall, seed):
    true = wall.parameters.named(wall.parameters.random(1, 100 + seed)[0])
    found = rb.fit(wall, exact(**true), starts=4, seed=seed)
    assert found.parameters == pytest.approx(true, rel=1e-9)
    assert found.matched and found.converged
    assert found.warnings == []
    for name, value in true.items():
        assert abs(found.parameters[name] - value) <= found.parameter_errors[name] < 1e-6 * value


def test_units_change_nothing_even_for_inexact_data(wall):
    data = measure() | {"mean": 1.01 * measure()["mean"]}
    plain = rb.fit(wall, data, starts=2)
    other = wall_model(k_unit=1e-9, hot_unit=1e12)
    scaled = rb.fit(other, data | {"hot": 1e12 * data["hot"]}, starts=2)
    assert scaled.parameters | {"k": scaled.parameters["k"] * 1e9} == pytest.approx(
        plain.parameters, rel=1e-6
    )
    assert not plain.matched and not scaled.matched
    assert scaled.undetermined == []
    truth = exact(**plain.parameters)
    assert plain.misfits == pytest.approx({n: truth[n] - data[n] for n in data}, abs=1e-10)


def test_too_few_outputs_name_the_parameters_left_open(wall):
    found = rb.fit(wall, measure("hot", "cold", "loss"), starts=4)
    assert found.undetermined == ["a", "k"]
    assert (found.parameters["h"], found.parameters["q"]) == pytest.approx((12, 40), rel=1e-9)
    assert "cannot determine a, k (3 measured for 4 unknown)" in found.warnings[0]


def test_dependent_outputs_do_not_count_twice(wall):
    found = rb.fit(wall, measure("hot", "joint", "cold", "mean"), starts=4)
    assert found.matched
    assert found.undetermined == ["a", "k", "h", "q"]


def test_a_parameter_that_no_output_feels(wall):
    found = rb.fit(wall, measure("joint", "cold"), fix={"q": 40, "h": 12}, starts=4)
    assert found.undetermined == ["a"]
    assert found.parameters["k"] == pytest.approx(3, rel=1e-9)


def test_distinct_minima_are_both_reported():
    found = rb.fit(wall_model(a_low=-2), measure())
    assert found.undetermined == ["a"]
    values = sorted(point["a"] for point in [found.parameters, *found.alternatives])
    assert values == pytest.approx([-0.7, 0.7], rel=1e-9)
    assert "distinct values fit equally well" in found.warnings[0]


@pytest.mark.parametrize(("q", "matched"), [(100, True), (120, False)])
def test_the_edge_of_a_range(wall, q, matched):
    found = rb.fit(wall, measure(q=q), fix={"a": 0.7, "k": 3, "h": 12}, starts=2)
    assert found.parameters["q"] == pytest.approx(100, rel=1e-12)
    assert (found.at_edge, found.matched) == (["q"], matched)
    assert any("no parameters were found" in text for text in found.warnings) != matched


def test_a_constant_output_is_checked_but_does_not_steer(wall):
    found = rb.fit(wall, measure() | {"loss": 41}, fix={"q": 40}, starts=2)
    assert found.parameters == pytest.approx(TRUE, rel=1e-9)
    assert not found.matched
    assert "match loss within" in found.warnings[0]
    alone = rb.fit(wall, measure("loss"), fix={"q": 40}, starts=2)
    assert alone.undetermined == ["a", "k", "h"]


def test_uncertainties_weigh_the_misfits(wall):
    # With q alone free the problem is linear, and weighted least squares has a formula.
    data, sigma = {"hot": 23.5, "cold": 3.3}, {"hot": 0.5, "cold": 0.05}
    slope = exact(**TRUE | {"q": 1})
    g, m = (np.array([values[n] / sigma[n] for n in data]) for values in (slope, data))
    found = rb.fit(wall, data, fix={"a": 0.7, "k": 3, "h": 12}, uncertainty=sigma, starts=2)
    assert found.parameters["q"] == pytest.approx(g @ m / (g @ g), rel=1e-9)
    assert found.parameter_errors["q"] == pytest.approx(g.sum() / (g @ g), rel=1e-6)
    assert found.warnings == []


def test_wide_output_bounds_leave_a_parameter_open(block_model_path):
    model = rb.load(block_model_path)
    fix = {"k01": 0.2, "k10": 0.9, "k11": 0.4}
    data = model.solve(fix | {"k00": 0.6}).outputs
    assert rb.fit(model, data, fix=fix, starts=2).undetermined == []
    coarse = rb.fit(model.truncate(1), data, fix=fix, starts=2)
    assert coarse.undetermined == ["k00"]
    assert any("cannot determine k00 within the model's output" in w for w in coarse.warnings)


@pytest.mark.parametrize(
    ("measured", "options", "message"),
    [
        ({}, {}, "at least one output"),
        ({"hott": 1}, {}, "did you mean 'hot'"),
        ({"k": 1}, {}, "it is a parameter"),
        ({"hot": float("nan")}, {}, "not a finite number"),
        ({"hot": [1, 2]}, {}, "2 entries: a fit takes one steady value"),
        ({"hot": 1}, {"uncertainty": 0.5}, "for each measurement, by name: hot"),
        ({"hot": "1"}, {}, "not a finite number"),
        ({"hot": 1e200}, {}, "far beyond"),
        ({"hot": 1}, {"fix": {"k": 11}}, "out of range"),
        ({"hot": 1}, {"fix": {"kk": 1}}, "unknown parameter"),
        ({"hot": 1}, {"fix": {"k": [1, 2]}}, "one value"),
        ({"hot": 1}, {"fix": TRUE}, "nothing to fit"),
        ({"hot": 1}, {"starts": 0}, "starts"),
        ({"hot": 1}, {"seed": -1}, "seed"),
        ({"hot": 1}, {"uncertainty": {"hot": 0}}, "positive uncertainty"),
        ({"hot": 1, "cold": 1}, {"uncertainty": {"hot": 1}}, "each measurement"),
    ],
)
def test_bad_input_is_refused(wall, measured, options, message):
    with pytest.raises(rb.InputError, match=message):
        rb.fit(wall, measured, **options)


def test_the_command_line(wall, tmp_path, capsys):
    wall.save(tmp_path / "wall.npz")
    data = [f"{name}={value}" for name, value in measure("hot", "cold").items()]
    command = ["fit", str(tmp_path / "wall.npz"), *data, "--fix", "q=40"]
    assert main([*command, "--json"]) == 0
    report = json.loads(capsys.readouterr().out, parse_constant=pytest.fail)
    assert report["parameters"]["h"] == pytest.approx(12, rel=1e-9)
    assert report["parameter_errors"]["k"] is None
    assert main(command) == 0
    text = capsys.readouterr().out
    assert "output bound" in text and "warning: the data cannot determine a, k" in text
