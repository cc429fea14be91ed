"""`verify` against faults that the affine path cannot see by itself."""

import numpy as np
import pytest
import ufl
from dolfinx import fem

import thermalblock_rb as rb
from thermalblock_rb.fem.assembly import terms as affine

from problems import bar, square, two_materials
from truth import DIRECT, Plain, constants_at, integral, linear_problem


def script(s, problem, prepare=lambda k: None, options=DIRECT):
    """The user's own solver, which changes their Constants and reuses one Function."""
    solver = linear_problem(
        problem.a, problem.L, bcs=problem.bcs, petsc_options=options, petsc_options_prefix="own_"
    )

    def solve(parameters):
        s.k.value = parameters["k"]
        prepare(parameters["k"])
        return solver.solve()

    return solve


@pytest.mark.parametrize("data", [lambda k, x: k * x[1], lambda k, x: k + 0 * x[1]])
def test_a_function_that_was_meant_to_follow_a_parameter(data):
    s = square()
    g = fem.Function(s.V)
    g.interpolate(lambda x: data(1.0, x))
    before, parts = g.x.array.copy(), {"bcs": lambda s: [fem.dirichletbc(g, s.left)]}
    for derived, ok in (({}, False), ({"derived": lambda s: {g: data(s.k, s.x)}}, True)):
        problem = bar(s, **parts, **derived)
        solve = script(s, problem, lambda k: g.interpolate(lambda x: data(k, x)))
        model = rb.reduce(problem)
        assert rb.verify(model, samples=2).ok
        report = rb.verify(model, samples=2, solve=solve)
        assert (report.ok, "DISAGREES" in str(report)) == (ok, not ok)
        assert (s.k.value, np.array_equal(g.x.array, before)) == (1, True)


def test_the_accuracy_of_the_users_solver():
    s = square()
    problem = bar(s)
    model = rb.reduce(problem)
    solve = script(s, problem, options={"ksp_type": "cg", "pc_type": "jacobi", "ksp_rtol": 1e-4})
    assert not rb.verify(model, samples=1, solve=solve).ok
    assert rb.verify(model, samples=1, solve=solve, accuracy=1e-3).ok


def test_a_solver_with_a_mesh_of_its_own():
    model, other = rb.reduce(bar()), square()
    assert rb.verify(model, samples=1, solve=script(other, bar(other))).ok
    other = square(4)
    with pytest.raises(rb.InputError, match="another space"):
        rb.verify(model, samples=1, solve=script(other, bar(other)))
    with pytest.raises(rb.InputError, match=r"must return a fem\.Function, not a NoneType"):
        rb.verify(model, samples=1, solve=lambda parameters: None)


def test_constants_are_restored_when_the_users_solver_fails():
    s = square(2)
    problem = bar(s)
    with pytest.raises(ZeroDivisionError):
        rb.verify(rb.reduce(problem), solve=script(s, problem, lambda k: 1 / 0))
    assert s.k.value == 1


def spoil_load(problem):
    problem.loads *= 1 + 1e-9


def spoil_operator(problem):
    problem.terms[0].matrix.local.data *= 1 + 1e-9


def spoil_dirichlet_value(problem):
    problem.boundary_values *= 1 + 1e-9


def spoil_output(k):
    def spoil(problem):
        problem.outputs[k].terms[0].vector *= 1 + 1e-7

    return spoil


@pytest.mark.parametrize(
    "spoil", [spoil_load, spoil_operator, spoil_dirichlet_value, *map(spoil_output, range(3))]
)
def test_a_fault_in_the_affine_path_is_found(spoil, monkeypatch):
    problem = bar(
        outputs=lambda s: {
            "s": ufl.sin(s.k) * s.v * s.dx,
            "p": rb.PointValue([0.3, 0.4]),
            "r": rb.Reaction(s.bcs[0]),
        },
        bcs=lambda s: [fem.dirichletbc(1.0, s.left, s.V)],
    )
    assert rb.verify(rb.reduce(problem), samples=2).ok

    def faulty(*args, **options):
        spoil(result := make(*args, **options))
        return result

    make = affine.AffineProblem
    monkeypatch.setattr(affine, "AffineProblem", faulty)
    report = rb.verify(rb.reduce(problem), samples=2)
    assert np.all(report.errors <= report.bounds)
    assert not report.ok


def test_the_energy_error_is_that_of_a_plain_solve():
    problem = two_materials(square(4))
    model = rb.reduce(problem, tol=1e-2, training=rb.Sobol(16), validation=0)
    report, plain = rb.verify(model, samples=3), Plain(problem)
    error = fem.Function(problem.space)
    energy = fem.form(ufl.action(ufl.action(problem.a, error), error))
    for k, point in enumerate(np.column_stack(list(report.parameters.values()))):
        result = model.solve(problem.parameters.named(point))
        plain.solve(point)
        error.x.array[:] = plain.u.x.array - model.reconstruct(result).x.array
        with constants_at(problem, point):
            assert report.energy_errors[k] == pytest.approx(integral(energy, problem.comm) ** 0.5)
        assert report.energy_bounds[k] == result.energy_bound
    assert report.ok and "energy norm" in str(report)


def test_an_energy_bound_that_is_too_small_is_found(monkeypatch):
    """With one term in a, the bound is the error itself."""
    model = rb.reduce(bar()).truncate(0)
    assert rb.verify(model, samples=2).ok

    def faulty(parameters):
        result = solve(parameters)
        result.energy_bound *= 1 - 1e-6
        return result

    solve = model.solve
    monkeypatch.setattr(model, "solve", faulty)
    report = rb.verify(model, samples=2)
    assert np.all(report.errors <= report.bounds)
    assert not report.ok and "A BOUND IS BROKEN" in str(report)


def test_an_unsymmetric_form_has_no_energy_to_check():
    s = square(2)
    problem = rb.Problem((s.K + s.u.dx(0) * s.v) * s.dx, s.v * s.dx, s.zero)
    report = rb.verify(rb.reduce(problem), samples=1)
    assert report.ok and report.energy_errors is None and "energy" not in str(report)
