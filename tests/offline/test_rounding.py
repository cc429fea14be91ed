"""Problems on which rounding errors add up instead of averaging out."""

import numpy as np
import pytest
import ufl
from dolfinx import fem

import thermalblock_rb as rb

from problems import square
from truth import Plain


def nearly_insulated(s, source):
    k, h = s.c(), s.c()
    a = k * s.K * s.dx(1) + s.K * s.dx(2) + h * s.u * s.v * ufl.ds
    load = s.c(source) * s.v * s.dx + 300 * h * s.v * ufl.ds
    parameters = {"k": rb.Parameter(k, 0.1, 10, "log"), "h": rb.Parameter(h, 1e-6, 1e-3, "log")}
    return rb.Problem(a, load, [], parameters)


@pytest.mark.parametrize(("n", "degree"), [(100, 1), (48, 2)])
def test_a_nearly_constant_solution_stops_at_its_floor_with_bounds_that_hold(n, degree):
    model = rb.reduce(nearly_insulated(square(n, ("Lagrange", degree)), 1e-3), tol=1e-12)
    assert "round-off" in model.stop_reason
    assert model.size < 20
    assert rb.verify(model, samples=10).ok


@pytest.mark.parametrize(("n", "degree"), [(100, 1), (48, 2)])
def test_the_bound_covers_the_rounding_of_assembly(n, degree):
    """Without a source the finite element solution is exactly the ambient temperature."""
    problem = nearly_insulated(square(n, ("Lagrange", degree)), 0.0)
    model, plain = rb.reduce(problem, tol=1e-12), Plain(problem)
    for point in problem.parameters.random(10, 0):
        result = model.solve(problem.parameters.named(point))
        assert plain.norm(model.reconstruct(result).x.array - 300) <= result.error_bound


def test_a_solution_without_a_gradient_does_not_keep_the_greedy_from_its_tolerance():
    s = square()
    k, f = s.c(), s.c()
    parameters = {"k": rb.Parameter(k, 0.1, 10), "f": rb.Parameter(f, 0, 1)}
    bcs = [fem.dirichletbc(300.0, s.left, s.V)]
    a = k * s.K * s.dx(1) + s.K * s.dx(2)
    model = rb.reduce(rb.Problem(a, f * s.x[1] * s.v * s.dx, bcs, parameters), tol=1e-4)
    assert model.stop_reason == "tolerance"
    u = model.reconstruct(model.solve({"k": 2, "f": 0})).x.array
    assert np.allclose(u, 300, rtol=1e-12, atol=0)
