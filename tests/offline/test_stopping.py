"""A build says what it reached, and names the true cause where it fell short."""

import warnings

import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh

import thermalblock_rb as rb
from thermalblock_rb.offline.transient.shifted import ShiftedSpace

from exponential import Exponential
from launch import ROOT
from problems import heated_plate, square, two_materials

FEW = {"training": rb.Sobol(32), "validation": 0}


def missed(match, *arguments, **options):
    with pytest.warns(rb.ToleranceWarning, match=match) as told:
        model = rb.reduce(*arguments, **options)
    assert model.info()["tolerance_met"] is False
    assert "NOT MET" in repr(model)
    (warning,) = (w for w in told if w.category is rb.ToleranceWarning)
    assert warning.filename == __file__
    return model, str(warning.message)


def quietly(*arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        return rb.reduce(*arguments, **options)


def test_too_few_vectors_warn_with_the_bound_and_the_mend(tmp_path):
    path = tmp_path / "m.npz"
    model, message = missed("max_size", two_materials(), 1e-6, 2, save_to=path, **FEW)
    points = model.parameters.random(500, 1)
    result = model.solve(model.parameters.named(points))
    stated = float(message.partition("up to ")[2].partition(". ")[0])
    assert stated / 3 < np.max(result.error_bound / result.norm) < 3 * stated
    assert rb.load(path).info()["tolerance_met"] is False

    resumed = quietly(two_materials(), 1e-6, save_to=path, resume=True, **FEW)
    assert resumed.info()["tolerance_met"] is True
    assert resumed.truncate(2).info()["tolerance_met"] is False


def test_a_size_without_a_tolerance_misses_nothing():
    assert quietly(two_materials(), 0, 2, **FEW).info()["tolerance_met"] is None


def test_a_transient_model_warns_too():
    model, _ = missed("max_size", heated_plate(), max_size=4, times=(1e-2, 1), validation=0)
    assert (model.size, model.stop_reason) == (4, "max_size")


def test_a_missed_dual_tolerance_warns():
    _, message = missed("dual_tol = 1e-09", two_materials(), 0.3, 4, dual_tol=1e-9, **FEW)
    assert "for left" in message


def test_fresh_samples_that_miss_are_in_the_bound_that_is_reported():
    one = [{"k": 1.0, "r": 1.0}]
    model, _ = missed("Give more points", two_materials(), 1e-3, training=one)
    assert model.history[-1] > 1e-3


@pytest.mark.parametrize(("folder", "name"), [("1", "min-theta"), ("2", "transient")])
def test_stored_models_know_whether_they_met_their_tolerance(folder, name):
    model = rb.load(ROOT / f"tests/data/format-{folder}/{name}.npz")
    assert model.info()["tolerance_met"] == (model.history[-1] <= model.info()["tolerance"])


def test_round_off_is_named_where_it_is_the_cause():
    model, _ = missed("Round-off", two_materials(), 1e-17, **FEW)
    assert "round-off" in model.stop_reason
    assert model.history[-1] < 1e-11


@pytest.mark.parametrize("times", [None, (1e-2, 1)])
def test_an_interpolation_is_named_where_it_is_the_cause(times):
    """No interpolation is finer than 1e-12."""
    s = square(4)
    k, m = s.c(), s.c()
    ranges = {"k": rb.Parameter(k, 0.5, 2), "m": rb.Parameter(m, 0, 8)}
    a, load = k * s.K * s.dx(1) + s.K * s.dx(2), ufl.exp(m * s.x[0]) * s.v * s.dx
    problem = rb.Problem(a, load, s.zero, ranges, {"mean": s.v * s.dx}, m=s.u * s.v * s.dx)
    model, _ = missed("interpolat", problem, 1e-14, times=times, training=rb.Grid(2), validation=0)
    assert model.stop_reason == "interpolation error"


def cooled_plate(h):
    s = square(6)
    q = s.c()
    a = s.K * s.dx + s.c(h) * s.u * s.v * ufl.ds
    outputs = {"corner": rb.PointValue([0, 0])}
    ranges = {"q": rb.Parameter(q, 0, 1)}
    return rb.Problem(a, q * s.v * s.dx(1), [], ranges, outputs, m=s.u * s.v * s.dx)


def test_a_nearly_insulated_body_is_named_and_the_mend_works():
    options = {"times": (1e-2, 10), "validation": 0}
    model, _ = missed("nearly insulated", cooled_plate(1e-7), **options)
    assert model.stop_reason == "nearly insulated"
    settles_in_1000 = 1 / 4 / 1000
    assert quietly(cooled_plate(settles_in_1000), **options).stop_reason == "tolerance"


@pytest.mark.parametrize("held", [0.0, 293.15])
def test_outputs_that_never_change_do_not_keep_a_build_from_its_tolerance(held):
    s = square(6)
    q = s.c()
    outputs = {
        "tip": rb.PointValue([1, 1]),
        "root": rb.PointValue([0, 0]),
        "on an edge": rb.PointValue([0, 0.4]),
        "nothing": (s.c(1.0) - s.c(1.0)) * s.v * s.dx,
    }
    bc = fem.dirichletbc(held, s.left, s.V)
    ranges = {"q": rb.Parameter(q, 0, 1)}
    problem = rb.Problem(s.K * s.dx, q * s.v * s.dx, [bc], ranges, outputs, m=s.u * s.v * s.dx)
    model = rb.reduce(problem, times=(1e-3, 10), validation=0)
    assert model.stop_reason == "tolerance"
    run = model.simulate([0, 0, 1], {"q": [0, 1, 1]})
    assert np.all(abs(run.outputs["root"] - held) <= run.output_bounds["root"])
    assert run.output_bounds["root"].max() < 1e-8


def test_an_input_that_reaches_only_fixed_dofs_does_not_either():
    """Convection that was left on a face after its temperature was fixed."""
    s = square(6)
    q, air = s.c(), s.c()
    tags = mesh.locate_entities_boundary(s.mesh, 1, lambda x: x[0] == 0)
    ds = ufl.Measure("ds", s.mesh, subdomain_data=mesh.meshtags(s.mesh, 1, tags, 1))(1)
    h = 8 * (1 + 5 * s.x[1])
    problem = rb.Problem(
        s.K * s.dx + h * s.u * s.v * ds,
        q * s.v * s.dx + h * air * s.v * ds,
        [fem.dirichletbc(air, s.left, s.V)],
        {"q": rb.Parameter(q, 0, 1), "air": rb.Parameter(air, 280, 300)},
        {"mean": s.v * s.dx},
        m=s.u * s.v * s.dx,
    )
    model = quietly(problem, times=(1e-2, 10), validation=0)
    values = {"q": [0, 1, 1], "air": [280, 300, 290]}
    Exponential(problem).assert_bounds_hold([model], [0, 0.1, 1], values, fields=False)


@pytest.mark.parametrize("wind", [0.0, 2.0])
def test_the_search_goes_on_where_real_shifts_give_nothing_new(wind, monkeypatch):
    """No real shift counts as unsolved here, so every vector comes from a complex residual."""
    monkeypatch.setattr("thermalblock_rb.offline.transient.shifted._CLEAR", np.inf)
    problem = heated_plate(wind=wind)
    model = quietly(problem, 1e-2, times=(1e-2, 10), training=rb.Sobol(1), validation=0)
    assert model.stop_reason == "tolerance"
    values = {"k": 1.0, "c": 1.0, "h": 2.0, "power": [0, 5, 5], "wall": [0, 1, 3], "air": 1.0}
    Exponential(problem).assert_bounds_hold([model], [0, 0.1, 1], values)


def test_a_search_that_is_stuck_far_above_its_floor_does_not_blame_round_off(monkeypatch):
    extend = ShiftedSpace.extend
    monkeypatch.setattr(ShiftedSpace, "extend", lambda own, new: own.size < 6 and extend(own, new))
    options = {"times": (1e-2, 10), "training": rb.Sobol(2), "validation": 0}
    model, _ = missed("no vector", heated_plate(), **options)
    assert model.stop_reason == "plateau"
