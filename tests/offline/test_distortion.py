"""A transient model of a thin stretched layer, whose cells' shapes are rounded a million times."""

import json
from dataclasses import replace

import numpy as np
import pytest
import ufl
from dolfinx import fem

import thermalblock_rb as rb

from altered import altered
from exponential import Exponential
from exported import Program, assert_agrees
from problems import function, square

TIMES = np.array([0, 0, 1e-6, 1e-4, 1e-2, 1, 1, 1.001, 30])
SERIES = {"q": [0, 9, 9, 9, 9, 9, 2, 2, 5], "wall": [300, 300, 300, 300, 302, 302, 301, 301, 301]}


class Layer:
    """The right half of a square is squeezed to the thickness d, and heated on its face."""

    def __init__(self, wind=0.0, tol=1e-3):
        self.s = s = square(4)
        d, q, wall = s.c(), s.c(), s.c()
        self.capacity = function(s, lambda x: 1 + 0 * x[0])
        conductivity = ufl.conditional(function(s, lambda x: 1.0 * (x[0] > 0.5)) > 0.5, 1e-3, 1.0)
        face = function(s, lambda x: 1.0 * (x[0] > 0.999) * (x[1] < 0.3), element=None)
        bc = fem.dirichletbc(wall, s.left, s.V)
        a = conductivity * s.K * s.dx + s.c(wind) * s.u.dx(1) * s.v * s.dx(1)
        ranges = {"d": (d, 2e-4, 2e-3, "log"), "q": (q, 0, 10), "wall": (wall, 290, 310)}
        self.problem = rb.Problem(
            a if wind else conductivity * s.K * s.dx,
            q * face * s.v * ufl.ds,
            [bc],
            {name: rb.Parameter(*entry) for name, entry in ranges.items()},
            {"mean": s.v * s.dx(2), "wall": rb.Reaction(bc)},
            m=self.capacity * s.u * s.v * s.dx,
            initial=305.0,
            displacement=[(2 * d - 1) * ufl.max_value(s.x[0] - 0.5, 0), 0],
        )
        options = {"training": rb.Grid(3), "validation": 0}
        self.model = rb.reduce(self.problem, tol, times=(1e-4, 30), **options)

    def errors(self, model, d):
        """Against the dense exponential on the moved mesh: the largest share of a bound."""
        x = self.s.mesh.geometry.x
        given, values = x.copy(), {"d": d, **SERIES}
        x[:, 0] += (2 * d - 1) * np.maximum(x[:, 0] - 0.5, 0)
        try:
            _, exact = Exponential(self.problem, lambda _: np.full(25, 305.0)).run(TIMES, values)
        finally:
            x[:] = given
        run = model.simulate(TIMES, values)
        return max((abs(exact[k] - run.outputs[k]) / run.output_bounds[k]).max() for k in exact)


@pytest.fixture(scope="module")
def layer():
    return Layer()


@pytest.fixture(scope="module")
def windy():
    return Layer(wind=0.5)


@pytest.mark.parametrize("which", ["layer", "windy"])
def test_the_tolerance_is_met_and_the_bounds_hold(which, request):
    own = request.getfixturevalue(which)
    assert own.model.stop_reason == "tolerance"
    assert own.model.transient.distortion is not None
    for d in (2e-4, 7e-4, 2e-3):
        assert own.errors(own.model, d) <= 1
        assert own.errors(own.model.truncate(own.model.size // 2), d) <= 1


@pytest.mark.parametrize("seed", range(4))
def test_a_capacity_that_is_off_by_as_much_as_the_model_allows_is_covered(seed, layer):
    """Rounding is too small to test, so the allowance and the true error are both made larger."""
    model, error = layer.model, 3e-3
    distortion = model.transient.distortion
    factor = error / layer.problem.shape_error
    larger = replace(
        distortion, capacities=factor * distortion.capacities, loads=factor * distortion.loads
    )
    allowing = altered(model, dynamics=replace(model.transient, distortion=larger))
    signs = np.random.default_rng(seed).choice([-1, 1], 32) if seed else np.ones(32)
    layer.capacity.x.array[:] = 1 + error * signs
    try:
        assert layer.errors(model, 2e-3) > 1
        assert layer.errors(allowing, 2e-3) <= 1
    finally:
        layer.capacity.x.array[:] = 1


@pytest.mark.quick_cases(1)
@pytest.mark.parametrize("which", ["layer", "windy"])
def test_exported_c_has_the_same_bounds(which, request, tmp_path):
    """With a distortion so large that it is most of each bound."""
    model = request.getfixturevalue(which).model
    own = model.transient.distortion
    parts = {name: 1e5 * getattr(own, name) for name in ("operators", "capacities", "loads")}
    larger = altered(model, dynamics=replace(model.transient, distortion=replace(own, **parts)))
    values = {"d": 1e-3, **SERIES}
    run = larger.simulate(TIMES, values)
    assert np.all(
        run.output_bounds["mean"] > 3 * model.simulate(TIMES, values).output_bounds["mean"]
    )
    assert_agrees(Program(larger, tmp_path).simulate(TIMES, model.parameters.points(values)), run)


def test_the_file_has_version_3_and_is_checked(layer, tmp_path):
    layer.model.save(tmp_path / "m.npz")
    loaded, values = rb.load(tmp_path / "m.npz"), {"d": 1e-3, **SERIES}
    assert loaded.info()["format_version"] == 3
    bounds = [m.simulate(TIMES, values).error_bound for m in (loaded, layer.model)]
    np.testing.assert_allclose(*bounds, rtol=1e-6)

    members = dict(np.load(tmp_path / "m.npz"))
    stored = json.loads(members["header"].item())["transient"]["distortion"]
    for part in ("operators", "capacities", "loads", "liftings"):
        name = stored[part]["array"]
        np.savez(tmp_path / "bad.npz", **members | {name: members[name][..., :-1]})
        with pytest.raises(rb.ModelFileError, match="distortion"):
            rb.load(tmp_path / "bad.npz")


def test_steady_queries_keep_the_allowance(layer):
    assert rb.verify(layer.model, samples=5).ok


def test_thin_cells_under_a_short_pulse_are_not_called_nearly_insulated():
    """The body is slow beside these times, but longer ones would leave the same floor."""
    s = square(4)
    d = s.c()
    problem = rb.Problem(
        s.K * s.dx,
        None,
        [fem.dirichletbc(s.c(300.0), s.left, s.V)],
        {"d": rb.Parameter(d, 1e-6, 4e-6, "log")},
        {"near": function(s, lambda x: 1.0 * (x[0] < 0.5)) * s.v * s.dx},
        m=s.u * s.v * s.dx,
        initial=305.0,
        displacement=[(2 * d - 1) * ufl.max_value(s.x[0] - 0.5, 0), 0],
    )
    with pytest.warns(rb.ToleranceWarning, match="thin cells"):
        model = rb.reduce(problem, 1e-9, times=(1e-5, 5e-4), training=rb.Grid(2), validation=0)
    assert "round-off" in model.stop_reason
    assert model.history[-1] > 1e-7


def test_fields_and_files_keep_the_mesh_as_it_was_built(layer, tmp_path):
    """A script moves its own mesh to check a thickness, and leaves it so."""
    x, values = layer.s.mesh.geometry.x, {"d": 1e-3, "q": 1.0, "wall": 300.0}
    given = x.copy()
    x[:, 0] *= 3
    try:
        field = layer.model.reconstruct(values)
        layer.model.save(tmp_path / "m.npz")
        assert x[:, 0].max() == 3
    finally:
        x[:] = given
    for own in (field, rb.load(tmp_path / "m.npz").reconstruct(values)):
        assert own.function_space.mesh.geometry.x[:, 0].max() == pytest.approx(0.501)
