"""`Problem` and `reduce` on users' forms, against plain DOLFINx solves."""

import gc
import weakref

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from petsc4py import PETSc

import thermalblock_rb as rb

from launch import mpirun, succeeded
from problems import square, two_materials
from truth import Plain, assert_bounds_hold


def test_the_users_objects_are_left_alone():
    s = square()
    problem = two_materials(s)
    before = (
        [c.value.copy() for c in problem.a.constants()],
        problem.a.signature(),
        s.mesh.geometry.x.copy(),
    )
    options = PETSc.Options().getAll()
    assert rb.verify(rb.reduce(problem, tol=1e-6), samples=3).ok
    assert [c.value for c in problem.a.constants()] == before[0]
    assert problem.a.signature() == before[1]
    assert np.array_equal(s.mesh.geometry.x, before[2])
    assert PETSc.Options().getAll() == options


def test_a_zero_load_first_in_the_training_set():
    s = square()
    k, f = s.c(), s.c()
    parameters = {"f": rb.Parameter(f, 0, 1), "k": rb.Parameter(k, 0.1, 10)}
    a = k * s.K * s.dx(1) + s.K * s.dx(2)
    problem = rb.Problem(a, f * s.v * s.dx, s.zero, parameters, {"mean": s.v * s.dx})
    model = rb.reduce(problem, tol=1e-8, training=rb.Grid(4))
    result = model.solve({"f": 0, "k": 1})
    assert model.stop_reason == "tolerance"
    assert (
        result.norm,
        result.error_bound,
        result.outputs["mean"],
        result.output_bounds["mean"],
    ) == (0,) * 4
    assert_bounds_hold(problem, model)


def heated_wall():
    s = square()
    k, g, b = s.c(), s.c(), s.c()
    bcs = [fem.dirichletbc(g, s.left, s.V), fem.dirichletbc(0.0, s.right, s.V)]
    a = k * s.K * s.dx(1) + s.K * s.dx(2) + b * s.x[1] * s.u.dx(0) * s.v * s.dx
    parameters = {
        "k": rb.Parameter(k, 0.5, 5),
        "g": rb.Parameter(g, -2, 3),
        "b": rb.Parameter(b, -3, 3),
    }
    outputs = {"mean": s.v * s.dx, "mixed": ufl.sin(k) * (g - s.v) * s.dx(1) + b**2 * s.v * ufl.ds}
    outputs |= {"in": rb.Reaction(bcs[0]), "spot": rb.PointValue((0.3, 0.41))}
    return s, rb.Problem(a, k**2 * s.x[1] * s.v * s.dx, bcs, parameters, outputs)


@pytest.fixture(scope="module")
def wall():
    s, problem = heated_wall()
    return s, problem, rb.reduce(problem, tol=1e-6, training=rb.Sobol(128))


def test_a_dirichlet_parameter_is_exact_at_every_size(wall):
    s, problem, model = wall
    for size in range(model.size + 1):
        smaller = model.truncate(size)
        u = smaller.reconstruct(smaller.solve({"k": 2, "g": 1.7, "b": 1})).x.array
        assert np.all(u[s.left] == 1.7)
        assert np.all(u[s.right] == 0)
    assert_bounds_hold(problem, model)
    assert rb.verify(model.truncate(3)).ok


def test_the_norm_includes_the_lifting(wall):
    _, problem, model = wall
    result = model.truncate(4).solve({"k": 2, "g": 1.7, "b": 1})
    assert result.norm == pytest.approx(
        Plain(problem).norm(model.reconstruct(result).x.array), rel=1e-12
    )


def test_the_dual_correction_makes_outputs_far_better_than_the_solution(wall):
    _, problem, model = wall
    plain, smaller = Plain(problem), model.truncate(4)
    result = smaller.solve({"k": 4, "g": 1.7, "b": 2.5})
    exact = plain.solve([4, 1.7, 2.5])["mean"]
    u = smaller.reconstruct(result)
    uncorrected = fem.assemble_scalar(fem.form(u * ufl.dx))
    assert abs(result.outputs["mean"] - exact) < 1e-2 * abs(uncorrected - exact)


@pytest.mark.parametrize("size", [0, 3, None])
def test_gradients_are_those_of_the_reported_outputs(wall, size):
    model = wall[2] if size is None else wall[2].truncate(size)
    point = {"k": 2.0, "g": 1.7, "b": -1.0}
    gradients = model.gradients(point)
    batch = model.gradients({**point, "k": [1.0, 2.0]})
    for name, value in point.items():
        up, down = (model.solve({**point, name: value + h}).outputs for h in (1e-5, -1e-5))
        for output, slopes in gradients.items():
            assert slopes[name] == pytest.approx(
                (up[output] - down[output]) / 2e-5, rel=1e-6, abs=1e-9
            )
            assert batch[output][name][1] == pytest.approx(slopes[name])


def test_a_compliant_output_is_quadratic_and_has_no_dual():
    model = rb.reduce(two_materials(), tol=1e-4)
    result = model.solve({"k": 0.3, "r": 20})
    assert len(model.duals) == 1
    assert 0 < result.output_bounds["load"] <= result.error_bound**2 + 1e-14
    up, down = (model.solve({"k": 0.3 + h, "r": 20}).outputs["load"] for h in (1e-6, -1e-6))
    assert model.gradients({"k": 0.3, "r": 20})["load"]["k"] == pytest.approx(
        (up - down) / 2e-6, rel=1e-6
    )


def test_flows_balance_the_source_at_every_size():
    s = square()
    k, h = s.c(), s.c()
    bc = fem.dirichletbc(5.0, s.left, s.V)
    a = k * s.K * s.dx(1) + s.K * s.dx(2) + h * s.x[0] * s.u * s.v * ufl.ds
    outputs = {"wall": rb.Reaction(bc), "air": rb.Flow(h * s.x[0] * (2 - s.v) * ufl.ds)}
    parameters = {"k": rb.Parameter(k, 0.1, 10), "h": rb.Parameter(h, 0.1, 10)}
    problem = rb.Problem(
        a, 3 * s.v * s.dx + 2 * h * s.x[0] * s.v * ufl.ds, [bc], parameters, outputs
    )
    model = rb.reduce(problem, tol=1e-2)
    for size in range(model.size + 1):
        assert sum(
            model.truncate(size).solve({"k": 7, "h": 0.2}).outputs.values()
        ) == pytest.approx(-3, abs=1e-12)
    assert rb.verify(model).ok


def test_one_dimension_against_the_closed_form():
    s = square(element=("Lagrange", 3), domain=mesh.create_unit_interval(MPI.COMM_WORLD, 10))
    k = s.c()
    bcs = [fem.dirichletbc(1.0, s.left, s.V), fem.dirichletbc(0.0, s.right, s.V)]
    outputs = {"middle": rb.PointValue([0.5]), "flux": rb.Reaction(bcs[0])}
    problem = rb.Problem(
        k * s.K * s.dx(1) + s.K * s.dx(2), None, bcs, {"k": rb.Parameter(k, 0.1, 10)}, outputs
    )
    model = rb.reduce(problem, tol=1e-10)
    result = model.solve({"k": 3})
    assert model.size == 1
    for name, exact in {"middle": 0.75, "flux": 1.5}.items():
        assert abs(result.outputs[name] - exact) <= result.output_bounds[name] < 1e-10


def test_a_condition_on_one_component_of_hexahedra():
    cube = mesh.create_unit_cube(MPI.COMM_WORLD, 2, 2, 2, mesh.CellType.hexahedron)
    s = square(element=("Lagrange", 1, (3,)), domain=cube)
    lame, pull, shift = s.c(), s.c(), s.c([0, 0, 0])
    a = (
        lame * ufl.div(s.u) * ufl.div(s.v) + ufl.inner(ufl.sym(ufl.grad(s.u)), ufl.grad(s.v))
    ) * s.dx
    end = s.dofs(lambda x: np.isclose(x[0], 1), s.V.sub(0))
    bcs = [fem.dirichletbc(shift, s.left, s.V), fem.dirichletbc(pull, end, s.V.sub(0))]
    parameters = {
        "lame": rb.Parameter(lame, 0.5, 5),
        "pull": rb.Parameter(pull, 0.1, 1),
        "shift": rb.Parameter(shift, [0, -1, 0.5], [0, 1, 0.5]),
    }
    outputs = {"y": s.v[1] * s.dx, "force": rb.Reaction(bcs[1]), "back": rb.Reaction(bcs[0], 0)}
    problem = rb.Problem(a, s.x[0] * s.v[2] * s.dx, bcs, parameters, outputs)
    model = rb.reduce(problem, tol=1e-7, training=rb.Sobol(64))
    assert_bounds_hold(problem, model, samples=5)
    result = model.solve({"lame": 1, "pull": 0.5, "shift": [0, 0.3, 0.5]})
    assert result.outputs["force"] == pytest.approx(-result.outputs["back"], rel=1e-6)


def test_interior_penalty():
    s = square(4, ("DG", 1))
    k, n = s.c(), ufl.FacetNormal(s.mesh)
    ju, jv = ufl.jump(s.u, n), ufl.jump(s.v, n)
    a = s.K * s.dx + 40 * k * ufl.inner(ju, jv) * ufl.dS + k * s.u * s.v * ufl.ds
    a -= (ufl.inner(ufl.avg(ufl.grad(s.u)), jv) + ufl.inner(ufl.avg(ufl.grad(s.v)), ju)) * ufl.dS
    problem = rb.Problem(a, s.v * s.dx, [], {"k": rb.Parameter(k, 1, 5)}, {"s": s.v * s.dx(1)})
    assert_bounds_hold(problem, rb.reduce(problem, tol=1e-7))


@pytest.mark.parametrize("solver", ["direct", "iterative"])
def test_results_do_not_depend_on_units(solver):
    def relative_bounds(**factors):
        model = rb.reduce(two_materials(**factors), tol=1e-7, solver=solver)
        result = model.truncate(5).solve({"k": 0.3, "r": 20})
        outputs = [result.output_bounds[name] / result.outputs[name] for name in result.outputs]
        return [model.size, result.error_bound / result.norm, *outputs]

    expected = relative_bounds()
    for factors in ({"load": 1e-12}, {"load": 1e12}, {"scale": 1e-12}, {"scale": 1e12}):
        assert relative_bounds(**factors) == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("solver", ["direct", "iterative"])
def test_contrast_1e8(solver):
    model = rb.reduce(two_materials(square(16), 1e-4, 1e4), tol=1e-6, solver=solver)
    assert model.stop_reason == "tolerance"
    assert rb.verify(model).ok


def test_the_iterative_solver_on_an_unsymmetric_problem(wall):
    problem = wall[1]
    assert_bounds_hold(
        problem, rb.reduce(problem, tol=1e-4, training=rb.Sobol(64), solver="iterative")
    )


def test_twenty_parameters():
    s = square(6)
    c = s.c(np.ones(20))
    patches = [fem.Function(fem.functionspace(s.mesh, ("DG", 0))) for _ in range(20)]
    for i, patch in enumerate(patches):
        patch.x.array[i::20] = 1
    strips = sum(c[i] * patch for i, patch in enumerate(patches))
    problem = rb.Problem(
        (s.K + strips * s.u * s.v) * s.dx, s.v * s.dx, s.zero, {"c": rb.Parameter(c, 1, 3)}
    )
    model = rb.reduce(problem, tol=1e-3)
    result = model.solve({"c": np.random.default_rng(0).uniform(1, 3, (200, 20))})
    assert np.all(result.error_bound <= 1e-3 * result.norm)


@pytest.mark.parametrize(
    ("prefix", "words"), [("rb_riesz_", "Riesz"), ("rb_snapshot_", "snapshot")]
)
def test_a_solve_that_does_not_converge_is_an_error(options, prefix, words):
    problem = two_materials(square(16))
    options[prefix + "ksp_type"], options[prefix + "pc_type"] = "cg", "jacobi"
    assert rb.verify(rb.reduce(problem, tol=1e-5), samples=3).ok
    options[prefix + "ksp_max_it"] = 1
    with pytest.raises(rb.SolverError, match=f"{words} solve did not converge.*jacobi"):
        rb.reduce(problem)


@pytest.mark.parametrize("prefix", ["rb_riesz_", "rb_snapshot_"])
def test_a_solver_that_only_claims_convergence_is_not_believed(options, prefix):
    options[prefix + "ksp_type"], options[prefix + "pc_type"] = "preonly", "jacobi"
    with pytest.raises(rb.SolverError, match="did not converge"):
        rb.reduce(two_materials(square(16)))


def test_verify_finds_a_broken_bound():
    model = rb.reduce(two_materials(), tol=1e-3)
    model.primal.residual *= 0.01
    report = rb.verify(model)
    assert not report.ok
    assert "BROKEN" in str(report)


@pytest.mark.slow
def test_no_petsc_objects_or_communicators_are_left():
    assert "nothing leaked" in succeeded(mpirun(2, "-m", "parallel.leaks"))


def test_a_dropped_model_is_freed_without_the_garbage_collector():
    gc.disable()
    try:
        model = rb.reduce(two_materials(), tol=1e-2)
        vectors = weakref.ref(model.basis.vectors.base)
        del model
        assert vectors() is None
    finally:
        gc.enable()


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda s, k: rb.Problem(s.v * s.dx, s.v * s.dx), "bilinear"),
        (lambda s, k: rb.Problem(s.K * s.dx, s.K * s.dx), "L must be linear"),
        (lambda s, k: rb.Problem(s.K * ufl.dx(1), None), "subdomain_data"),
        (lambda s, k: rb.Problem(s.K * s.dx, None, square().zero), "another space"),
        (
            lambda s, k: rb.Problem(s.K * s.dx, None, parameters={"k": (k, 0, 1)}),
            "must be a Parameter",
        ),
        (lambda s, k: rb.Problem(fem.Constant(s.mesh, 1j) * s.K * s.dx, None), "real"),
        (lambda s, k: rb.Problem(s.K * s.dx, None, coercivity=lambda mu: 1), "stored"),
        (lambda s, k: rb.Parameter(k, 2, 1), "lower one first"),
        (lambda s, k: rb.Parameter(k, 0, 1, "log"), "positive"),
        (lambda s, k: rb.Parameter(1.0, 0, 1), "Constant"),
        (lambda s, k: rb.reduce(two_materials(s), tol=float("nan")), "tolerance"),
        (lambda s, k: rb.reduce(two_materials(s), max_size=-1), "basis size"),
        (lambda s, k: rb.reduce(two_materials(s), solver="magic"), "solver"),
        (lambda s, k: rb.reduce(two_materials(s, product=s.u.dx(0) * s.v * s.dx)), "not symmetric"),
        (lambda s, k: rb.reduce(rb.Problem(s.u**2 * s.v * s.dx, s.v * s.dx)), "not linear"),
        (
            lambda s, k: rb.reduce(
                rb.Problem(s.K * s.dx, None, s.zero, outputs={"p": rb.PointValue((2, 0))})
            ),
            "outside the mesh",
        ),
    ],
)
def test_bad_input_is_explained(call, words):
    s = square(2)
    with pytest.raises(rb.InputError, match=words):
        call(s, s.c())


def test_a_complex_petsc_is_refused(monkeypatch):
    monkeypatch.setattr(PETSc, "ScalarType", np.complex128)
    with pytest.raises(rb.InputError, match="complex"):
        two_materials()
