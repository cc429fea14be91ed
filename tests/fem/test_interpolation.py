"""Forms that do not separate, against plain solves and against NumPy."""

from mpi4py import MPI

import moving_source
import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh

import thermalblock_rb as rb
from thermalblock_rb.api import reducing
from thermalblock_rb.cli.main import main
from thermalblock_rb.fem.interpolation.interpolant import interpolant
from thermalblock_rb.fem.interpolation.interpolator import InterpolationOptions
from thermalblock_rb.fem.interpolation.table import Points
from thermalblock_rb.online.parameters.expression import evaluate, parse
from thermalblock_rb.online.parameters.ranges import Range

from exponential import Exponential
from launch import pytest_on_two_ranks
from truth import Plain, assert_bounds_hold, assert_output, dense_coercivity

WORLD = MPI.COMM_WORLD


def plate():
    domain = mesh.create_unit_square(WORLD, 4, 4)
    V = fem.functionspace(domain, ("Lagrange", 1))
    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    a = ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx + u * v * ufl.ds
    return a, v, ufl.SpatialCoordinate(domain), fem.Constant(domain, 1.0), fem.Constant(domain, 1.0)


@pytest.fixture(scope="module")
def gaussian():
    problem = moving_source.make_problem(WORLD, 8)
    return problem, rb.reduce(problem, tol=1e-3)


def test_the_moving_gaussian(gaussian):
    problem, model = gaussian
    assert model.stop_reason == "tolerance"
    assert model.info()["interpolated"] == ["L"]
    assert assert_bounds_hold(problem, model, samples=8) > 0.5
    assert rb.verify(model, samples=3).ok


def test_a_full_solve_is_not_interpolated(gaussian):
    problem, _ = gaussian
    right = Plain(problem).solve([0.3, -0.6])["mean"]
    assert problem.solve({"centre": [0.3, -0.6]}).outputs["mean"] == pytest.approx(right, rel=1e-13)


def test_gradients_see_the_source_move(gaussian):
    problem, model = gaussian
    plain = Plain(problem)
    slope = (plain.solve([0.3001, 0.2])["mean"] - plain.solve([0.2999, 0.2])["mean"]) / 2e-4
    found = model.gradients({"centre": [0.3, 0.2]})["mean"]["centre[0]"]
    assert found == pytest.approx(slope, rel=1e-4)


@pytest.mark.parametrize("accuracy", [1e-1, 1e-3, 1e-9])
def test_the_bounds_hold_where_interpolation_is_all_of_the_error(monkeypatch, accuracy):
    a, v, x, m, power = plate()
    source = ufl.conditional(x[1] < 0.5, ufl.sin(3 * m * x[0]), 1 / (m + x[0]))
    L = power * source * v * ufl.dx + ufl.exp(-m * x[1]) * v.dx(0) * ufl.dx
    outputs = {"work": L, "other": ufl.sqrt(m + x[0]) * (v + 2) * ufl.dx}
    parameters = {"m": rb.Parameter(m, 0.2, 3, "log"), "power": rb.Parameter(power, -1, 2)}
    problem = rb.Problem(a, L, None, parameters, outputs)
    monkeypatch.setattr(
        reducing, "InterpolationOptions", lambda *_, **__: InterpolationOptions(accuracy)
    )
    model = rb.reduce(problem, tol=0, max_size=25, validation=0)
    assert assert_bounds_hold(problem, model, samples=10, sizes=[model.size]) > 1e-6


@pytest.mark.quick_cases(1)
@pytest.mark.parametrize(("accuracy", "held"), [(3e-2, 0.0), (3e-2, 300.0), (1e-7, 300.0)])
def test_a_conductivity_that_nearly_vanishes(monkeypatch, accuracy, held):
    a, v, x, m, _ = plate()
    u, V = a.arguments()[1], v.ufl_function_space()
    k = 1 + (0.99 if accuracy < 1e-3 else 0.6) * ufl.sin(m * x[0])
    a = k * ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx + ufl.exp(-m * x[1]) * u * v * ufl.dx
    dofs = fem.locate_dofs_geometrical(V, lambda x: np.isclose(x[0], 0))
    problem = rb.Problem(
        a,
        v * ufl.dx,
        fem.dirichletbc(held, dofs, V),
        {"m": rb.Parameter(m, 0.0, 8.0)},
        {"mean": v * ufl.dx, "edge": v * ufl.ds},
    )
    monkeypatch.setattr(
        reducing, "InterpolationOptions", lambda *_, **__: InterpolationOptions(accuracy)
    )
    model = rb.reduce(problem, tol=0, max_size=20, validation=0, training=rb.Sobol(64))
    assert assert_bounds_hold(problem, model, samples=10, sizes=[2, model.size]) > 1e-3
    assert rb.verify(model, samples=2).ok
    right = Plain(problem).solve([5.0])
    assert problem.solve({"m": 5.0}).outputs == pytest.approx(right, rel=1e-12)
    if WORLD.size == 1:
        points = problem.parameters.random(30, 0)
        shares = model.estimates({"m": points[:, 0]}).coercivity / dense_coercivity(problem, points)
        assert 0.3 < shares.min() <= shares.max() <= 1


@pytest.mark.skipif(WORLD.size > 1, reason="has no mesh to share")
@pytest.mark.parametrize(
    "text",
    [
        "exp(-30 * (y - m)^2)",
        "1 / (0.05 + (y - m)^2)",
        "sin(20 * m * y) * tanh(m - y)",
        "log(1.1 + m * y) * erf(k * y)",
        "(2 + y)^(m * k)",
        "sqrt(1.05 + m * y)",
    ],
)
def test_the_error_lies_below_its_bound_between_the_nodes(text):
    random, g = np.random.default_rng(0), parse(text, ["y", "m", "k"])
    y = random.uniform(-1, 1, (200, 1))
    ranges = [Range("m", -1.0, 1.0), Range("k", 0.1, 3.0, "log")][: 1 + ("k" in text)]
    found = interpolant(WORLD, g, Points(["y"], y, np.arange(200)), ranges, 1e-4)
    mu = {r.name: r.from_unit(random.random(3000)) for r in ranges}
    exact = evaluate(g, mu | {"y": y})
    error = abs(exact - found.basis @ [evaluate(theta, mu) for theta in found.thetas]).max()
    assert error <= found.error <= 1e-3 * abs(exact).max()


@pytest.mark.parametrize(
    ("load", "words"),
    [
        (
            lambda m, x: ufl.conditional(x[0] < m, 1.0, 0.0) * ufl.dx,
            r"x\[0\].*<.*m.*allow_sampled=True",
        ),
        (lambda m, x: abs(x[0] - m) * ufl.dx, "interpolating abs of a parameter cannot be proved"),
        (lambda m, x: ufl.exp(m * x[0]) * ufl.dP, "only integrals over dx and ds"),
        (lambda m, x: ufl.tanh(1 / (x[0] - m)) * ufl.dx, r"singular .* over m in \[0, 1\]"),
        (lambda m, x: ufl.exp(-1e6 * (x[0] - m) ** 2) * ufl.dx, "varies too sharply"),
    ],
)
def test_what_cannot_be_proved_is_refused(load, words):
    a, v, x, m, _ = plate()
    (integral,) = load(m, x).integrals()
    L = ufl.Form([integral.reconstruct(integral.integrand() * v)])
    with pytest.raises(rb.NotAffineError, match=words):
        rb.reduce(rb.Problem(a, L, None, {"m": rb.Parameter(m, 0, 1)}), tol=1e-3)


@pytest.mark.quick_cases(1)
@pytest.mark.parametrize("cell", ["interval", "quadrilateral", "tetrahedron"])
def test_a_flux_and_a_film_that_move_over_the_surface(cell):
    if cell == "interval":
        domain = mesh.create_unit_interval(WORLD, 6)
    elif cell == "quadrilateral":
        domain = mesh.create_unit_square(WORLD, 3, 3, mesh.CellType[cell])
    else:
        domain = mesh.create_unit_cube(WORLD, 2, 2, 2)
    V, m = fem.functionspace(domain, ("Lagrange", 1)), fem.Constant(domain, 0.0)
    u, v, x = ufl.TrialFunction(V), ufl.TestFunction(V), ufl.SpatialCoordinate(domain)
    ds, n = ufl.ds(degree=2), ufl.FacetNormal(domain)
    a = ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx + ufl.exp(m * x[0]) * u * v * ds
    L = ufl.exp(-3 * (sum(x) - m) ** 2) * (2 + n[0]) * v * ds
    problem = rb.Problem(a, L, None, {"m": rb.Parameter(m, 0, 1)}, {"mean": v * ufl.dx})
    model = rb.reduce(problem, tol=1e-6)
    assert model.stop_reason == "tolerance"
    assert assert_bounds_hold(problem, model, samples=4) > 0.3


@pytest.mark.slow
def test_a_wind_is_bounded_alike_in_any_unit_of_length():
    floors = []
    for size in (1.0, 2.0**-20):
        a, v, x, m, _ = plate()
        u, V = a.arguments()[1], v.ufl_function_space()
        held = fem.dirichletbc(0.0, fem.locate_dofs_geometrical(V, lambda x: x[0] < 1e-9), V)
        V.mesh.geometry.x[:] *= size
        wind = ufl.exp(-m * x[1] / size) / fem.Constant(V.mesh, size) * u.dx(0) * v
        a = (ufl.dot(ufl.grad(u), ufl.grad(v)) + wind) * ufl.dx
        problem = rb.Problem(a, v * ufl.dx, held, {"m": rb.Parameter(m, 0, 2)})
        model = rb.reduce(problem, tol=1e-4, training=rb.Sobol(16), validation=0)
        assert assert_bounds_hold(problem, model, samples=3) > 0.3
        floors.append((parts := model.estimates({"m": 1.0})).allowance / parts.norm)
    assert floors[1] == pytest.approx(floors[0], rel=0.5)


@pytest.mark.parametrize("unit", [1e-160, 1e200])
def test_an_operator_in_extreme_units(unit):
    a, v, x, m, k = plate()
    u, models = a.arguments()[1], []
    a = k * ((1 + 0.6 * ufl.sin(m * x[0])) * ufl.dot(ufl.grad(u), ufl.grad(v)) + u * v) * ufl.dx
    for size in (1.0, unit):
        parameters = {"m": rb.Parameter(m, 0, 4), "k": rb.Parameter(k, size, 2 * size)}
        problem = rb.Problem(a, k * x[0] * v * ufl.dx, None, parameters, coercivity="0.1")
        with pytest.warns(UserWarning, match="`coercivity` is not used"):
            models.append(rb.reduce(problem, tol=1e-3, training=rb.Sobol(32), validation=0))
    plain, scaled = (model.estimates({"m": 3.0, "k": model.ranges[1].low}) for model in models)
    assert scaled.allowance / scaled.norm == pytest.approx(plain.allowance / plain.norm, rel=0.1)


def test_rounding_inside_the_coefficient_counts():
    a, v, x, m, _ = plate()
    L, parameters = (1 - ufl.cos(m * x[0])) * v * ufl.dx, {"m": rb.Parameter(m, 1e-3, 1e-2)}
    problem = rb.Problem(a, L, None, parameters, {"s": v * ufl.dx})
    assert assert_bounds_hold(problem, rb.reduce(problem, tol=1e-10)) > 1e-4


def test_two_sources_are_interpolated_apart():
    a, v, x, *_ = plate()
    centres = {name: fem.Constant(a.ufl_domain(), [0.0, 0.0]) for name in "cd"}
    L = 2 * sum(ufl.exp(-ufl.dot(x - c, x - c)) for c in centres.values()) * v * ufl.dx
    problem = rb.Problem(a, L, None, {name: rb.Parameter(c, 0, 1) for name, c in centres.items()})
    assert assert_bounds_hold(problem, rb.reduce(problem, tol=1e-2), samples=4) > 0.5


@pytest.mark.skipif(WORLD.size > 1, reason="has no mesh to share")
def test_a_spike_that_the_sample_misses():
    y = np.linspace(0, 1, 60_001)[:, None]
    points, g = Points(["y"], y, np.arange(len(y))), parse("exp(-1e8 * (y - m)^2)", ["y", "m"])
    found = interpolant(WORLD, g, points, [Range("m", 0.5, 0.5002)], 1e-3)
    values = found.basis @ [evaluate(theta, {"m": 0.50007}) for theta in found.thetas]
    assert abs(values - np.exp(-1e8 * (y[:, 0] - 0.50007) ** 2)).max() <= found.error <= 1e-4


@pytest.mark.skipif(WORLD.size > 1, reason="runs the command line")
def test_a_sampled_model_says_that_it_is_not_certified(gaussian, tmp_path, capsys):
    a, v, x, m, _ = plate()
    L = ufl.conditional(x[0] < m, 1.0, 0.0) * v * ufl.dx
    problem = rb.Problem(a, L, None, {"m": rb.Parameter(m, 0.2, 1)}, {"s": v * ufl.dx})
    model = rb.reduce(problem, tol=1e-6, allow_sampled=True, save_to=tmp_path / "m.npz")
    result = model.solve({"m": 0.55})
    assert result.outputs == pytest.approx(Plain(problem).solve([0.55]), rel=1e-6)
    assert not result.certified and not rb.load(tmp_path / "m.npz").info()["certified"]
    assert "not certified" in str(rb.verify(model, samples=2))
    assert gaussian[1].solve({"centre": [0, 0]}).certified
    assert "certified=False" in repr(result) and not rb.fit(model, result.outputs).certified
    assert "bound" not in model.plot_convergence().axes[0].get_ylabel()
    (tmp_path / "in.csv").write_text("m\n0.5\n")
    for words, expected in (
        (["info"], "not certified"),
        (["solve", "m=0.5"], "not certified"),
        (["solve", "m=0.5", "--json"], '"certified": false'),
        (["solve", "--table", str(tmp_path / "in.csv")], "s_bound,certified"),
        (["fit", f"s={result.outputs['s']}"], "not certified"),
    ):
        main([words[0], str(tmp_path / "m.npz"), *words[1:]])
        assert expected in capsys.readouterr().out


def test_an_interpolated_term_in_equations_that_need_weights():
    domain = mesh.create_unit_square(WORLD, 4, 4)
    V, m = fem.functionspace(domain, ("Lagrange", 1, (2,))), fem.Constant(domain, 1.0)
    u, v, x = ufl.TrialFunction(V), ufl.TestFunction(V), ufl.SpatialCoordinate(domain)
    a = ufl.inner(ufl.grad(u), ufl.grad(v)) + ufl.inner(u, v) - 1e3 * u[0] * v[1]
    a += ufl.exp(m * x[0]) * u[0] * v[0]
    problem = rb.Problem(a * ufl.dx, x[1] * v[0] * ufl.dx, None, {"m": rb.Parameter(m, 0, 2)})
    model = rb.reduce(problem, tol=1e-4, training=rb.Grid(16), validation=16)
    assert model.info()["equation_weights"] and model.stop_reason == "tolerance"
    assert rb.verify(model, samples=3).ok


def hot_spot(where):
    """A transient plate in which only `where` does not separate."""
    a, v, x, m, power = plate()
    u, V = a.arguments()[1], v.ufl_function_space()
    spot = dict.fromkeys(("a", "m", "L", "initial"), 1.0)
    spot |= dict.fromkeys(where.split(), 0.5 + ufl.exp(-2 * (x[0] - m) ** 2))
    bc = fem.dirichletbc(2.0, fem.locate_dofs_geometrical(V, lambda x: x[0] < 1e-9), V)
    problem = rb.Problem(
        spot["a"] * ufl.dot(ufl.grad(u), ufl.grad(v)) * ufl.dx(degree=2),
        power * spot["L"] * v * ufl.dx(degree=2),
        bc,
        {"m": rb.Parameter(m, 0, 1), "power": rb.Parameter(power, 0, 5)},
        {"mean": v * ufl.dx, "wall": rb.Reaction(bc)},
        m=spot["m"] * u * v * ufl.dx(degree=2),
        initial=spot["initial"],
    )
    nodes = V.tabulate_dof_coordinates()[:, 0]
    if "initial" in where:
        return problem, lambda first: 0.5 + np.exp(-2 * (nodes - first["m"]) ** 2)
    return problem, lambda _: np.ones(len(nodes))


@pytest.mark.skipif(WORLD.size > 1, reason="the truth is dense")
@pytest.mark.parametrize("where", ["a", "m", "L", "initial"])
def test_in_time_where_interpolation_is_all_of_the_error(monkeypatch, where):
    problem, initial = hot_spot(where)
    monkeypatch.setattr(
        reducing, "InterpolationOptions", lambda *_, **__: InterpolationOptions(3e-2)
    )
    model = rb.reduce(problem, 0, 20, times=(0.01, 10), training=rb.Grid(3), validation=0)
    truth, t, worst = Exponential(problem, initial), [0, 1e-3, 0.05, 0.05, 0.3, 5], 0.0
    for m in (0.1, 0.45, 1.0):
        values = {"m": m, "power": [0, 1, 1, 5, 2, 2]}
        worst = max(worst, truth.assert_bounds_hold([model], t, values))
    assert worst > 1e-6


def test_a_transient_model_with_all_of_it_interpolated(tmp_path):
    problem, _ = hot_spot("a m L")
    path = WORLD.bcast(tmp_path / "model.npz")
    rb.reduce(problem, times=(0.01, 10), training=rb.Grid(3), validation=8, save_to=path)
    model = rb.load(path)
    assert model.stop_reason == "tolerance" and model.certified
    assert model.series_names == ["power"]
    run = model.simulate([0, 0.1, 0.1, 1], {"m": 0.3, "power": [0, 0, 5, 5]})
    assert run.output_bounds["mean"][-1] < 1e-3
    assert rb.verify(model, problem, samples=2).ok
    assert model.state_space({"m": 0.3}).input_names == ["power"]


def test_a_source_cannot_travel_during_a_run():
    problem, _ = hot_spot("L")
    model = rb.reduce(problem, 1e-1, times=(0.1, 1), training=rb.Grid(2), validation=0)
    with pytest.raises(rb.ParameterError, match="'m' cannot be a series, because it is interp"):
        model.simulate([0, 1], {"m": [0.1, 0.2], "power": 1.0})


@pytest.mark.parametrize("accuracy", [3e-2, 1e-8])
def test_a_reaction_of_an_interpolated_operator_balances_the_source(monkeypatch, accuracy):
    problem, _ = hot_spot("a")
    monkeypatch.setattr(
        reducing, "InterpolationOptions", lambda *_, **__: InterpolationOptions(accuracy)
    )
    result = rb.reduce(problem, 1e-6, training=rb.Sobol(16)).solve({"m": 0.37, "power": 3.0})
    assert abs(result.outputs["wall"] + 3) <= result.output_bounds["wall"] <= 1e3 * accuracy


@pytest.mark.quick_cases(1)
@pytest.mark.parametrize("degree", [1, 3])
def test_a_derived_function_need_not_separate(degree):
    a, v, x, m, _ = plate()
    W = fem.functionspace(v.ufl_function_space().mesh, ("P", degree))
    f, size = fem.Function(W), fem.Function(W)
    problem = rb.Problem(
        a,
        f * v * ufl.dx,
        None,
        {"m": rb.Parameter(m, 0, 1)},
        {"s": f.dx(0) * v * ufl.dx},
        derived={f: size * ufl.exp(-3 * (x[0] + x[1] - m) ** 2)},
    )
    size.interpolate(lambda x: 1 + x[1])
    model = rb.reduce(problem, tol=1e-6)
    f.interpolate(lambda x: (1 + x[1]) * np.exp(-3 * (x[0] + x[1] - 0.4) ** 2))
    assert model.certified
    assert_output(model, {"m": 0.4}, Plain(problem).solve([0.4])["s"], within=1e-4)


def test_a_dirichlet_value_must_separate():
    a, v, x, m, _ = plate()
    g = fem.Function(v.ufl_function_space())
    bc = fem.dirichletbc(g, np.zeros(1, dtype=np.int32))
    with pytest.raises(rb.NotAffineError, match="as a Dirichlet value must be"):
        rb.Problem(a, None, bc, {"m": rb.Parameter(m, 0, 1)}, derived={g: ufl.sin(m * x[0])})


def test_a_model_from_one_rank_verifies_on_all(gaussian, tmp_path):
    problem, _ = gaussian
    path = WORLD.bcast(tmp_path / "model.npz")
    if WORLD.rank == 0:
        rb.reduce(moving_source.make_problem(MPI.COMM_SELF, 8), tol=1e-2, save_to=path)
    WORLD.Barrier()
    assert rb.verify(rb.load(path), problem, samples=2).ok


@pytest.mark.skipif(WORLD.size > 1, reason="starts its own ranks")
def test_on_two_ranks():
    pytest_on_two_ranks(
        __file__,
        "gaussian or with_all or derived or one_rank or quadrilateral or 1e-07",
    )
