"""Coercivity bounds, against dense eigenvalues."""

import basix.ufl
import numpy as np
import pytest
import ufl
from dolfinx import fem

import thermalblock_rb as rb
from thermalblock_rb.online.parameters.training import corners

from problems import square, two_materials
from truth import assert_bounds_hold, dense_coercivity


def sharpness(problem, model):
    points = np.vstack([problem.parameters.random(50, 4), corners(problem.parameters, 0)[:16]])
    ratios = model.estimates(problem.parameters.named(points)).coercivity / dense_coercivity(
        problem, points
    )
    assert np.all((ratios > 0) & (ratios <= 1))
    return ratios.min()


def sloped(low, high, **options):
    s = square()
    m = s.c()
    a = (1 + m * s.x[0]) * s.K * s.dx
    return rb.Problem(
        a, s.v * s.dx, s.zero, {"m": rb.Parameter(m, low, high)}, {"s": s.v * s.dx}, **options
    )


def test_a_coefficient_that_changes_sign():
    problem = sloped(-0.5, 1)
    model = rb.reduce(problem, tol=1e-9)
    assert model.info()["coercivity"] == "successive constraints"
    assert sharpness(problem, model) > 0.4
    assert_bounds_hold(problem, model)


def test_indefinite_terms_with_positive_coefficients(tmp_path):
    s = square()
    k, w, skew = s.c(), s.c(), s.c(np.eye(2))
    a = k * ufl.cos(6 * s.x[0]) * s.K * s.dx - w * s.u * s.v * s.dx
    a += ufl.inner(skew * ufl.grad(s.u), ufl.grad(s.v)) * s.dx
    parameters = {
        "k": rb.Parameter(k, 0.01, 0.3),
        "w": rb.Parameter(w, 1, 8),
        "K": rb.Parameter(skew, [[1, -0.3], [-0.3, 1]], [[3, 0.3], [0.3, 3]]),
    }
    problem = rb.Problem(a, s.v * s.dx, s.zero, parameters)
    model = rb.reduce(problem, tol=1e-3, training=rb.Sobol(128))
    model.save(tmp_path / "m.npz")
    assert sharpness(problem, rb.load(tmp_path / "m.npz")) > 0.2
    assert_bounds_hold(problem, model)


@pytest.mark.parametrize("full_h1", [False, True])
def test_semidefinite_terms_at_high_contrast(full_h1):
    s = square()
    problem = two_materials(s, 0.01, 100, product=(s.K + s.u * s.v) * s.dx if full_h1 else None)
    model = rb.reduce(problem, tol=1e-8)
    assert model.info()["coercivity"] == "min-theta"
    assert sharpness(problem, model) > 0.1
    assert_bounds_hold(problem, model)


def test_a_coefficient_that_reaches_zero():
    s = square()
    r = s.c()
    problem = rb.Problem(
        (s.K + r * s.u * s.v) * s.dx, s.v * s.dx, s.zero, {"r": rb.Parameter(r, 0, 100)}
    )
    assert sharpness(problem, rb.reduce(problem, tol=1e-6)) > 0.4


def stokes(product):
    cell = "triangle"
    element = basix.ufl.mixed_element(
        [basix.ufl.element("Lagrange", cell, 2, shape=(2,)), basix.ufl.element("Lagrange", cell, 1)]
    )
    s = square(3, element)
    (u, p), (v, q), nu = ufl.split(s.u), ufl.split(s.v), s.c()
    a = (nu * ufl.inner(ufl.grad(u), ufl.grad(v)) - p * ufl.div(v) - q * ufl.div(u)) * s.dx
    norm = (s.K + ufl.inner(s.u, s.v)) * s.dx if product else None
    return rb.Problem(a, v[0] * s.dx, s.zero, {"nu": rb.Parameter(nu, 1, 2)}, product=norm)


def neumann(product):
    s = square()
    k = s.c()
    norm = (s.K + s.u * s.v) * s.dx if product else None
    return rb.Problem(k * s.K * s.dx, s.v * s.dx, [], {"k": rb.Parameter(k, 1, 2)}, product=norm)


@pytest.mark.parametrize("solver", ["direct", "iterative"])
@pytest.mark.parametrize(
    "make",
    [
        lambda: sloped(-2, 1),
        lambda: stokes(0),
        lambda: stokes(1),
        lambda: neumann(0),
        lambda: neumann(1),
    ],
    ids=["sloped", "stokes", "stokes-h1", "neumann", "neumann-h1"],
)
def test_what_is_not_coercive_is_refused(make, solver):
    with pytest.raises(rb.NotCoerciveError, match="coercive"):
        rb.reduce(make(), solver=solver)


def test_the_users_own_bound():
    problem = sloped(-0.5, 1, reference={"m": 0}, coercivity="min(1, 1 + m)")
    model = rb.reduce(problem, tol=1e-8)
    assert model.estimates({"m": -0.25}).coercivity == 0.75
    assert_bounds_hold(problem, model)
    with pytest.raises(rb.NotCoerciveError, match="bound 1 is wrong"):
        rb.reduce(sloped(-0.5, 1, reference={"m": 0}, coercivity=1))


def test_a_point_without_a_positive_bound_is_refused_online():
    model = rb.reduce(
        sloped(0, 1, reference={"m": 0}, coercivity="min(1, abs(m - 0.25))"), tol=1e-3
    )
    for m in (0.25, [0.5, 0.25]):
        with pytest.raises(rb.NotCoerciveError, match=r"m=0\.25"):
            model.solve({"m": m})


@pytest.mark.parametrize(
    ("least", "expected"), [(0.5, "min-theta"), (-0.5, "successive constraints")]
)
def test_a_function_as_weight_counts_as_semidefinite_only_if_it_is_not_negative(least, expected):
    s = square(4, ("Lagrange", 2))
    weight, k = fem.Function(fem.functionspace(s.mesh, ("DG", 0))), s.c()
    weight.interpolate(lambda x: np.where(x[0] < 0.25, least, 1.0))
    problem = rb.Problem(
        (1 + k * weight) * s.K * s.dx, s.v * s.dx, s.zero, {"k": rb.Parameter(k, 0.1, 1)}
    )
    model = rb.reduce(problem, tol=1e-4)
    assert model.info()["coercivity"] == expected
    assert sharpness(problem, model) > 0.3
