"""Shape parameters, against plain DOLFINx solves on meshes whose nodes NumPy has moved."""

from mpi4py import MPI

import basix.ufl
import hole
import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh

import thermalblock_rb as rb

from launch import pytest_on_two_ranks
from truth import Plain, assert_output

WORLD = MPI.COMM_WORLD


def box(cell_type=mesh.CellType.triangle, degree=1, shape=()):
    if cell_type == mesh.CellType.interval:
        domain = mesh.create_unit_interval(WORLD, 8)
    elif cell_type in (mesh.CellType.triangle, mesh.CellType.quadrilateral):
        domain = mesh.create_unit_square(WORLD, 4, 4, cell_type)
    else:
        domain = mesh.create_unit_cube(WORLD, 2, 2, 2, cell_type)
    V = fem.functionspace(domain, ("Lagrange", degree, shape))
    x, s = ufl.SpatialCoordinate(domain), fem.Constant(domain, 0.0)
    return V, ufl.TrialFunction(V), ufl.TestFunction(V), x, s


def left_end(V, value):
    dofs = fem.locate_dofs_geometrical(V, lambda x: np.isclose(x[0], 0))
    return fem.dirichletbc(value, dofs, *([] if isinstance(value, fem.Function) else [V]))


def laplace(u, v):
    return ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx


def assert_holds_on_moved_meshes(problem, model, move, samples=4, within=1e-14):
    """`move(x, *point)` gives the moved nodes."""
    plain, x = Plain(problem), problem.space.mesh.geometry.x
    dimension, given = problem.space.mesh.geometry.dim, x.copy()
    for point in problem.parameters.random(samples, 3):
        x[:, :dimension] = move(given[:, :dimension], *point)
        outputs, moved = plain.solve(point), x.copy()
        x[:] = given
        for smaller in (model.truncate(model.size // 2), model):
            result = smaller.solve(problem.parameters.named(point))
            field = smaller.reconstruct(result)
            assert field.function_space.mesh.geometry.x == pytest.approx(moved, abs=within)
            x[:, :dimension] = move(given[:, :dimension], *problem.reference)
            error = plain.norm(plain.u.x.array - field.x.array)
            x[:] = given
            assert error <= result.error_bound
            for name, value in outputs.items():
                assert abs(value - result.outputs[name]) <= result.output_bounds[name], name
    return result


@pytest.fixture(scope="module")
def holed():
    problem = hole.make_problem(WORLD, 3)
    return problem, rb.reduce(problem, tol=1e-4, training=rb.Sobol(128), validation=64)


def resized(x, width, height, h):
    axes = zip(x.T, (width, height), strict=True)
    return np.transpose([np.interp(own, [-2, -1, 1, 2], [-2, -w, w, 2]) for own, w in axes])


def test_the_square_with_a_hole(holed):
    problem, model = holed
    result = assert_holds_on_moved_meshes(problem, model, resized)
    assert model.stop_reason == "tolerance"
    assert result.error_bound <= 2e-4 * result.norm
    assert model.info()["operator_terms"] <= 12


def test_verify_moves_the_mesh_and_puts_it_back(holed):
    problem, model = holed
    given = problem.space.mesh.geometry.x.copy()
    assert rb.verify(model, samples=3).ok
    assert np.array_equal(problem.space.mesh.geometry.x, given)


def test_the_files_hold_the_shape(holed, tmp_path):
    problem, model = holed
    path, point = WORLD.bcast(tmp_path / "hole.npz"), {"width": 1.4, "height": 0.6, "h": 0.1}
    model.save(path)
    loaded = rb.load(path)
    for space in (None, problem.space):
        moved = loaded.reconstruct(loaded.solve(point), space).function_space.mesh
        area = WORLD.allreduce(fem.assemble_scalar(fem.form(1 * ufl.dx(moved))))
        assert area == pytest.approx(16 - 4 * 1.4 * 0.6, rel=1e-13)


def test_gradients_see_the_shape(holed):
    _, model = holed
    point = {"width": 1.2, "height": 0.7, "h": 0.1}
    ends = model.solve(point | {"width": np.array([1.2 - 1e-5, 1.2 + 1e-5])}).outputs["edge"]
    slope = model.gradients(point)["edge"]["width"]
    assert slope == pytest.approx(np.diff(ends)[0] / 2e-5, rel=1e-6)


@pytest.mark.quick_cases(2)
@pytest.mark.parametrize("cell_type", ["interval", "triangle", "quadrilateral", "tetrahedron"])
def test_gradients_normals_and_coordinates_mean_the_moved_body(cell_type):
    V, u, v, x, s = box(mesh.CellType[cell_type], degree=2)
    n, direction = ufl.FacetNormal(V.mesh), np.array([1.0, 0.7, -0.4])[: len(x)]
    kink = ufl.max_value(x[0] - 0.5, 0)
    flux, bend = ufl.dot(ufl.grad(v), n) * x[0] * ufl.ds, ufl.div(ufl.grad(v)) * ufl.dx
    problem = rb.Problem(
        laplace(u, v) + u * v * ufl.ds,
        x[0] ** 2 * v * ufl.dx + n[0] * v * ufl.ds,
        parameters={"s": rb.Parameter(s, -0.5, 1.0)},
        outputs={"flux": flux, "bend": bend},
        displacement=[s * float(k) * kink for k in direction],
    )
    model = rb.reduce(problem, tol=1e-7)

    def move(x, s):
        return x + s * np.maximum(x[:, :1] - 0.5, 0) * direction

    result = assert_holds_on_moved_meshes(problem, model, move, samples=2)
    assert result.error_bound <= 2e-7 * result.norm


@pytest.mark.quick_cases(1)
@pytest.mark.parametrize("cell_type", ["triangle", "quadrilateral"])
def test_a_smooth_bulge_is_interpolated(cell_type):
    square = mesh.create_unit_square(WORLD, 9, 9, mesh.CellType[cell_type])
    V, s = fem.functionspace(square, ("Lagrange", 1)), fem.Constant(square, 0.0)
    u, v, x = ufl.TrialFunction(V), ufl.TestFunction(V), ufl.SpatialCoordinate(square)
    ds, k = ufl.ds(degree=2), fem.Constant(square, 1.0)
    problem = rb.Problem(
        k * laplace(u, v) + u * v * ds,
        x[1] * v * ufl.dx,
        parameters={"s": rb.Parameter(s, -0.2, 0.3), "k": rb.Parameter(k, 0.5, 2)},
        outputs={"lift": ufl.FacetNormal(square)[1] * v * ds},
        displacement=[0, s * x[1] * ufl.sin(3 * x[0])],
    )
    model = rb.reduce(problem, tol=1e-4, training=rb.Sobol(64), validation=64)
    assert model.stop_reason == "tolerance" and model.info()["interpolated"]
    assert_holds_on_moved_meshes(
        problem, model, lambda x, s, k: x + [0, s] * x * np.sin(3 * x[:, :1])
    )


@pytest.mark.parametrize("cells", [4, 20])
@pytest.mark.slow
def test_a_bump_that_travels(cells):
    square = mesh.create_unit_square(WORLD, cells, cells)
    V, s = fem.functionspace(square, ("Lagrange", 1)), fem.Constant(square, 0.0)
    u, v, x = ufl.TrialFunction(V), ufl.TestFunction(V), ufl.SpatialCoordinate(square)
    problem = rb.Problem(
        laplace(u, v),
        x[1] * v * ufl.dx,
        left_end(V, 0.0),
        {"s": rb.Parameter(s, 0.2, 0.8)},
        {"mean": v * ufl.dx},
        displacement=[0, 0.3 * x[1] * ufl.exp(-4 * (x[0] - s) ** 2)],
    )
    options = {"tol": 1e-4, "training": rb.Sobol(32), "validation": 32}
    model = rb.reduce(problem, allow_sampled=True, **options)
    assert model.stop_reason == "tolerance" and model.certified == (cells == 4)

    def move(x, s):
        return x + [0, 0.3] * x * np.exp(-4 * (x[:, :1] - s) ** 2)

    assert_holds_on_moved_meshes(problem, model, move, within=1e-9)


def test_one_folded_cell_among_many_that_are_stretched_far_more():
    square = mesh.create_unit_square(WORLD, 24, 24)
    V, s = fem.functionspace(square, ("Lagrange", 1)), fem.Constant(square, 0.0)
    u, v, x = ufl.TrialFunction(V), ufl.TestFunction(V), ufl.SpatialCoordinate(square)
    wide = ufl.max_value(x[0] - 0.5, 0) ** 2
    nudge = ufl.conditional(abs(x[0] - 0.25) + abs(x[1] - 0.5) < 0.01, 1.1 / 24, 0)
    shift = [nudge + 50 * wide, 9 * wide * ufl.sin(12 * x[0]) + 40 * wide * x[1]]
    with pytest.raises(rb.InputError, match=r"turns them over at s=1, .* around \(0\.2"):
        parameters = {"s": rb.Parameter(s, 0.0, 1.0)}
        moved = s * ufl.as_vector(shift)
        rb.reduce(rb.Problem(laplace(u, v), None, left_end(V, 1.0), parameters, displacement=moved))


@pytest.mark.slow
def test_a_stretch_with_coefficients_that_do_not_separate():
    V, u, v, x, s = box()
    near = ufl.conditional(x[1] < 0.5, ufl.exp(s * x[1]) * u * v, 0)
    problem = rb.Problem(
        ((1 + 0.6 * ufl.sin(2 * x[0])) * ufl.dot(ufl.grad(u), ufl.grad(v)) + near) * ufl.dx,
        v * ufl.dx,
        left_end(V, 1.0),
        {"s": rb.Parameter(s, 0.0, 1.0)},
        {"mean": v * ufl.dx},
        displacement=[s * x[0], 0],
    )
    model = rb.reduce(problem, tol=1e-5, training=rb.Sobol(32), validation=32)
    assert model.stop_reason == "tolerance"
    assert_holds_on_moved_meshes(problem, model, lambda x, s: x * [1 + s, 1])


def test_a_curved_edge_may_stretch():
    square = mesh.create_unit_square(WORLD, 120, 1)
    square.geometry.x[:, 1] *= 1 + square.geometry.x[:, 0] ** 2
    V, s = fem.functionspace(square, ("Lagrange", 1)), fem.Constant(square, 0.0)
    u, v, x = ufl.TrialFunction(V), ufl.TestFunction(V), ufl.SpatialCoordinate(square)
    problem = rb.Problem(
        laplace(u, v),
        v * ufl.ds,
        left_end(V, 0.0),
        {"s": rb.Parameter(s, 0.0, 0.5)},
        {"mean": v * ufl.dx},
        displacement=[s * x[0], 0],
    )
    model = rb.reduce(problem, tol=1e-5)
    assert model.stop_reason == "tolerance" and model.info()["interpolated"] == ["L"]
    assert_holds_on_moved_meshes(problem, model, lambda x, s: x * [1 + s, 1])


def test_a_turned_elastic_plate():
    V, u, v, x, s = box(shape=(2,))
    strain = ufl.inner(ufl.sym(ufl.grad(u)), ufl.sym(ufl.grad(v))) + ufl.div(u) * ufl.div(v)
    problem = rb.Problem(
        strain * ufl.dx,
        v[1] * ufl.dx,
        left_end(V, np.zeros(2)),
        {"s": rb.Parameter(s, 0.0, 0.3)},
        {"sag": v[1] * ufl.ds},
        displacement=[-s * x[1], s * x[0]],
    )
    model = rb.reduce(problem, tol=1e-7)
    assert_holds_on_moved_meshes(problem, model, lambda x, s: x + s * x[:, ::-1] * [-1, 1], 2)


def test_probes_move_with_the_material_and_derived_functions_see_the_moved_position():
    V, u, v, x, s = box()
    g = fem.Function(V)
    V.mesh.topology.create_connectivity(1, 2)
    edge = fem.locate_dofs_topological(V, 1, mesh.exterior_facet_indices(V.mesh.topology))
    problem = rb.Problem(
        laplace(u, v),
        None,
        fem.dirichletbc(g, edge),
        {"s": rb.Parameter(s, 0.0, 2.0)},
        {"s": rb.PointValue([0.4, 0.3])},
        derived={g: 3 * x[0] + x[1]},
        displacement=[s * x[0], 0],
    )
    model = rb.reduce(problem)
    assert_output(model, {"s": 1.5}, 3 * 0.4 * 2.5 + 0.3)
    assert rb.verify(model, samples=2).ok


def test_a_bar_of_any_length_cools_as_it_should():
    V, u, v, x, s = box(mesh.CellType.interval, degree=3)
    problem = rb.Problem(
        laplace(u, v),
        None,
        left_end(V, 0.0),
        {"s": rb.Parameter(s, 0.0, 1.0)},
        {"tip": rb.PointValue([1.0])},
        m=u * v * ufl.dx,
        initial=x[0],
        displacement=s * x[0],
    )
    model = rb.reduce(problem, tol=1e-6, times=(0.1, 10))
    run, length, odd = model.simulate([0, 0.5], {"s": 0.8}), 1.8, np.arange(1, 30, 2) * np.pi / 2
    exact = np.sum(2 * length / odd**2 * np.exp(-0.5 * (odd / length) ** 2))
    assert run.outputs["tip"][1] == pytest.approx(exact, abs=1e-5)
    x_max = model.reconstruct(run, times=[0.3])[0].function_space.mesh.geometry.x.max()
    assert WORLD.allreduce(x_max, MPI.MAX) == pytest.approx(length)
    assert rb.verify(model, samples=2).ok


@pytest.mark.parametrize(
    ("shift", "error", "words"),
    [
        (lambda s, x: -s * x[0], rb.InputError, r"turns them over at s=2, .* around \(0\.08"),
        (
            lambda s, x: (100 * (s - 0.7) ** 2 - 1.0001) * x[0],
            rb.InputError,
            r"turns them over at s=0\.(7|69)",
        ),
        (lambda s, x: ufl.ln(s) * x[0], rb.InputError, "not finite at s=0"),
        (lambda s, x: ufl.sin(2 * s * x[0]), rb.InputError, r"turns them over at s=(2|1\.)"),
        (
            lambda s, x: ufl.sin(s * ufl.CellVolume(ufl.domain.extract_unique_domain(x))),
            rb.NotAffineError,
            "only expressions of x",
        ),
        (lambda s, x: -s * x[0] * x[1], rb.InputError, r"turns them over at s=2, .*around"),
    ],
)
def test_displacements_that_are_refused(shift, error, words):
    _, u, v, x, s = box(
        mesh.CellType.quadrilateral if ".*around" in words else mesh.CellType.triangle
    )
    parameters = {"s": rb.Parameter(s, 0.0, 2.0)}
    with pytest.raises(error, match=words):
        rb.Problem(laplace(u, v), v * ufl.dx, None, parameters, displacement=[shift(s, x), 0])


def test_what_cannot_move_is_refused_by_name():
    V, u, v, x, s = box()
    parameters, d = {"s": rb.Parameter(s, 0.0, 2.0)}, [s * x[0], 0]
    with pytest.raises(rb.InputError, match="L cannot hold CellDiameter"):
        rb.Problem(
            laplace(u, v), ufl.CellDiameter(V.mesh) * v * ufl.dx, None, parameters, displacement=d
        )
    W = fem.functionspace(V.mesh, ("RT", 1))
    with pytest.raises(rb.InputError, match=r"a cannot hold elements of H\(div\)"):
        mass = ufl.inner(ufl.TrialFunction(W), ufl.TestFunction(W)) * ufl.dx
        rb.Problem(mass, None, None, parameters, displacement=d)
    steps = fem.Function(fem.functionspace(V.mesh, ("DG", 0)))
    steps.interpolate(lambda x: x[0])
    with pytest.raises(rb.InputError, match="jumps between cells"):
        rb.Problem(laplace(u, v), None, None, parameters, displacement=[s * steps, 0])


def test_a_function_in_the_displacement_may_change():
    V, u, v, _, s = box(mesh.CellType.interval)
    ramp = fem.Function(V)
    problem = rb.Problem(
        laplace(u, v),
        v * ufl.dx,
        left_end(V, 0.0),
        {"s": rb.Parameter(s, 0.0, 1.0)},
        {"tip": rb.PointValue([1.0])},
        displacement=s * ramp,
    )
    ramp.interpolate(lambda x: 2 * x[0])
    assert problem.solve({"s": 1.0}).outputs["tip"] == pytest.approx(3**2 / 2, rel=1e-13)


def test_the_sizes_of_cells_and_facets_move():
    V, u, v, x, s = box()
    outputs = {
        "cells": v / ufl.CellVolume(V.mesh) * ufl.dx,
        "s": v / ufl.FacetArea(V.mesh) * ufl.ds,
    }
    problem = rb.Problem(
        laplace(u, v),
        None,
        left_end(V, 1.0),
        {"s": rb.Parameter(s, 0.0, 1.0)},
        outputs,
        displacement=[s * x[0], 0],
    )
    assert problem.solve({"s": 0.7}).outputs == pytest.approx({"cells": 32, "s": 16}, rel=1e-13)


def test_an_anisotropic_plate_far_from_the_origin():
    V, u, v, x, s = box()
    held = fem.Function(V)
    held.interpolate(lambda x: x[1])
    ends = fem.locate_dofs_geometrical(V, lambda x: np.isclose(x[1] * (1 - x[1]), 0))
    nodes = V.mesh.geometry.x
    nodes[:, :2] += 0.05 * np.sin(7 * nodes[:, 1::-1] + nodes[:, :2]) + 1e4
    problem = rb.Problem(
        (u.dx(0) * v.dx(0) + 1e-5 * u.dx(1) * v.dx(1)) * ufl.dx,
        None,
        fem.dirichletbc(held, ends),
        {"s": rb.Parameter(s, 0.0, 1.0)},
        displacement=[0, s * (x[1] - 1e4)],
    )
    model = rb.reduce(problem, tol=1e-14)
    assert_holds_on_moved_meshes(problem, model, lambda x, s: x + [0, s] * (x - 1e4), within=4e-12)


def test_there_is_a_limit_on_live_shapes(holed):
    _, model = holed
    shapes = model.solve({"width": np.linspace(0.5, 1.5, 800), "height": 1.0, "h": 0.1})
    fields = model.reconstruct(shapes)
    with pytest.raises(rb.InputError, match="at most 1,500 fields"):
        model.reconstruct(shapes)
    del fields
    assert len(model.reconstruct(shapes)) == 800


def test_a_component_of_a_normal_that_all_but_vanishes():
    V, u, v, x, s = box()
    right = ufl.conditional(abs(ufl.FacetNormal(V.mesh)[0] - 1) < 0.1, v, 0)
    held, nodes = left_end(V, 1.0), V.mesh.geometry.x
    nodes[:, 0] += 2.0**-51 * nodes[:, 1]
    problem = rb.Problem(
        laplace(u, v),
        None,
        held,
        {"s": rb.Parameter(s, 0.0, 1.0)},
        {"s": ufl.FacetNormal(V.mesh)[1] * right * ufl.ds},
        displacement=[0, s * x[1]],
    )
    assert_output(rb.reduce(problem), {"s": 1.0}, -(2.0**-51), within=1e4)


def test_a_slight_shear_is_not_rounded_away():
    V, u, v, x, s = box()
    on_sides = ufl.conditional(x[1] * (1 - x[1]) > 0.01, v, 0)
    problem = rb.Problem(
        laplace(u, v),
        None,
        left_end(V, 1.0),
        {"s": rb.Parameter(s, 0.0, 1.0)},
        {"s": ufl.FacetNormal(V.mesh)[1] * on_sides * x[0] * ufl.ds},
        displacement=[s * (x[0] + 9e-11 * x[1]), 0],
    )
    # The two sides lean by 9e-11, and x differs between them by 2.
    assert problem.solve({"s": 1.0}).outputs["s"] == pytest.approx(-18e-11, rel=1e-4)


@pytest.mark.skipif(WORLD.size > 1, reason="makes its mesh on one rank")
def test_a_quarter_point_cell_moves_too():
    nodes = np.array([[0, 0], [1, 0], [0, 1], [0.5, 0.5], [0, 0.25], [0.25, 0]])
    geometry = ufl.Mesh(basix.ufl.element("Lagrange", "triangle", 2, shape=(2,)))
    domain = mesh.create_mesh(WORLD, np.arange(6)[None], x=nodes, e=geometry)
    V, s = fem.functionspace(domain, ("Lagrange", 2)), fem.Constant(domain, 0.0)
    u, v, x = ufl.TrialFunction(V), ufl.TestFunction(V), ufl.SpatialCoordinate(domain)
    problem = rb.Problem(
        u * v * ufl.dx,
        v * ufl.dx,
        parameters={"s": rb.Parameter(s, 0.0, 1.0)},
        outputs={"area": v * ufl.dx},
        displacement=[s * x[0], 0],
    )
    assert problem.solve({"s": 0.5}).outputs["area"] == pytest.approx(0.75, rel=1e-12)


@pytest.mark.skipif(WORLD.size > 1, reason="starts its own ranks")
def test_on_two_ranks():
    pytest_on_two_ranks(__file__, "not (tetrahedron or quadrilateral or interval)")
