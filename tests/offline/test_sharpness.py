"""The bounds are not far above the errors."""

import numpy as np
import pytest
import ufl
from dolfinx import fem

import thermalblock_rb as rb

from problems import square
from truth import Plain, constants_at, dense_coercivity, integral


@pytest.mark.parametrize("solver", ["direct", "iterative"])
def test_a_rate_that_nearly_vanishes(solver):
    s = square()
    r = s.c()
    bcs, box = [fem.dirichletbc(0.0, s.left, s.V)], {"r": rb.Parameter(r, 1e-8, 1, "log")}
    problem = rb.Problem((s.K + r * s.u * s.v) * s.dx, s.v * s.dx, bcs, box)
    points = np.geomspace(1e-8, 1, 9)
    bounds = rb.reduce(problem, solver=solver).estimates({"r": points}).coercivity
    ratios = bounds / dense_coercivity(problem, points[:, None])
    assert np.all((ratios > 0.7) & (ratios <= 1))


def test_successive_constraints_join_in_where_many_terms_add_up(tmp_path):
    """No term alone holds the constant solution."""
    s = square(6)
    h = s.c(np.ones(8))
    patches = [fem.Function(fem.functionspace(s.mesh, ("DG", 0))) for _ in range(8)]
    for i, patch in enumerate(patches):
        patch.x.array[i::8] = 1
    a = (s.K + sum(h[i] * patch for i, patch in enumerate(patches)) * s.u * s.v) * s.dx
    problem = rb.Problem(a, s.v * s.dx, [], {"h": rb.Parameter(h, 1e-4, 1, "log")})
    rb.reduce(problem, max_size=2, save_to=tmp_path / "m.npz")
    model, points = rb.load(tmp_path / "m.npz"), problem.parameters.random(40, 5)
    assert model.info()["coercivity"] == "min-theta and successive constraints"
    bounds = model.estimates(problem.parameters.named(points)).coercivity
    ratios = bounds / dense_coercivity(problem, points)
    assert np.all((ratios > 0.3) & (ratios <= 1))
    assert model.estimates({"h": points[3]}).coercivity == pytest.approx(bounds[3])


@pytest.fixture(scope="module")
def quarters():
    s = square(12)
    k = s.c(np.ones(4))
    low, west = s.x[1] < 0.5, s.x[0] < 0.5
    sigma = ufl.conditional(
        low, ufl.conditional(west, k[0], k[1]), ufl.conditional(west, k[2], k[3])
    )
    box, load = {"k": rb.Parameter(k, 1e-3, 1e3, "log")}, s.v * s.dx
    problem = rb.Problem(sigma * s.K * s.dx, load, s.zero, box, {"s": load, "t": s.v * s.dx(1)})
    return problem, rb.reduce(problem, tol=1e-3, training=rb.Sobol(256))


def test_the_energy_bound_at_contrast_1e6(quarters):
    problem, model = quarters
    plain, e, ratios = Plain(problem), fem.Function(problem.space), []
    energy, model = fem.form(problem.a(e, e)), model.truncate(12)
    for point in problem.parameters.random(30, 1):
        exact, result = plain.solve(point), model.solve({"k": point})
        e.x.array[:] = plain.u.x.array - model.reconstruct(result).x.array
        with constants_at(problem, point):
            error = integral(energy, problem.comm) ** 0.5
        misses = [abs(exact[name] - result.outputs[name]) for name in "st"]
        bounds = [result.energy_bound, *result.output_bounds.values(), result.error_bound]
        ratios.append(np.divide(bounds, [error, *misses, plain.norm(e.x.array)]))
    assert np.min(ratios) >= 1
    assert np.all(np.median(ratios, axis=0)[:2] < 1.5)
    assert np.max(ratios, axis=0)[0] < 12**0.5


def test_the_energy_bound_in_batches_and_from_files(quarters, tmp_path):
    problem, model = quarters
    model.truncate(12).save(tmp_path / "m.npz")
    model, points = rb.load(tmp_path / "m.npz"), problem.parameters.random(300, 2)
    assert model.info()["format_version"] == 2
    batch, paper = model.solve({"k": points}), model.estimates({"k": points})
    singles = [model.solve({"k": point}).energy_bound for point in points]
    assert batch.energy_bound == pytest.approx(singles, rel=1e-4)
    gain = (paper.stable + paper.allowance) / batch.error_bound
    assert gain.min() >= 1 - 1e-12
    assert gain.max() > 30


@pytest.mark.parametrize("size", [1, 3, 7, 8, 9, 16, 17])
def test_the_kernel_sharpens_as_numpy_does_at_each_end_of_a_tile(quarters, size, monkeypatch):
    problem, model = quarters
    values = {"k": problem.parameters.random(50, 3)}
    compiled = model.truncate(size).solve(values)
    monkeypatch.setenv("THERMALBLOCK_RB_KERNEL", "numpy")
    plain = model.truncate(size).solve(values)
    assert model.size >= size
    assert compiled.error_bound == pytest.approx(plain.error_bound, rel=1e-4)
    assert compiled.output_bounds["t"] == pytest.approx(plain.output_bounds["t"], rel=1e-4)
