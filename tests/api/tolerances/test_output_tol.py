"""Steady builds to a tolerance in the outputs' own units, against plain DOLFINx solves."""

import itertools
import json

import numpy as np
import pytest
import ufl

import thermalblock_rb as rb
from thermalblock_rb.cli.main import main

from launch import ROOT, pytest_on_two_ranks
from problems import square
from truth import assert_bounds_hold

SMALL = {"training": rb.Sobol(32), "validation": 32}


def chips(count=3, wind=0.0, with_squares=False):
    """A cooled plate with `count` strips that are heated, each by its own power."""
    s = square(10)
    k, h, air = s.c(), s.c(), s.c()
    powers = [s.c() for _ in range(count)]
    a = k * s.K * s.dx(1) + s.K * s.dx(2) + h * s.u * s.v * ufl.ds
    if wind:
        a += wind * s.u.dx(0) * s.v * s.dx
    load = h * air * s.v * ufl.ds
    parameters = {
        "k": rb.Parameter(k, 0.2, 5, "log"),
        "h": rb.Parameter(h, 1, 10),
        "air": rb.Parameter(air, 280, 320),
    }
    for n, power in enumerate(powers):
        load += power * ufl.cos(n * 3.0 * s.x[0]) * s.x[1] * s.v * s.dx
        parameters[f"p{n}"] = rb.Parameter(power, 0, 200)
    outputs = {"left": 2 * s.v * s.dx(1), "spot": rb.PointValue([0.8, 0.6])}
    if with_squares:
        outputs["energy"] = s.K * s.dx
    return rb.Problem(a, load, None, parameters, outputs)


def corners_of(model):
    box = model.parameters
    unit = np.array(list(itertools.product((0.0, 1.0), repeat=len(box.names))))
    return box.named(box.from_unit(unit))


def largest_bounds(model, points=None):
    bounds = model.solve(points or corners_of(model)).output_bounds
    return {name: float(values.max()) for name, values in bounds.items()}


def all_loads_on_a_grid(model):
    """For `chips`: k and h on a grid, each with all loads at all their ends."""
    box = model.parameters
    axes = 2 * [np.linspace(0, 1, 7)] + (len(box.names) - 2) * [(0.0, 1.0)]
    return box.named(box.from_unit(np.array(list(itertools.product(*axes)))))


@pytest.fixture(scope="module")
def plate():
    return chips()


@pytest.mark.parametrize("wind", [0.0, 1.0])
def test_the_true_errors_are_within_the_tolerance(wind):
    problem = chips(wind=wind)
    model = rb.reduce(problem, output_tol=0.01, **SMALL)
    assert model.tolerance_met and model.stop_reason == "tolerance"
    assert max(largest_bounds(model).values()) <= 0.01
    assert rb.verify(model, samples=4).ok
    assert_bounds_hold(problem, model, samples=5, sizes=[model.size])


def test_it_spends_no_more_than_is_needed(plate):
    coarse, fine = (rb.reduce(plate, output_tol=tol, **SMALL) for tol in (0.1, 1e-5))
    assert coarse.size < fine.size < rb.reduce(plate, **SMALL).size
    assert 0.1 / 10 < max(largest_bounds(coarse).values()) <= 0.1
    assert 1e-5 / 10 < max(largest_bounds(fine).values()) <= 1e-5


def test_each_output_has_its_own_and_the_others_cost_nothing(plate):
    model = rb.reduce(plate, output_tol={"spot": 1e-3}, **SMALL)
    assert largest_bounds(model)["spot"] <= 1e-3
    assert model.info()["dual_sizes"][0] == 0
    assert rb.verify(model, samples=3).ok
    (target,) = model.info()["output_targets"].values()
    assert target["tolerance"] == 1e-3 >= target["bound"] > 1e-4
    assert "0.001 in spot, met" in str(model)


def test_it_holds_at_every_corner_of_many_loads():
    model = rb.reduce(chips(9), output_tol=0.01, **SMALL)
    assert max(largest_bounds(model).values()) <= 0.01


@pytest.mark.quick_cases(1)
@pytest.mark.parametrize("tol", [0.01, 0.3, 1e-4])
def test_it_holds_for_the_worst_loads_between_the_corners(tol):
    model = rb.reduce(chips(9), output_tol=tol, training=rb.Sobol(32))
    assert max(largest_bounds(model, all_loads_on_a_grid(model)).values()) <= 1.05 * tol


def test_the_commands_say_where_a_tolerance_is_exceeded(plate, tmp_path, capsys):
    path = str(tmp_path / "m.npz")
    centre = plate.parameters.named(plate.reference)
    model = rb.reduce(plate, output_tol=0.01, training=rb.Sobol(16), validation=0, save_to=path)
    assert model.tolerance_met
    points = all_loads_on_a_grid(model)
    table = tmp_path / "in.csv"
    np.savetxt(
        table, np.transpose([*points.values()]), "%.17g", ",", header=",".join(points), comments=""
    )
    bounds = np.array(list(model.solve(points).output_bounds.values()))
    assert main(["solve", path, "--table", str(table)]) == 0
    said = capsys.readouterr().err
    count = int((bounds.max(axis=0) > 0.01).sum())
    assert count > 1
    assert f"{count} queries have an output's bound above its tolerance" in said
    assert f"up to {bounds.max():.3g} for 0.01" in said
    reached = max(target.bound for target in model.provenance.output_targets.values())
    assert f"output bounds   up to {reached:.3g} in" in str(model)

    words = [f"{name}={value}" for name, value in centre.items()]
    rb.reduce(plate, output_tol=0.01, save_to=path, **SMALL)
    assert main(["solve", path, *words]) == 0
    assert not capsys.readouterr().err
    with pytest.warns(rb.ToleranceWarning):
        rb.reduce(plate, 1e-8, max_size=2, save_to=path, **SMALL)
    for command in (["solve", path, *words], ["export", path, "-o", str(tmp_path / "m.c")]):
        assert main(command) == 0
        assert "its build missed the tolerance (max_size)" in capsys.readouterr().err


def test_a_quadratic_output():
    model = rb.reduce(chips(2, with_squares=True), output_tol={"energy": 0.5}, **SMALL)
    assert model.tolerance_met and largest_bounds(model)["energy"] <= 0.5
    assert rb.verify(model, samples=3).ok


def test_with_tol_both_are_met(plate):
    by_tol = rb.reduce(plate, 1e-5, output_tol=10.0, **SMALL)
    assert by_tol.tolerance_met and by_tol.history[-1] <= 1e-5
    by_outputs = rb.reduce(plate, 0.1, output_tol=1e-6, **SMALL)
    assert by_outputs.tolerance_met and max(largest_bounds(by_outputs).values()) <= 1e-6


def test_too_few_vectors_warn_with_the_bound_reached(plate):
    with pytest.warns(rb.ToleranceWarning, match=r"tolerance 1e-06 of '\w+' was missed.*No more"):
        model = rb.reduce(plate, max_size=3, output_tol=1e-6, **SMALL)
    assert (model.tolerance_met, model.stop_reason, model.size) == (False, "max_size", 3)
    reached = {k: target["bound"] for k, target in model.info()["output_targets"].items()}
    assert reached == pytest.approx(largest_bounds(model, all_loads_on_a_grid(model)), rel=0.2)


def test_an_impossible_tolerance_is_named_and_does_not_stop_the_others():
    with pytest.warns(rb.ToleranceWarning, match="1e-20 of 'left' was missed.*Round-off"):
        model = rb.reduce(chips(1), output_tol={"left": 1e-20, "spot": 1e-4}, **SMALL)
    assert model.stop_reason == "stagnation at round-off"
    assert largest_bounds(model)["spot"] <= 1e-4


def test_saving_resuming_and_truncating(plate, tmp_path):
    path = plate.comm.bcast(tmp_path / "m.npz")
    first = rb.reduce(plate, output_tol=0.1, save_to=path, **SMALL)
    loaded = rb.load(path)
    assert loaded.tolerance_met and loaded.info() == first.info()
    cut = loaded.truncate(2)
    assert cut.tolerance_met is False
    assert cut.info()["output_targets"]["spot"]["bound"] is None
    finer = rb.reduce(plate, output_tol=1e-4, save_to=path, resume=True, **SMALL)
    assert finer.size > first.size and max(largest_bounds(finer).values()) <= 1e-4


@pytest.mark.parametrize(
    ("given", "words"),
    [
        (0, "must be a positive number, not 0"),
        (-1.0, "positive"),
        (np.nan, "positive"),
        (np.inf, "positive"),
        ("0.1", "positive"),
        (True, "positive"),
        ([0.1, 0.2], "positive"),
        ({"spot": None}, "the output 'spot' must be a positive"),
        ({"spott": 0.1}, "'spott', but its outputs are left, spot"),
    ],
)
def test_refusals(plate, given, words):
    with pytest.raises(rb.InputError, match=words):
        rb.reduce(plate, output_tol=given)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ([], {"joint": 0.02}),
        (["--basis", "30"], {"joint": 0.02}),
        (["--output-tol", "loss=0.5"], {"joint": 0.02, "loss": 0.5}),
        (
            ["--output-tol", "loss = 0.5", "--output-tol", "1e-3"],
            {"surface": 1e-3, "joint": 1e-3, "loss": 0.5},
        ),
    ],
)
def test_in_a_case_and_on_the_command_line(options, expected, tmp_path, capsys):
    text = (ROOT / "examples/wall/case.toml").read_text()
    text = text.replace("0.05] }", "0.05], tol = 0.02 }").replace(
        "wall.msh", str(ROOT / "examples/wall/wall.msh")
    )
    (tmp_path / "case.toml").write_text(text)
    assert (
        main(["build", str(tmp_path / "case.toml"), "-o", str(tmp_path / "m.npz"), *options]) == 0
    )
    capsys.readouterr()
    assert main(["info", str(tmp_path / "m.npz"), "--json"]) == 0
    info = json.loads(capsys.readouterr().out)
    assert info["tolerance_met"] is True
    assert {k: target["tolerance"] for k, target in info["output_targets"].items()} == expected
    bounds = largest_bounds(rb.load(tmp_path / "m.npz"))
    assert all(bounds[name] <= tol for name, tol in expected.items())


@pytest.mark.parametrize(
    "words", [["x"], ["=1"], ["1", "2"], ["loss=1", "loss=2"], ["lost=1"], ["0"]]
)
def test_refusals_on_the_command_line(words, tmp_path, capsys):
    options = [part for word in words for part in ("--output-tol", word)]
    case = str(ROOT / "examples/wall/case.toml")
    assert main(["build", case, "-o", str(tmp_path / "m.npz"), *options]) == 2
    assert "tol" in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_on_two_ranks():
    pytest_on_two_ranks(__file__, "true_errors or every_corner or impossible or resuming")
