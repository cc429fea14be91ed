"""Transient models against the dense matrix exponential and closed forms."""

from mpi4py import MPI

import numpy as np
import pytest
import scipy.signal
import ufl
from dolfinx import fem, mesh

import thermalblock_rb as rb

from exponential import Exponential
from launch import mpirun, succeeded
from problems import heated_plate, square
from truth import assert_bounds_hold

FIXED, SERIES = {"k": 0.5, "c": 1.5, "h": 3.0}, ("power", "wall", "air")
QUICK = {"times": (1e-2, 10), "training": rb.Grid(2), "validation": 32}


def warm_start(s):
    return 2 + s.wall * s.x[1]


@pytest.fixture(scope="module", params=["steady start", "initial", "wind"])
def plate(request):
    s, is_warm = square(6), request.param == "initial"
    problem = heated_plate(s, 4.0 * (request.param == "wind"), warm_start if is_warm else None)
    y = s.V.tabulate_dof_coordinates()[:, 1]
    truth = Exponential(problem, (lambda first: 2 + first["wall"] * y) if is_warm else None)
    return rb.reduce(problem, tol=1e-3, **QUICK), truth


@pytest.fixture(scope="module")
def model():
    return rb.reduce(heated_plate(), tol=1e-3, **QUICK)


def history(kind, random):
    if kind == "one row":
        t = np.array([3.0])
    elif kind == "two equal times":
        t = np.zeros(2)
    elif kind == "steps":
        t = np.array([0, 0, 1e-4, 1e-2, 0.1, 1, 1, 1.01, 30])
        return t, np.repeat(random.uniform(-5, 5, (3, 3)), [1, 5, 3], axis=1)
    elif kind == "pulses":
        t = np.repeat(np.arange(20) / 16, 2)[1:]
        return t, np.outer(random.uniform(-5, 5, 3), np.arange(1, 40) // 2 % 2)
    elif kind == "smooth":
        t = np.arange(100) / 32
        return t, 5 * np.sin(np.outer(random.uniform(1, 5, 3), t))
    elif kind == "noise":
        t = np.arange(200) * 2.0 ** -random.integers(3, 14)
    else:
        t = np.cumsum(10.0 ** random.integers(-6, 4, 25) * (random.random(25) < 0.8))
    return t, random.uniform(-5, 5, (3, len(t)))


KINDS = ["one row", "two equal times", "steps", "pulses", "smooth", "noise", "any time scale"]


@pytest.mark.parametrize("kind", KINDS)
def test_no_bound_is_broken(plate, kind):
    (model, truth), random = plate, np.random.default_rng(KINDS.index(kind))
    models = [model.truncate(size) for size in (0, 2, model.size // 2, model.size)]
    for point in model.parameters.random(2, random):
        t, series = history(kind, random)
        values = model.parameters.named(point) | dict(zip(SERIES, series, strict=True))
        assert truth.assert_bounds_hold(models, t, values) > 1e-4


def test_the_tolerance_holds_for_a_step_in_each_input(plate):
    (model, truth), t = plate, np.append([0, 0], np.geomspace(1e-2, 10, 12))
    assert model.stop_reason == "tolerance"
    for name in SERIES:
        values = FIXED | dict.fromkeys(SERIES, 0.0)
        rest, values[name] = truth.run(t, values)[1], 1.0 * (np.arange(len(t)) > 0)
        run, exact = model.simulate(t, values), truth.run(t, values)[1]
        for output in ("mean", "spot", "wall", "air"):
            size = abs(exact[output] - rest[output])[2:].max() + abs(rest[output][2:]).max()
            assert run.output_bounds[output][2:].max() <= 1e-3 * size


@pytest.mark.slow
def test_the_bound_does_not_grow_in_a_thousand_cycles(plate):
    model, truth = plate
    t, on = np.repeat(np.arange(2001) / 16, 2)[1:], np.arange(1, 4002) // 2 % 2
    values = FIXED | {"power": 10.0 * on, "wall": 1.0, "air": -1.0}
    truth.assert_bounds_hold([model, model.truncate(6)], t, values, fields=False)
    for bounds in model.simulate(t, values).output_bounds.values():
        assert bounds[-1000:].max() <= (1 + 1e-6) * bounds[1000:2000].max()


def test_steps_from_a_microsecond_to_a_million_seconds(model):
    """After the longest steps the plate follows its inputs as if they were steady."""
    t = np.cumsum([0, 1e-6, 1e6, 1e-6, 1e6])
    values = FIXED | {"power": [0, 5, 5, -3, -3], "wall": 1.0, "air": 0.0}
    run, steady = model.simulate(t, values), model.solve(values)
    for name, bounds in run.output_bounds.items():
        gaps = abs(run.outputs[name] - steady.outputs[name])[::2]
        assert np.all(gaps <= 1e-12)
        assert np.all(bounds[::2] < 1e-5)


def test_clock_seconds(model):
    t, series = history("pulses", np.random.default_rng(0))
    values = FIXED | dict(zip(SERIES, series, strict=True))
    early, late = model.simulate(t, values), model.simulate(t + 1.7e9, values)
    for name in model.output_names:
        assert np.array_equal(early.outputs[name], late.outputs[name])
        assert np.array_equal(early.output_bounds[name], late.output_bounds[name])


def test_a_run_does_not_depend_on_what_comes_later_or_on_more_rows(model):
    random = np.random.default_rng(0)
    t, power = np.cumsum(random.random(3000)) / 100, random.uniform(-10, 10, 3000)
    values = FIXED | {"wall": 1.0, "air": 0.0}
    whole = model.simulate(t, values | {"power": power})
    part = model.simulate(t[:1100], values | {"power": power[:1100]})
    finer = np.sort(np.append(t, (t[1:] + t[:-1]) / 2))
    refined = model.simulate(finer, values | {"power": np.interp(finer, t, power)})
    assert part.output_bounds["spot"] == pytest.approx(whole.output_bounds["spot"][:1100], rel=1e-9)
    assert refined.outputs["spot"][::2] == pytest.approx(whole.outputs["spot"], abs=1e-12)
    between = model.reconstruct(whole, times=finer[[1, 4001]])
    for field, k in zip(between, (1, 4001), strict=True):
        mean = fem.assemble_scalar(fem.form(field * ufl.dx))
        assert mean == pytest.approx(refined.outputs["mean"][k], abs=1e-12)


def test_the_model_answers_steady_queries(plate):
    model, truth = plate
    assert assert_bounds_hold(truth.problem, model, samples=5) > 0.2


def test_flows_and_stored_heat_balance_the_source(model):
    steady = model.truncate(2).solve(FIXED | {"power": 4.0, "wall": 1.0, "air": 2.0}).outputs
    assert steady["wall"] + steady["air"] == pytest.approx(-1, abs=1e-12)
    t = np.arange(2001) / 2000
    values = {"k": 2.0, "c": 1.0, "h": 1.0, "power": 8 * t, "wall": 3 * t**2, "air": 0.0}
    outputs = model.truncate(4).simulate(t, values).outputs
    entered = np.trapezoid(outputs["wall"] + outputs["air"] + values["power"] / 4, t)
    assert entered == pytest.approx(outputs["mean"][-1], rel=1e-4)


def test_a_body_at_rest_has_a_bound_far_below_the_tolerance():
    problem = heated_plate(initial=lambda s: 5.0)
    model = rb.reduce(problem, tol=0.1, **QUICK)
    run = model.simulate([0, 1e-3, 1], FIXED | {"power": 0, "wall": 5, "air": 5})
    assert np.all(abs(run.outputs["spot"] - 5) <= run.output_bounds["spot"])
    assert run.output_bounds["spot"].max() < 1e-4 * 0.1 * 5


def test_a_tight_tolerance_and_no_outputs():
    for outputs, tol in ((True, 1e-8), (False, 1e-3)):
        problem = heated_plate(outputs=outputs)
        model = rb.reduce(problem, tol=tol, **QUICK)
        assert model.stop_reason == "tolerance"
        t, series = history("steps", np.random.default_rng(1))
        values = FIXED | dict(zip(SERIES, series, strict=True))
        Exponential(problem).assert_bounds_hold([model], t, values)


def test_a_bar_in_si_units_against_its_fourier_series():
    """A bar at 293.15 K whose ends are suddenly at 393.15 K."""
    s = square(element=("Lagrange", 4), domain=mesh.create_interval(MPI.COMM_WORLD, 20, [0, 1]))
    k, rho_c, ends = s.c(), s.c(), fem.dirichletbc(393.15, s.dofs(lambda x: x[0] > -1), s.V)
    problem = rb.Problem(
        k * s.K * s.dx,
        None,
        [ends],
        {"k": rb.Parameter(k, 10, 400), "rho_c": rb.Parameter(rho_c, 1e6, 4e6)},
        {"middle": rb.PointValue([0.5]), "in": rb.Reaction(ends)},
        m=rho_c * s.u * s.v * s.dx,
        initial=293.15,
    )
    model, t = rb.reduce(problem, tol=1e-6, times=(100, 1e5)), np.array([0, 1e3, 5e3, 2e4])
    run, n = model.simulate(t, {"k": 50, "rho_c": 3e6}), np.arange(1, 99, 2)
    fading = np.exp(-np.outer(t[1:], (n * np.pi) ** 2 * 50 / 3e6))
    middle = 393.15 - 400 / np.pi * fading @ ((-1.0) ** (n // 2) / n)
    assert run.outputs["middle"][1:] == pytest.approx(middle, abs=1e-5)
    assert run.outputs["in"][1:] == pytest.approx(8 * 50 * 100 * fading.sum(axis=1), rel=1e-6)
    assert run.output_bounds["middle"][1:].max() < 1e-4


def rod(cells, wind=0.0, wall=None):
    s = square(domain=mesh.create_unit_interval(MPI.COMM_WORLD, cells))
    k, f, g = s.c(), s.c(), s.c(wall or 0)
    box = {"k": rb.Parameter(k, 1, 2), "f": rb.Parameter(f, 0, 10)}
    box |= {} if wall else {"g": rb.Parameter(g, 0, 300)}
    bc, a = fem.dirichletbc(g, s.left, s.V), k * s.K + s.c(wind) * s.u.dx(0) * s.v
    outputs = {"in": rb.Reaction(bc), "spot": rb.PointValue([0.5])}
    return rb.Problem(a * s.dx, f * s.v * s.dx, [bc], box, outputs, m=s.u * s.v * s.dx)


@pytest.mark.parametrize("length", [1e-9, 1e-15])
def test_a_small_fast_ramp_far_from_the_first_value(length):
    """On a rod at rest, the flow is the slope times the Schur complement of the capacity."""
    problem = rod(8)
    inverse = np.linalg.inv(fem.assemble_matrix(fem.form(problem.m)).to_dense())
    (end,) = problem.bcs[0].dof_indices()[0]
    model = rb.reduce(problem, times=(1e-3, 1))
    run = model.simulate([-100, -100, 0, length], {"k": 1, "f": 0, "g": [300, 0, 0, length]})
    error = abs(run.outputs["in"][-1] - 1 / inverse[end, end])
    assert error <= run.output_bounds["in"][-1] + 100 * length < 1e-5


def test_a_flow_that_is_zero_does_not_stop_the_greedy():
    model = rb.reduce(rod(100, wall=300.0), times=(1e-3, 10))
    assert model.stop_reason == "tolerance"


def test_advection_with_ill_conditioned_modes():
    problem = rod(40, wind=30.0)
    model = rb.reduce(problem, times=(1e-2, 1), validation=32)
    assert model.stop_reason == "tolerance"
    t, series = history("pulses", np.random.default_rng(0))
    values = {"k": 1.0, "f": abs(series[0]), "g": abs(series[1])}
    Exponential(problem).assert_bounds_hold([model, model.truncate(model.size // 2)], t, values)


def test_advection_too_strong_for_the_modes_keeps_the_best_size():
    with pytest.warns(UserWarning, match="nearly parallel"):
        model = rb.reduce(rod(100, wind=100.0), times=(1e-3, 1), training=rb.Grid(2), validation=0)
    assert "round-off" in model.stop_reason
    assert model.history[-1] < 1


@pytest.mark.parametrize(
    "load",
    [lambda p: ufl.conditional(p > 5, 1, 0), lambda p: ufl.min_value(p, 9.99), lambda p: p * p],
)
def test_a_state_space_refuses_any_input_that_is_not_linear(load):
    s = square(2)
    p = s.c()
    box, m = {"p": rb.Parameter(p, 0, 10)}, s.u * s.v * s.dx
    model = rb.reduce(rb.Problem(s.K * s.dx, load(p) * s.v * s.dx, s.zero, box, m=m), times=(1, 2))
    with pytest.raises(rb.ParameterError, match="does not act linearly"):
        model.state_space({})
    empty = model.truncate(0)
    assert not empty.reconstruct(empty.simulate([0, 1], {"p": 10}))[1].x.array.any()


def test_a_capacity_whose_terms_change_sign():
    s = square(4)
    p, f = s.c(), s.c()
    box = {"p": rb.Parameter(p, -0.8, 2), "f": rb.Parameter(f, 0, 1)}
    m = (1 + p * s.x[0]) * s.u * s.v * s.dx
    problem = rb.Problem(s.K * s.dx, f * s.v * s.dx, s.zero, box, {"s": s.v * s.dx(1)}, m=m)
    model, t = rb.reduce(problem, times=(1e-3, 1)), np.array([0, 0, 1e-3, 0.01, 0.1])
    for p in (-0.8, 2):
        values = {"p": p, "f": [0, 1, 1, 0.5, 1]}
        Exponential(problem).assert_bounds_hold([model, model.truncate(1)], t, values)


def test_the_state_space(plate):
    (model, _), t = plate, np.arange(400) / 200
    system = model.state_space(FIXED | {"power": 2.0, "wall": 1.0})
    assert isinstance(system, scipy.signal.StateSpace)
    assert (system.input_names, system.output_names) == (["air"], model.output_names)
    assert np.linalg.eigvals(system.A).real.max() < 0
    values, air = FIXED | {"power": 2.0, "wall": 1.0}, 4 * np.sin(5 * t)
    moved, still = (model.simulate(t, values | {"air": a}).outputs for a in (air, 0.0))
    _, y, _ = scipy.signal.lsim(system, air, t)
    assert pytest.approx(np.array([moved[k] - still[k] for k in moved]), abs=1e-9) == y.T
    steady = model.solve(values | {"air": 0.0}).outputs
    assert system.offsets == pytest.approx(list(steady.values()), abs=1e-10)


def test_what_a_state_space_cannot_hold(model):
    with pytest.warns(UserWarning, match=r"'wall' also holds .* the rate of 'wall'"):
        assert model.state_space(FIXED | {"power": 1}).B.shape == (model.size, 2)
    with pytest.raises(rb.ParameterError, match="'h' cannot be an input"):
        model.state_space({"k": 1, "c": 1, "power": 1})
    with pytest.raises(rb.ParameterError, match=r"'power' .* does not act linearly"):
        model.state_space(FIXED)


@pytest.mark.parametrize(
    ("t", "change", "words"),
    [
        ([0, 1], {"h": [1, 2]}, "'h' cannot be a series.*power, wall, air"),
        ([0, 1], {"c": [1, 2]}, "'c' cannot be a series"),
        ([0, 2, 1], {}, "entry 2 is 1.0 after 2.0"),
        ([0, np.nan], {}, "entry 1 of t is nan"),
        ([], {}, "one or more times"),
        ("soon", {}, "array of numbers"),
        ([0, 1], {"power": [1, 2, 3]}, "each of the 2 times"),
        ([0, 1], {"power": [1, 20]}, r"power = 20.0 \(entry 1\) is out of range"),
    ],
)
def test_bad_histories_are_explained(model, t, change, words):
    with pytest.raises(rb.InputError, match=words):
        model.simulate(t, FIXED | dict.fromkeys(SERIES, 0.0) | change)


def test_a_parameter_of_the_initial_state_alone_is_no_series():
    s = square(4)
    start, outputs = s.c(), {"s": s.v * s.dx}
    box, m = {"start": rb.Parameter(start, -1, 1)}, s.u * s.v * s.dx
    problem = rb.Problem(s.K * s.dx, s.v * s.dx, s.zero, box, outputs, m=m, initial=start)
    model = rb.reduce(problem, times=(1e-2, 1))
    truth = Exponential(problem, lambda first: np.full(25, first["start"]))
    truth.assert_bounds_hold([model], [0, 1e-2, 0.1], {"start": 0.5})
    with pytest.raises(rb.ParameterError, match="'start' cannot be a series"):
        model.simulate([0, 1], {"start": [0, 1]})


def reduce_with(s, times=(1, 2), a=None, **parts):
    problem = rb.Problem(a or s.K * s.dx, s.v * s.dx, [] if a else s.zero, **parts)
    return rb.reduce(problem, times=times)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda s, m: reduce_with(s), "capacity form m"),
        (lambda s, m: reduce_with(s, initial=1.0), "initial needs"),
        (lambda s, m: reduce_with(s, (2, 1), m=m), "shortest, longest"),
        (lambda s, m: reduce_with(s, 5, m=m), "shortest, longest"),
        (lambda s, m: reduce_with(s, m=s.u * s.v * s.dx(1)), "m is not positive definite"),
        (lambda s, m: reduce_with(s, m=m + s.u.dx(0) * s.v * s.dx), "m is not symmetric"),
        (lambda s, m: reduce_with(s, a=s.K * s.dx, m=m, initial=0), "no steady state"),
        (lambda s, m: reduce_with(s, m=s.c(1e160) * m), "another unit of time"),
        (lambda s, m: reduce_with(s, m=m, initial=s.x), "differ in shape"),
        (lambda s, m: reduce_with(s, None, m=m).simulate([0], {}), "this model is steady"),
    ],
)
def test_bad_problems_are_explained(call, words):
    s = square(4)
    with pytest.raises(rb.InputError, match=words):
        call(s, s.u * s.v * s.dx)


def test_verify_steps_through_random_histories(plate):
    report = rb.verify(plate[0], samples=2)
    assert report.ok
    assert "stepping's accuracy" in str(report)
    timed = report.histories["output spot"]
    assert 0 < timed.accuracies.max() < 1e-4


def test_verify_is_not_misled_by_a_gap_that_is_small_by_chance():
    problem = heated_plate(square(4), initial=lambda s: 1.0)
    model = rb.reduce(problem, tol=1e-9, times=(0.1, 10), training=rb.Grid(2), validation=8)
    assert all(rb.verify(model, samples=5, seed=seed).ok for seed in (6, 7))


def test_verify_finds_a_wrong_capacity(model):
    wrong = model.truncate(model.size)
    wrong.transient.system.matrices[3] *= 1.01
    report = rb.verify(wrong, samples=2)
    assert np.all(report.errors <= report.bounds)
    assert "BROKEN" in str(report)


BUILD = """
import sys, numpy as np
from mpi4py import MPI
import thermalblock_rb as rb
from problems import heated_plate

problem = heated_plate(wind=4.0, initial=lambda s: 1.0)
options = dict(times=(1e-2, 10), training=rb.Grid(2), validation=8, solver=sys.argv[3])
model = rb.reduce(problem, tol=float(sys.argv[2]), save_to=sys.argv[1], resume=True, **options)
assert rb.verify(model, samples=1).ok
"""
QUERY = """
import sys, thermalblock_rb as rb
values = {"k": 1, "c": 1, "h": 1, "wall": 0, "air": 0}
model = rb.load(sys.argv[1])
model.simulate([0, 1], values | {"power": [0, 1]}), model.state_space(values | {"power": 0})
assert not {"dolfinx", "ufl", "petsc4py", "mpi4py"} & set(sys.modules)
"""


@pytest.mark.slow
def test_a_build_resumes_on_other_ranks_and_runs_without_fenics(tmp_path):
    path = tmp_path / "m.npz"
    succeeded(mpirun(2, "-c", BUILD, path, 0.1, "iterative"))
    first = rb.load(path)
    succeeded(mpirun(None, "-c", BUILD, path, 1e-2, "direct"))
    succeeded(mpirun(None, "-c", QUERY, path))
    model, problem = rb.load(path), heated_plate(wind=4.0, initial=lambda s: 1.0)
    assert first.size < model.size
    assert model.info()["format_version"] == 2
    model.basis_on(problem.space)
    t, series = history("steps", np.random.default_rng(2))
    truth = Exponential(problem, lambda _: np.ones(49))
    truth.assert_bounds_hold([model], t, FIXED | dict(zip(SERIES, series, strict=True)))
