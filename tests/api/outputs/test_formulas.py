"""Formula outputs from a case file to every query, on a wall with a closed form."""

import json
import pickle
import warnings
from dataclasses import replace

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh

import thermalblock_rb as rb
from thermalblock_rb.api.checks.formulas import formula_error
from thermalblock_rb.cli.main import main

from launch import cli, succeeded

# The flux q enters on the left, crosses two layers of 0.1, and leaves by convection.
WALL = """
[mesh]
box = { blocks = [2, 1], cells = [4, 2], size = [0.2, 0.5] }
[parameters]
k = [1, 10]
h = [10, 100]
q = [0, 1000]
t_cool = [10, 40]
limit = [100, 150]
[materials.block_0_0]
conductivity = "k"
density = 1000
specific_heat = 10
[materials.block_1_0]
conductivity = 2
density = 1000
specific_heat = 10
[boundaries]
left = { flux = "q" }
right = { convection = { coefficient = "h", ambient = "t_cool" } }
[outputs]
u = { formula = "1 / rth" }
hot = { max = "left", unit = "C" }
rth = { formula = "(hot - t_cool) / q", unit = "K m2/W" }
cold = { mean = "right", unit = "C" }
margin = { formula = "limit - max(hot, cold)" }
out = { heat_flow = "right" }
layers = { formula = "0.5 * (hot - cold) / -out" }
"""
IN_TIME = "[time]\nresolution = 1\nduration = 1000\ninitial = 20\n"
NAMES = ["u", "hot", "rth", "cold", "margin", "out", "layers"]
POINT = {"k": 4.0, "h": 25.0, "q": 500.0, "t_cool": 20.0, "limit": 125.0}
DIVIDES = "the output 'rth' is NaN where it divides by q, which is 0"


def exact(k, h, q, t_cool, limit):
    layers = 0.1 / k + 0.05
    rth = layers + 1 / h
    return {"u": 1 / rth, "rth": rth, "margin": limit - t_cool - q * rth, "layers": layers}


def case(folder, text=WALL, **changes):
    """The case's path. Each change is an output's new line."""
    lines = [f"{name} = {line}" for name, line in changes.items()]
    kept = [line for line in text.splitlines() if line.partition(" =")[0] not in changes]
    path = folder / "wall.toml"
    path.write_text("\n".join([*kept, *lines]))
    return path


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    folder = tmp_path_factory.mktemp("formulas")
    assert main(["build", str(case(folder)), "-o", str(folder / "wall.npz")]) == 0
    return folder / "wall.npz"


@pytest.fixture(scope="module")
def model(path):
    return rb.load(path)


@pytest.fixture(scope="module")
def in_time(tmp_path_factory):
    problem = rb.load_case(case(tmp_path_factory.mktemp("in_time"), IN_TIME + WALL))
    return rb.reduce(problem, training=rb.Sobol(4), validation=0)


def assert_within_bounds(result):
    for name, true in exact(**result.parameters).items():
        assert np.all(abs(result.outputs[name] - true) <= result.output_bounds[name]), name


def test_one_query(model):
    result = model.solve(POINT)
    assert model.output_names == list(result.outputs) == list(result.output_bounds) == NAMES
    assert {type(x) for x in [*result.outputs.values(), *result.output_bounds.values()]} == {float}
    assert_within_bounds(result)
    assert result.output_bounds["rth"] == pytest.approx(
        result.output_bounds["hot"] / 500, rel=1e-3, abs=1e-13
    )
    assert list(result.table())[6:10] == ["u", "u_bound", "hot", "hot_bound"]


@pytest.mark.parametrize("size", [0, 1, 2, 3])
def test_the_bounds_of_smaller_models_hold(model, size):
    points = model.parameters.named(model.parameters.random(300, 0))
    with warnings.catch_warnings(action="ignore", category=rb.FormulaWarning):
        result = model.truncate(size).solve(points)
    for name, true in exact(**points).items():
        assert not np.any(abs(result.outputs[name] - true) > result.output_bounds[name])
    assert np.isfinite(result.output_bounds["rth"]).all()


def test_grids_load_cases_and_an_empty_batch(model):
    grid = model.solve(POINT | {"k": np.array([[1.0], [5.0]]), "q": np.linspace(1, 1000, 600)})
    assert grid.outputs["u"].shape == grid.output_bounds["margin"].shape == (2, 600)
    assert_within_bounds(grid)
    assert model.solve(POINT | {"q": np.zeros(0)}).outputs["rth"].shape == (0,)


@pytest.mark.parametrize("q", [0.0, np.array([10.0, 0.0, 0.0])])
def test_a_power_of_zero_gives_nan_and_one_note_and_the_others_stand(model, q):
    with pytest.warns(rb.FormulaWarning) as caught:
        result = model.solve(POINT | {"q": q})
    assert [str(note.message) for note in caught].count(DIVIDES) == 1
    assert caught[0].filename == __file__
    for name in ("rth", "u"):
        assert np.array_equal(np.isnan(result.outputs[name]), np.equal(q, 0))
        assert np.array_equal(np.isnan(result.output_bounds[name]), np.equal(q, 0))
    assert result.outputs["margin"] == pytest.approx(105 - 0.115 * q)
    assert not np.any(np.isfinite(result.output_bounds["layers"]) & np.equal(q, 0))


def test_the_command_line_prints_the_note_once(path, tmp_path):
    fixed = [f"{name}={value}" for name, value in POINT.items() if name != "q"]
    one = cli("solve", path, *fixed, "q=0")
    shown = {line.split()[0]: line.split()[1] for line in succeeded(one).splitlines()}
    assert shown["rth"] == "nan"
    assert float(shown["hot"]) == pytest.approx(20)
    assert one.stderr.count(DIVIDES) == 1
    answer = succeeded(cli("solve", path, *fixed, "q=0", "--json"))
    assert json.loads(answer, parse_constant=pytest.fail)["outputs"]["rth"] is None

    (tmp_path / "in.csv").write_text("q\n" + "0\n100\n" * 40_000)
    table = cli("solve", path, *fixed, "--table", tmp_path / "in.csv", "-o", tmp_path / "out.csv")
    succeeded(table)
    assert table.stderr.count(DIVIDES) == 1
    rows = np.genfromtxt(tmp_path / "out.csv", delimiter=",", names=True, max_rows=2)
    assert rows["rth"] == pytest.approx([np.nan, 0.115], nan_ok=True)


def test_gradients(model):
    slopes = model.gradients(POINT)
    assert list(slopes) == NAMES
    for parameter, value in POINT.items():
        for name, stepped in exact(**POINT | {parameter: value + 1e-20j}).items():
            assert slopes[name][parameter] == pytest.approx(np.imag(stepped) * 1e20, abs=1e-7)
    with pytest.warns(rb.FormulaWarning):
        batch = model.gradients(POINT | {"q": [0.0, 500.0]})
    assert batch["rth"]["limit"] == pytest.approx([np.nan, 0], nan_ok=True)
    assert batch["margin"]["limit"] == pytest.approx([1, 1])


def test_formulas_as_measurements(model):
    true = exact(**POINT)
    measured = {name: true[name] for name in ("rth", "layers", "margin")}
    found = rb.fit(model, measured, fix={"t_cool": 20.0, "limit": 125.0}, starts=4)
    assert found.parameters == pytest.approx(POINT, rel=1e-6)
    assert found.matched
    assert not found.warnings
    with pytest.raises(rb.InputError, match="the formula 'rth' is NaN at all 256 points"):
        rb.fit(model, {"rth": 0.1}, fix={"q": 0.0})
    at_rest = rb.fit(model, {"hot": 25.0}, fix={"q": 0.0, "k": 1, "h": 10, "limit": 100}, starts=1)
    assert at_rest.parameters["t_cool"] == pytest.approx(25)


def with_text(model, **texts):
    formulas = [replace(f, text=texts.get(f.name, f.text)) for f in model.reduced.formulas]
    return rb.Model(replace(model.reduced, formulas=formulas), path=model.path)


def test_a_fit_keeps_to_where_a_formula_has_a_value(model):
    fixed = {name: value for name, value in POINT.items() if name != "q"}
    found = rb.fit(with_text(model, u="sqrt(hot - 70)"), {"u": 7.5**0.5}, fix=fixed)
    assert found.parameters["q"] == pytest.approx(500)


def test_a_fit_says_that_an_infinite_bound_matches_anything(model):
    fixed = {name: value for name, value in POINT.items() if name != "q"}
    found = rb.fit(with_text(model, u="q + sqrt(hot - hot)"), {"u": 500.0}, fix=fixed, starts=2)
    assert found.undetermined == ["q"]
    assert "no finite bound of u" in found.warnings[0]


def test_info_units_and_copies(model, tmp_path):
    assert model.info()["formulas"]["rth"] == "(hot - t_cool) / q"
    assert model.info()["format_version"] == 5
    assert "rth [K m2/W]" in repr(model)
    assert "u = 1 / rth; rth = (hot - t_cool) / q" in repr(model)
    assert model.units.field == "C"
    model.save(tmp_path / "again.npz")
    for twin in (pickle.loads(pickle.dumps(model)), rb.load(tmp_path / "again.npz")):
        assert twin.solve(POINT) == model.solve(POINT)


def test_a_full_solve(path):
    problem = rb.load_case(path.with_suffix(".toml"))
    outputs = problem.solve(POINT).outputs
    assert list(outputs) == NAMES
    assert {name: outputs[name] for name in exact(**POINT)} == pytest.approx(exact(**POINT))
    with pytest.warns(rb.FormulaWarning) as caught:
        assert np.isnan(problem.solve(POINT | {"q": 0.0}).outputs["rth"])
    assert DIVIDES in [str(note.message) for note in caught]


def test_verify_agrees_on_nan_and_refuses_another_formula(path, model):
    problem = rb.load_case(path.with_suffix(".toml"))
    report = rb.verify(model.truncate(2), problem, samples=20)
    assert report.ok
    assert "output rth" in repr(report)
    assert (report.parameters["q"] == 0).any()
    assert np.array_equal(report.output_bounds["rth"] == 0, report.parameters["q"] == 0)
    assert report.output_errors["rth"].max() > 1e-6
    with pytest.raises(rb.ModelFileError, match="what differs: the formula 'u'"):
        rb.verify(with_text(model, u="2 / rth"), problem, samples=1)


@pytest.mark.parametrize(
    ("true", "value", "bound", "holds"),
    [
        (1.0, 1.5, 0.4, False),
        (np.nan, 1.0, 1e9, False),
        (np.nan, 1.0, np.inf, True),
        (1.0, np.nan, np.nan, True),
        (np.nan, np.nan, np.nan, True),
    ],
)
def test_what_verify_counts_as_broken(true, value, bound, holds):
    error, limit = formula_error(true, value, bound)
    assert (error <= limit) == holds


@pytest.mark.slow
def test_the_mesh_error_of_formulas(path, capsys):
    assert main(["verify", str(path), "--mesh", "--samples", "2"]) == 0
    (row,) = [line for line in capsys.readouterr().out.splitlines() if line.startswith("rth")]
    assert abs(float(row.split()[-2])) < 1e-9  # the solution is linear in each layer


def test_resuming_takes_a_changed_formula(path, model, tmp_path, capsys):
    model.save(tmp_path / "m.npz")
    changed = case(tmp_path, u='{ formula = "1000 / rth" }')
    assert main(["build", str(changed), "-o", str(tmp_path / "m.npz"), "--resume"]) == 0
    assert f"resuming with {model.size} stored" in capsys.readouterr().err
    assert rb.load(tmp_path / "m.npz").solve(POINT).outputs["u"] == pytest.approx(1000 / 0.115)
    assert main(["verify", str(tmp_path / "m.npz"), "--samples", "2"]) == 0


def test_a_run(in_time):
    with pytest.warns(rb.FormulaWarning) as caught:
        run = in_time.simulate([0, 0, 10, 1e5], POINT | {"q": [0, 500, 500, 500]})
    assert [str(note.message) for note in caught].count(DIVIDES) == 1
    assert list(run.outputs) == NAMES
    assert np.isnan(run.outputs["rth"][0])
    assert run.outputs["rth"][1:] == pytest.approx((run.outputs["hot"][1:] - 20) / 500)
    assert run.output_bounds["rth"][2] == pytest.approx(run.output_bounds["hot"][2] / 500, 1e-3)
    for name, true in exact(**POINT).items():
        assert abs(run.outputs[name][-1] - true) <= run.output_bounds[name][-1] < 0.01 * true
    assert "limit" in in_time.series_names
    rising = in_time.simulate([0, 1], POINT | {"limit": [100, 150]}).outputs
    assert rising["margin"] + rising["hot"] == pytest.approx([100, 150])


def test_a_plotted_run_prints_the_note_once(in_time, tmp_path):
    in_time.save(tmp_path / "m.npz")
    (tmp_path / "in.csv").write_text("time,q\n0,0\n10,500\n20,0\n")
    fixed = [f"{name}={value}" for name, value in POINT.items() if name != "q"]
    files = ["--table", tmp_path / "in.csv", "--plot", tmp_path / "run.svg"]
    done = cli("simulate", tmp_path / "m.npz", *fixed, *files)
    assert ",nan,nan," in succeeded(done)
    assert done.stderr.count(DIVIDES) == 1
    assert "bound nan" not in (tmp_path / "run.svg").read_text()


def test_a_linear_system_names_the_formulas_that_it_leaves_out(in_time):
    with pytest.warns(UserWarning, match="leaves out formulas .*'u', 'hot', 'rth'"):
        system = in_time.linear_system({"k": 4.0, "h": 25.0, "limit": 125.0})
    assert system.output_names == ["cold", "out"]


def test_verify_in_time(in_time):
    report = rb.verify(in_time.truncate(in_time.size - 2), samples=1)
    assert report.ok
    assert report.histories["output rth"].errors.max() > 0


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ('{ formula = "hott - 1" }', r"toml.*outputs.u.formula.*did you mean 'hot'"),
        ('{ formula = "u / 2" }', r"toml.*outputs.u.formula.*depends on itself \(u uses u\)"),
        ('{ formula = "x" }', "unknown name 'x'"),
        ("{ formula = 3 }", "in quotes"),
    ],
)
def test_a_mistake_is_traced_to_its_line(line, words, tmp_path):
    with pytest.raises(rb.InputError, match=words):
        rb.load_case(case(tmp_path, u=line))


# Tolerances

LOADED = WALL.replace("q = [0, 1000]", "q = [100, 1000]")


@pytest.mark.parametrize(("name", "tol"), [("rth", 1e-5), ("u", 1e-2), ("layers", 1e-3)])
def test_a_formula_meets_its_tolerance(name, tol, tmp_path):
    """The top is cooled too, so that no few vectors give the solution exactly."""
    top = 'top = { convection = { coefficient = "h", ambient = "t_cool" } }'
    text = LOADED.replace("[4, 2]", "[12, 12]").replace("[outputs]", f"{top}\n[outputs]")
    model = rb.reduce(rb.load_case(case(tmp_path, text)), output_tol={name: tol})
    assert model.tolerance_met
    assert f"in {name}, met" in repr(model)
    result = model.solve(model.parameters.named(model.parameters.random(2000, 1)))
    assert result.output_bounds[name].max() <= model.provenance.output_targets[name].bound <= tol
    assert result.output_bounds[name].max() > tol / 1000  # nor does it ask for far too much


def test_a_tolerance_in_time(tmp_path):
    line = '{ formula = "(hot - t_cool) / q", tol = 1e-4 }'
    problem = rb.load_case(case(tmp_path, IN_TIME + LOADED, rth=line))
    model = rb.reduce(problem, training=rb.Sobol(4), validation=0)
    targets = model.provenance.output_targets
    assert model.tolerance_met
    assert targets["hot"].tolerance == pytest.approx(0.8 * 1e-4 * 100)
    assert targets["rth"].bound == pytest.approx(targets["hot"].bound / 100, rel=1e-3, abs=1e-12)
    with pytest.raises(rb.InputError, match=r"'u' cannot have a tolerance: it is not lin.*: hot"):
        rb.reduce(problem, output_tol={"u": 1.0})


@pytest.mark.parametrize(
    ("name", "words"),
    [("rth", "may divide by 0.*narrow the ranges"), ("layers", "no finite bound")],
)
def test_a_tolerance_that_no_model_can_meet_is_refused(path, name, words):
    with pytest.raises(rb.InputError, match=f"formula '{name}' cannot have a tolerance.*{words}"):
        rb.reduce(rb.load_case(path.with_suffix(".toml")), output_tol={name: 1.0})


@pytest.mark.parametrize(
    "text",
    [
        "hot / (cold - 45)",
        "(cold - 45)^-1",
        "tan(cold / 20)",
        "hot / cold / (k - 3)",
        "hot + 1 / (k - 3)",
        "hot + sqrt(5 - k)",
        "hot + 0 * rth",
    ],
)
def test_a_pole_between_the_samples_allows_no_tolerance(text, tmp_path):
    problem = rb.load_case(case(tmp_path, u=f'{{ formula = "{text}", tol = 0.1 }}'))
    with pytest.raises(rb.InputError, match=r"'u' cannot have a tolerance: .*may divide by 0"):
        rb.reduce(problem)


def test_a_tolerance_below_a_formulas_rounding_is_missed(tmp_path):
    problem = rb.load_case(case(tmp_path, u='{ formula = "hot + 1e15 - 1e15", tol = 0.01 }'))
    with pytest.warns(rb.ToleranceWarning, match="of the formula 'u' was missed"):
        assert rb.reduce(problem).tolerance_met is False


def test_a_tolerance_for_all_outputs_claims_nothing_of_formulas(path, tmp_path, capsys):
    arguments = [str(path.with_suffix(".toml")), "-o", str(tmp_path / "m.npz")]
    assert main(["build", *arguments, "--output-tol", "0.01"]) == 0
    assert "0.01 C in hot, cold; 0.01 in out, met" in capsys.readouterr().out


# In Python


def rod(outputs):
    """Of conductivity k with a unit source, held at zero on the left. Its tip is at 1 / 2k."""
    domain = mesh.create_unit_interval(MPI.COMM_WORLD, 8)
    V = fem.functionspace(domain, ("Lagrange", 1))
    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    k, price, one = (fem.Constant(domain, 1.0) for _ in range(3))
    left = fem.locate_dofs_geometrical(V, lambda x: np.isclose(x[0], 0))
    parameters = {
        "k": rb.Parameter(k, 0.1, 10),
        "price": rb.Parameter(price, 1, 2),
        "one": rb.Parameter(one, 1, 1),
    }
    a = k * u.dx(0) * v.dx(0) * ufl.dx
    return rb.Problem(a, v * ufl.dx, fem.dirichletbc(0.0, left, V), parameters, outputs)


def test_a_problem_with_a_parameter_that_only_a_formula_uses():
    cost = rb.Formula("price * one * k * tip")
    problem = rod({"cost": cost, "tip": rb.PointValue([1.0]), "half": rb.Formula("1 / 2")})
    assert "cost, tip, half" in repr(problem)
    model = rb.reduce(problem)
    result = model.solve({"k": [1.0, 5.0], "price": 2.0})
    assert result.outputs["cost"] == pytest.approx([1, 1])
    assert result.outputs["half"].tolist() == [0.5, 0.5]
    slopes = model.gradients({"k": 2.0, "price": 2.0})
    assert slopes["cost"] == pytest.approx({"k": 0, "price": 0.5, "one": 0})
    assert rb.verify(model, samples=2).ok


def test_a_problem_with_formulas_alone():
    problem = rod({"cost": rb.Formula("price * k")})
    model = rb.reduce(problem, output_tol={"cost": 1e-6})
    assert model.tolerance_met
    assert model.solve({"k": 3.0, "price": 2.0}).outputs == {"cost": 6.0}
    with pytest.raises(rb.InputError, match="only formulas"):
        rb.reduce(problem, output_tol=1e-6)


def test_build_and_verify_on_two_ranks(tmp_path):
    line = '{ formula = "1 / rth", tol = 1e-4 }'
    path = tmp_path / "m.npz"
    assert "in u, met" in succeeded(
        cli("build", case(tmp_path, LOADED, u=line), "-o", path, ranks=2)
    )
    assert "output u" in succeeded(cli("verify", path, "--samples", 2, ranks=2))
    assert_within_bounds(rb.load(path).solve(POINT))
