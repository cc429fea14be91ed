"""Cancellation, long sums and extreme units, against closed forms. These also run on two ranks."""

from fractions import Fraction

import dolfinx
import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh

import thermalblock_rb as rb
from thermalblock_rb.fem.compat import cell_nodes

from problems import bar, function, square
from truth import assert_output


def both_ends(s):
    return [fem.dirichletbc(0.0, dofs, s.V) for dofs in (s.left, s.right)]


def hot(s):
    return function(s, lambda x: np.full_like(x[0], 2.0**30), ("Lagrange", 2))


# Each is zero on the free dofs, as a matter of algebra.
NOTHING = {
    "prestress": lambda s, v: 1e9 * v.dx(0) * s.dx,
    "divergence theorem": lambda s, v: s.c(1e9) * (s.x[0] * v.dx(0) + v) * s.dx,
    "numbers": lambda s, v: ((s.c(1e9) + s.x[0] / 3) - s.c(1e9) - s.x[0] / 3) * v * s.dx,
    "inside a function": lambda s, v: (
        (ufl.exp(s.c(1e9) + s.x[0] - s.c(1e9)) - ufl.exp(s.x[0])) * v * s.dx
    ),
    "gradient of a constant": lambda s, v: hot(s).dx(0) * v * s.dx,
    "regions": lambda s, v: s.c(1e9) * v * s.dx - s.c(1e9) * v * s.dx((1, 2)),
}


@pytest.mark.parametrize("name", NOTHING)
def test_a_load_and_an_output_that_cancel(name):
    s = square(7, ("Lagrange", 2))
    form = s.v * s.dx + NOTHING[name](s, s.v)
    outputs = {"s": rb.PointValue([0.3, 0.4]), "load": form}
    model = rb.reduce(bar(s, lambda s: form, lambda s: outputs, both_ends), tol=0, max_size=5)
    assert_output(model, {"k": 1}, 0.105, within=1e-2)
    assert_output(model, {"k": 1}, 1 / 12, "load", within=1e-2)
    assert rb.verify(model, samples=1).ok
    model = rb.reduce(bar(s, None, lambda s: {"s": form}, both_ends), tol=0, max_size=5)
    assert_output(model, {"k": 1}, 1 / 12, within=1e-2)


def test_a_matrix_that_cancels():
    s = square(7, ("Lagrange", 2))
    k, outputs = s.c(), {"s": rb.PointValue([0.3, 0.4])}
    a = k * (s.K + 1e9 * (s.u.dx(0) * s.v + s.u * s.v.dx(0))) * s.dx
    problem = rb.Problem(a, s.v * s.dx, both_ends(s), {"k": rb.Parameter(k, 1, 2)}, outputs)
    assert_output(rb.reduce(problem, tol=0, max_size=5), {"k": 1}, 0.105, within=1e-2)


def test_quadrilaterals_far_from_the_origin():
    s = square(8, ("Lagrange", 2), cell_type=mesh.CellType.quadrilateral)
    s.mesh.geometry.x[:, :2] += 2.0**22
    outputs = {"s": s.v * s.dx, "p": rb.PointValue([2.0**22 + 0.5625] * 2)}
    model = rb.reduce(bar(s, None, lambda s: outputs), tol=0, max_size=3)
    assert_output(model, {"k": 1}, 1 / 3, within=1e-3)
    assert_output(model, {"k": 1}, 0.5625 - 0.5625**2 / 2, "p", within=1e-3)


@pytest.mark.parametrize("thickness", [2.0**-10, 2.0**-20])
def test_a_thin_film_of_quadrilaterals(thickness):
    s = square(4, ("Lagrange", 2), cell_type=mesh.CellType.quadrilateral)
    s.mesh.geometry.x[:, 0] = 1 + thickness * s.mesh.geometry.x[:, 0]
    model = rb.reduce(bar(s), tol=0, max_size=3)
    assert_output(model, {"k": 1}, thickness**3 / 3, within=1e-6)
    assert rb.verify(model, samples=1).ok


def test_a_thin_strip_that_is_turned():
    s = square(2)
    turn = np.array([[3, 4], [-4 * 2.0**-20, 3 * 2.0**-20]]) * 1.2345
    s.mesh.geometry.x[:, :2] = s.mesh.geometry.x[:, :2] @ turn
    cells = cell_nodes(s.mesh)[: s.mesh.topology.index_map(2).size_local]
    x = np.vectorize(Fraction, otypes=[object])(s.mesh.geometry.x[cells])
    (a, b, _), (c, d, _) = (x[:, 1] - x[:, 0]).T, (x[:, 2] - x[:, 0]).T
    area, k = s.mesh.comm.allreduce(abs(a * d - b * c).sum() / 2), s.c()
    box = {"k": rb.Parameter(k, 1, 2)}
    problem = rb.Problem(k * s.u * s.v * s.dx, s.v * s.dx, [], box, {"s": s.v * s.dx})
    assert_output(rb.reduce(problem), {"k": 1}, float(area), within=1e-6)


def test_a_point_in_map_coordinates():
    s = square(3)
    s.mesh.geometry.x[:, :2] += 5e6
    ends = [fem.dirichletbc(0.0, s.left, s.V), fem.dirichletbc(1.0, s.right, s.V)]
    outputs = {"s": rb.PointValue([5e6 + 0.375, 5e6 + 0.25])}
    problem = bar(s, lambda s: None, lambda s: outputs, lambda s: ends)
    assert_output(rb.reduce(problem), {"k": 1}, 0.375, within=1e-7)


@pytest.mark.skipif(dolfinx.__version__.startswith("0.9"), reason="it has no dP")
def test_a_load_on_vertices_that_cancels():
    s = square(2)
    dP, k = ufl.Measure("dP", s.mesh), s.c()
    a, box = k * s.u * s.v * s.dx, {"k": rb.Parameter(k, 1, 2)}
    load, outputs = (
        (1 - ufl.cos(1e-6 * s.x[0])) * s.v * dP,
        {"s": s.v * s.dx + s.x[0] ** 9 * 1e-13 * dP},
    )
    right = 3 * sum(2 * np.sin(5e-7 * x) ** 2 + 1e-13 * x**9 for x in (0.5, 1))
    assert_output(rb.reduce(rb.Problem(a, load, [], box, outputs)), {"k": 1}, right, within=0.5)


def test_a_matrix_that_cancels_to_nothing():
    """The last term is 5 x^2 u v."""
    s = square(4)
    k = s.c()
    a = k * (s.K + 1e-3 * s.u * s.v) + 1e17 * (1 - ufl.cos(1e-8 * s.x[0])) * s.u * s.v
    with pytest.raises(rb.InputError, match="cancel each other"):
        rb.reduce(rb.Problem(a * s.dx, s.v * s.dx, [], {"k": rb.Parameter(k, 1, 2)}))


@pytest.mark.parametrize(
    "source",
    [
        lambda s: 1 / (1 + ufl.exp((s.x[0] - 0.2) / 1e-4)) + 1 / ufl.cosh(s.x[1] / 1e-4),
        lambda s: ufl.exp(-((s.x[0] - 0.5) ** (2 * s.c(2)))) * (-1) ** (s.c(2) + 1),
        lambda s: (
            ufl.exp(-1 / (f := function(s, lambda x: x[0] > 0.5))) + ufl.max_value(ufl.ln(f), -5)
        ),
        lambda s: ufl.sin(2 * np.pi * 5000 * s.k + s.x[0]),
    ],
    ids=["overflow", "negative base", "pole", "large phase"],
)
def test_finite_sources_with_extreme_parts(source):
    s = square(4)
    model = rb.reduce(bar(s, lambda s: source(s) * s.v * s.dx))
    assert model.stop_reason == "tolerance"
    assert rb.verify(model, samples=5).ok


def test_weights_that_make_a_form_symmetric_give_no_energy_bound():
    s = square(3, ("P", 1, (2,)))
    k = s.c()
    a = k * s.K + ufl.inner(s.u, s.v) + 8 * s.u[1] * s.v[0] + s.u[0] * s.v[1] / 32
    model = rb.reduce(rb.Problem(a * s.dx, s.v[0] * s.dx, [], {"k": rb.Parameter(k, 0.5, 2)}))
    assert model.primal.symmetric
    assert model.solve({"k": 1}).energy_bound is None


def test_long_sums():
    s = square(300)
    k, outputs = s.c(), {"s": (s.v - 293.15) * s.dx, "plain": s.v * s.dx}
    a, box = k * s.u * s.v * s.dx, {"k": rb.Parameter(k, 1, 2)}
    model = rb.reduce(rb.Problem(a, 0.1 * s.v * s.dx, [], box, outputs))
    assert_output(model, {"k": 1}, -293.05, within=1e-12)
    assert_output(model, {"k": 1}, 0.1, "plain", within=1e-12)


@pytest.mark.parametrize(
    ("operator", "load", "wall", "output"),
    [
        (1, 1e-170, 0, 1),
        (1, 1e170, 0, 1),
        (1e-170, 1, 0, 1e-170),
        (1e170, 1e170, 1, 1e170),
        (1, 1e-200, 1e-200, 1e200),
        (1, 1, 0, 1e-250),
    ],
)
def test_squares_beyond_double_precision(operator, load, wall, output, tmp_path):
    s = square(3, ("Lagrange", 2))
    k, bcs = s.c(), [fem.dirichletbc(float(wall), s.left, s.V)]
    a, L = s.c(operator) * k * s.K * s.dx, s.c(load) * s.v * s.dx
    outputs = {"s": s.c(output) * s.v * s.dx, "p": rb.PointValue([1, 0.5])}
    problem = rb.Problem(a, L, bcs, {"k": rb.Parameter(k, 1, 2)}, outputs)
    path = problem.comm.bcast(tmp_path / "m.npz")
    assert rb.verify(rb.reduce(problem, save_to=path), samples=2).ok
    model = rb.load(path)
    assert_output(model, {"k": 2}, output * (load / operator / 6 + wall))
    assert_output(model, {"k": 2}, load / operator / 4 + wall, "p")
    norm = model.solve({"k": 2}).norm
    assert norm == pytest.approx(load / operator**0.5 * 2**0.25 / 12**0.5, rel=1e-6, abs=0)


def test_a_query_whose_squares_underflow():
    s = square(3, ("Lagrange", 2))
    f, bcs = s.c(), [fem.dirichletbc(0.0, s.left, s.V)]
    outputs = {"s": s.v * s.dx, "p": rb.PointValue([1, 0.5])}
    problem = rb.Problem(s.K * s.dx, f * s.v * s.dx, bcs, {"f": rb.Parameter(f, 0, 1)}, outputs)
    model, loads = rb.reduce(problem), np.array([0, 1e-320, 1e-200, 1e-160, 1])
    for size in (0, 1):
        batch = model.truncate(size).solve({"f": loads})
        assert np.all(abs(batch.outputs["s"] - loads / 3) <= batch.output_bounds["s"])
        assert np.all(abs(batch.outputs["p"] - loads / 2) <= batch.output_bounds["p"])
        assert np.all(abs(batch.norm - loads / 3**0.5) <= batch.error_bound)
        assert batch.error_bound[0] == 0
    assert_output(model, {"f": 1e-200}, 1e-200 / 3)


def test_what_cannot_be_scaled_is_refused():
    s = square(2)
    with pytest.raises(rb.InputError, match="load are too near the ends of double precision"):
        rb.reduce(bar(s, lambda s: s.c(1e-305) * s.v * s.dx))
    k = s.c()
    box = {"k": rb.Parameter(k, 1e-200, 1e200, "log")}
    with pytest.raises(rb.InputError, match=r"at k=1e-200.*narrow the ranges"):
        rb.reduce(rb.Problem(k * s.K * s.dx, s.v * s.dx, s.zero, box))


def heated_steel(back=0.0):
    s = square(4, ("Lagrange", 2, (2,)))
    (w, T), (z, S), k = s.u, s.v, s.c()
    a = 2e11 * ufl.inner(ufl.grad(w), ufl.grad(z)) - 6e6 * T * z.dx(0) + s.c(back) * w.dx(0) * S
    a += 15 * k * ufl.inner(ufl.grad(T), ufl.grad(S))
    bcs, box = [fem.dirichletbc(np.zeros(2), s.left, s.V)], {"k": rb.Parameter(k, 0.5, 4)}
    outputs = {"s": S * s.dx, "tip": rb.PointValue([1, 0], 0), "heat": rb.Reaction(bcs[0], 1)}
    return rb.Problem(a * s.dx, 1e3 * S * s.dx, bcs, box, outputs)


def test_unknowns_in_different_units(tmp_path):
    problem = heated_steel()
    path = problem.comm.bcast(tmp_path / "m.npz")
    rb.reduce(problem, tol=1e-2, save_to=path)
    model = rb.reduce(problem, save_to=path, resume=True)
    assert_output(model, {"k": 1}, 200 / 9)
    assert_output(model, {"k": 1}, -1e3, "heat")
    assert model.solve({"k": 1}).outputs["tip"] == pytest.approx(3e-5 * 200 / 9, rel=1e-3)
    assert "equations times" in model.info()["norm"]
    assert rb.verify(rb.load(path), problem, samples=3).ok
    assert rb.verify(rb.reduce(heated_steel(1e4), tol=1e-6), samples=3).ok


def test_a_symmetric_coupling_of_different_units():
    s = square(4, ("Lagrange", 2, (2,)))
    u, v, k = [1e12 * s.u[0], 1e-9 * s.u[1]], [1e12 * s.v[0], 1e-9 * s.v[1]], s.c()
    a = sum(
        c * ufl.inner(ufl.grad(u[i]), ufl.grad(v[j])) for (i, j), c in np.ndenumerate(1 + np.eye(2))
    )
    bcs, box = [fem.dirichletbc(np.zeros(2), s.left, s.V)], {"k": rb.Parameter(k, 0.5, 4)}
    model = rb.reduce(rb.Problem(k * a * s.dx, v[0] * s.dx, bcs, box, {"s": s.v[1] * s.dx}))
    assert_output(model, {"k": 1}, -1e9 / 9)
    assert rb.verify(model, samples=2).ok


def test_a_huge_load_on_dirichlet_dofs_hides_no_residual():
    s = square(4)
    k, huge, domain = s.c(), s.c(), s.V.mesh
    left = mesh.locate_entities_boundary(domain, 1, lambda x: np.isclose(x[0], 0))
    ds = ufl.Measure("ds", domain, subdomain_data=mesh.meshtags(domain, 1, left, 1))
    a, L = ufl.conditional(s.x[1] < 0.5, k, 1) * s.K * s.dx, s.v * s.dx + huge * s.v * ds(1)
    bounds = []
    for size in (1.0, 1e170):
        box = {"k": rb.Parameter(k, 0.5, 4), "huge": rb.Parameter(huge, size, 2 * size)}
        problem = rb.Problem(a, L, s.zero, box, {"s": L}, m=s.u * s.v * s.dx, initial=0.0)
        point, model = {"k": 2, "huge": size}, rb.reduce(problem, tol=1e-2, times=(0.1, 10))
        steady = rb.reduce(problem, tol=1e-6).truncate(1).solve(point)
        run = model.truncate(0).simulate([0, 1], point)
        bounds.append([steady.error_bound, run.error_bound[1], run.output_bounds["s"][1]])
    assert bounds[1] == pytest.approx(bounds[0], rel=1e-6)
    assert min(bounds[0]) > 1e-4
