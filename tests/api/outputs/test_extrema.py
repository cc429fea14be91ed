"""Maxima and minima of steady models, against plain solves and dense inverses."""

from mpi4py import MPI

import basix.ufl
import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh

import thermalblock_rb as rb

from launch import pytest_on_two_ranks
from problems import square
from truth import Plain, constants_at


def heated(s, **options):
    """Two sources of either sign, a cooled rim, and a fixed temperature on the left."""
    k, h, p, q, t = (s.c() for _ in range(5))
    x, y = s.x[0], s.x[1]
    a = k * s.K * s.dx(1) + s.K * s.dx(2) + h * s.u * s.v * ufl.ds
    L = p * ufl.sin(5 * y + x) * s.v * s.dx(1) + q * x * y * s.v * s.dx(2)
    parameters = {
        "k": rb.Parameter(k, 0.05, 20, "log"),
        "h": rb.Parameter(h, 0.1, 10, "log"),
        "p": rb.Parameter(p, -50, 50),
        "q": rb.Parameter(q, -50, 100),
        "t": rb.Parameter(t, 0, 3),
    }
    outputs = {
        "top": rb.Maximum(ufl.dx),
        "mean": s.v * s.dx,
        "right": rb.Maximum(s.dx(2)),
        "left": rb.Minimum(s.dx(1)),
        "rim": rb.Minimum(ufl.ds),
    }
    return rb.Problem(a, L, [fem.dirichletbc(t, s.left, s.V)], parameters, outputs, **options)


def groups_by_position(x):
    on_rim = (np.isclose(x, 0) | np.isclose(x, 1)).any(axis=1)
    return {
        "top": (1, x[:, 0] > -1),
        "right": (1, x[:, 0] > 0.499),
        "left": (-1, x[:, 0] < 0.501),
        "rim": (-1, on_rim),
    }


def gathered(space, rows):
    return np.concatenate(space.mesh.comm.allgather(rows[: space.dofmap.index_map.size_local]))


@pytest.fixture(scope="module", params=[1, 2])
def built(request):
    problem = heated(square(8 // request.param, ("Lagrange", request.param)))
    return problem, rb.reduce(problem, tol=1e-9, training=rb.Sobol(200))


def test_the_bounds_hold_at_every_size_and_the_place_is_right(built):
    problem, model = built
    plain = Plain(problem)
    x = gathered(problem.space, problem.space.tabulate_dof_coordinates()[:, :2])
    models = [model.truncate(size) for size in (0, 1, 2, 4, 8, 16, model.size)]
    closest = 0.0
    for point in problem.parameters.random(15, 3):
        plain.solve(point)
        u = gathered(problem.space, plain.u.x.array)
        results = [own.solve(problem.parameters.named(point)) for own in models]
        for name, (sign, group) in groups_by_position(x).items():
            right = sign * (sign * u[group]).max()
            for result in results:
                error = abs(result.outputs[name] - right)
                assert error <= result.output_bounds[name]
                closest = max(closest, error / result.output_bounds[name])
            assert results[-1].output_bounds[name] < 1e-6
            (node,) = np.flatnonzero(np.isclose(x, results[-1].locations[name]).all(axis=1))
            assert group[node]
            assert u[node] == pytest.approx(right, abs=1e-6)
    assert closest > 0.05


def test_batches_grids_and_load_cases_agree_with_single_queries(built):
    _, model = built
    values = {"k": [[0.3], [4.0]], "h": 2.0, "p": np.linspace(-50, 50, 300), "q": 7.0, "t": 1.0}
    batch = model.solve(values)
    assert batch.locations["top"].shape == (2, 300, 2)
    one = model.solve({**values, "k": 4.0, "p": 50.0})
    for name in one.locations:
        assert batch.outputs[name][1, -1] == pytest.approx(one.outputs[name], abs=1e-10)
        assert batch.output_bounds[name][1, -1] == pytest.approx(one.output_bounds[name], rel=0.2)
    assert batch.locations["right"][1, -1].tolist() == one.locations["right"].tolist()
    assert model.solve({**values, "p": []}).locations["top"].shape == (2, 0, 2)


def test_gradients_are_those_of_the_extreme_node(built):
    _, model = built
    point = {"k": 0.3, "h": 2.0, "p": 31.0, "q": 17.0, "t": 1.0}
    gradients = model.gradients(point)
    for key, value in point.items():
        sides = model.solve({**point, key: [value - 1e-6, value + 1e-6]}).outputs
        for name in ("top", "right", "left"):
            slope = np.diff(sides[name])[0] / 2e-6
            assert gradients[name][key] == pytest.approx(slope, rel=1e-5, abs=1e-7)


def test_a_saved_model_is_verified_and_another_group_is_noticed(built, tmp_path):
    problem, model = built
    path = problem.comm.bcast(tmp_path / "m.npz")
    model.save(path)
    loaded = rb.load(path)
    point = {"k": 0.3, "h": 2.0, "p": 31.0, "q": 17.0, "t": 1.0}
    assert loaded.solve(point).outputs == pytest.approx(model.solve(point).outputs)
    assert rb.verify(loaded, problem, samples=3).ok
    for other in (rb.Minimum(ufl.dx), rb.Maximum(ufl.ds)):
        outputs = {**problem.outputs, "top": other}
        changed = rb.Problem(problem.a, problem.L, problem.bcs, problem.declared, outputs)
        with pytest.raises(rb.InputError, match="the nodes of a maximum or a minimum"):
            rb.verify(loaded, changed, samples=1)


def test_output_tol_is_met_on_other_points(built):
    problem, fine = built
    model = rb.reduce(problem, output_tol={"top": 0.01, "left": 0.1})
    assert model.tolerance_met
    assert model.size < fine.size
    points = problem.parameters.named_columns(problem.parameters.random(500, 5))
    bounds = model.solve(points).output_bounds
    assert 0.001 < bounds["top"].max() <= 0.01


def test_on_two_ranks():
    pytest_on_two_ranks(__file__, "hold_at_every_size or verified or mixed")


def dense_reaches(problem):
    with constants_at(problem, problem.reference):
        matrix = fem.assemble_matrix(fem.form(problem.a)).to_dense()
    free = np.ones(len(matrix), dtype=bool)
    free[problem.bcs[0].dof_indices()[0]] = False
    squares = np.zeros(len(matrix))
    squares[free] = np.diag(np.linalg.inv(matrix[np.ix_(free, free)]))
    x = problem.space.tabulate_dof_coordinates()[:, : problem.space.mesh.geometry.dim]
    return {name: squares[group].max() ** 0.5 for name, (_, group) in groups_by_position(x).items()}


def reaches(problem, **options):
    model = rb.reduce(problem, max_size=1, training=rb.Sobol(4), **options)
    return {output.name: output.reach for output in model.reduced.extrema}


@pytest.mark.parametrize("cells", [(1, 1), (6, 30), (8, 8, 8)])
def test_the_factor_of_the_bound_is_that_of_the_dense_inverse(cells):
    create = mesh.create_unit_square if len(cells) == 2 else mesh.create_unit_cube
    problem = heated(square(domain=create(MPI.COMM_SELF, 2 * cells[0], *cells[1:])))
    found = reaches(problem)
    for name, right in dense_reaches(problem).items():
        assert found[name] == pytest.approx(1.01 * right, rel=1e-9)


@pytest.mark.parametrize("solver", ["direct", "iterative"])
def test_a_problem_too_large_for_one_rank_gets_a_wider_factor(solver, monkeypatch):
    monkeypatch.setattr("thermalblock_rb.offline.solvers.whole._MOST_BYTES", 0)
    problem = heated(square(8, comm=MPI.COMM_SELF))
    found = reaches(problem, solver=solver)
    for name, right in dense_reaches(problem).items():
        assert 1.02 * right < found[name] < 20 * right


def test_a_component_of_a_mixed_space_in_other_units():
    """-u'' = 1 and -1e-9 w'' = -c, with both zero at the ends of the square."""
    domain = mesh.create_unit_square(MPI.COMM_WORLD, 4, 2)
    parts = [basix.ufl.element("Lagrange", "triangle", 2)] * 2
    s = square(domain=domain, element=basix.ufl.mixed_element(parts))
    c = s.c()
    a = sum(
        k * ufl.inner(ufl.grad(s.u[i]), ufl.grad(s.v[i])) * ufl.dx for i, k in enumerate((1, 1e-9))
    )
    ends = s.dofs(lambda x: np.isclose(x[0] * (1 - x[0]), 0))
    outputs = {"u": rb.Maximum(ufl.dx, 0), "w": rb.Minimum(s.dx((1, 2)), 1, length_unit=0.001)}
    bcs = [fem.dirichletbc(fem.Function(s.V), ends)]
    problem = rb.Problem(
        a, (s.v[0] - c * s.v[1]) * ufl.dx, bcs, {"c": rb.Parameter(c, 1, 3)}, outputs
    )
    model = rb.reduce(problem, tol=1e-10)
    right = {"u": 0.125, "w": -0.25e9}
    assert problem.solve({"c": 2.0}).outputs == pytest.approx(right)
    for size in range(model.size + 1):
        result = model.truncate(size).solve({"c": 2.0})
        for name, value in right.items():
            assert abs(result.outputs[name] - value) <= result.output_bounds[name]
    assert result.outputs == pytest.approx(right)
    assert result.locations["w"][0] == pytest.approx(500)


@pytest.mark.parametrize(
    ("element", "output", "message"),
    [
        (("Lagrange", 1), lambda s: rb.Maximum(s.v * s.dx), "takes one measure"),
        (("Lagrange", 1), lambda s: rb.Maximum(s.dx(1) + s.dx(2)), "takes one measure"),
        (("Lagrange", 1), lambda s: rb.Maximum(s.dx((1, 7))), r"dx\(7\) in .* selects nothing"),
        (("Lagrange", 1), lambda s: rb.Minimum(ufl.ds(3)), "no subdomain_data"),
        (("Lagrange", 1), lambda s: rb.Minimum(square(2).dx), "another mesh"),
        (("Lagrange", 1), lambda s: rb.Minimum(s.dx, length_unit=0), "positive number"),
        (("Lagrange", 1, (2,)), lambda s: rb.Maximum(s.dx), "give a component from 0 to 1"),
        (("N1curl", 1), lambda s: rb.Maximum(s.dx, 0), "use Lagrange elements"),
        (("DG", 1), lambda s: rb.Maximum(ufl.ds), "take it over cells"),
    ],
)
def test_what_has_no_nodal_values_is_refused(element, output, message):
    s = square(2, element)
    with pytest.raises(rb.InputError, match=message):
        rb.Problem(ufl.inner(s.u, s.v) * s.dx, None, outputs={"top": output(s)})
