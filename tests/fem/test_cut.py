"""Spaces that jump across facets. These tests also run on several ranks."""

import itertools
from pathlib import Path

from mpi4py import MPI

import basix
import basix.ufl
import numpy as np
import pytest
import ufl
from dolfinx import fem
from dolfinx import mesh as meshes
from scipy import sparse
from scipy.sparse.linalg import spsolve

import thermalblock_rb as rb
from thermalblock_rb.api.page_field import page_field
from thermalblock_rb.fem.compat import cell_nodes
from thermalblock_rb.fem.forms.pointwise import pointwise_sign
from thermalblock_rb.fem.outputs.points import point_weights
from thermalblock_rb.fem.spaces.cut import cut_space, is_cut, joined_rim
from thermalblock_rb.fem.spaces.facets import facets_between, inner_entities, inner_measure
from thermalblock_rb.fem.spaces.meshes import mesh_from_arrays
from thermalblock_rb.fem.storage.export import nodal_function, sample, write_series
from thermalblock_rb.fem.storage.fingerprint import differences, space_fingerprint
from thermalblock_rb.fem.storage.surface import visible_simplices
from thermalblock_rb.fem.ufl_nodes import lowered

from launch import ROOT, mpirun, pytest_on_two_ranks, succeeded

WORLD = MPI.COMM_WORLD
SHAPES = ["triangle", "quadrilateral", "tetrahedron", "hexahedron"]
alone = pytest.mark.skipif(WORLD.size > 1, reason="starts processes of its own")


def unit_box(shape, n, order=1, comm=WORLD):
    """With ghosts, and with its nodes in an order that does not depend on the ranks."""
    kind = meshes.CellType[shape]
    dim = 2 if shape in SHAPES[:2] else 3
    create = meshes.create_unit_square if dim == 2 else meshes.create_unit_cube
    whole = create(MPI.COMM_SELF, *[n] * dim, cell_type=kind)
    variant = basix.LagrangeVariant.equispaced
    element = basix.ufl.element("Lagrange", shape, order, variant, shape=(dim,))
    nodes = fem.functionspace(whole, element)
    rows = slice(None if comm.rank == 0 else 0)
    x = nodes.tabulate_dof_coordinates()[rows, :dim].round(12)
    return mesh_from_arrays(comm, nodes.dofmap.list[rows], x, element, partition=True, ghosted=True)


def cells_where(mesh, test):
    centres = mesh.geometry.x[cell_nodes(mesh)].mean(axis=1)
    return np.flatnonzero(test(centres.T)).astype(np.int32)


def between(mesh, first, second):
    return facets_between(mesh, cells_where(mesh, first), cells_where(mesh, second))


def left(x):
    return x[0] < 0.5


def right(x):
    return x[0] > 0.5


def halves(mesh, degree):
    return cut_space(mesh, degree, between(mesh, left, right))


def held(space, value, where):
    dim = space.mesh.topology.dim - 1
    facets = meshes.locate_entities_boundary(space.mesh, dim, where)
    return fem.dirichletbc(value, fem.locate_dofs_topological(space, dim, facets), space)


def layers(mesh, degree=1, *, stretched=False, transient=False):
    """A unit flux enters at x = 1, crosses a contact at x = 0.5, and leaves at x = 0."""
    space = halves(mesh, degree)
    u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
    dS = inner_measure(mesh, between(mesh, left, right), cells_where(mesh, right))
    dim = mesh.topology.dim - 1
    end = meshes.locate_entities_boundary(mesh, dim, lambda x: x[0] > 0.99)
    ds = ufl.Measure("ds", mesh, 1, subdomain_data=meshes.meshtags(mesh, dim, end, 1))
    r, k, width = (fem.Constant(mesh, 1.0) for _ in range(3))
    parameters = {"r": rb.Parameter(r, 0.01, 10), "k": rb.Parameter(k, 1, 4)}
    options = {"m": u * v * ufl.dx, "initial": 0.0} if transient else {}
    if stretched:
        parameters["width"] = rb.Parameter(width, 0.5, 3)
        options["displacement"] = ufl.as_vector([0, (width - 1) * ufl.SpatialCoordinate(mesh)[1]])
    return rb.Problem(
        k * ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx + ufl.jump(u) * ufl.jump(v) / r * dS,
        v * ds,
        [held(space, 0.0, lambda x: x[0] < 0.01)],
        parameters,
        {"through": ufl.jump(v) / r * dS},
        **options,
    )


def assert_is_layered(field, r, k):
    space = field.function_space
    x = space.tabulate_dof_coordinates()[space.dofmap.list, 0]
    exact = x / k + r * (x.mean(axis=1, keepdims=True) > 0.5)
    assert np.allclose(field.x.array[space.dofmap.list], exact, rtol=0, atol=1e-8)


@pytest.fixture(scope="module")
def square():
    return unit_box("triangle", 4)


@pytest.fixture
def folder(tmp_path):
    return Path(WORLD.bcast(str(tmp_path)))


@pytest.mark.parametrize(
    ("shape", "degree", "order"), list(itertools.product(SHAPES, (1, 2, 3), (1, 2)))
)
def test_each_side_has_its_own_nodes_also_in_the_field_that_is_written(shape, degree, order):
    mesh = unit_box(shape, 2, order)
    space = halves(mesh, degree)
    assert is_cut(space) and is_cut(space.clone())
    assert not is_cut(fem.functionspace(mesh, ("Lagrange", degree)))
    assert joined_rim(space, between(mesh, left, right)) is None
    field = fem.Function(space)
    field.interpolate(lambda x: x[0])
    field.interpolate(lambda x: x[0] + 3, cells_where(mesh, right))
    field.x.scatter_forward()
    for own, function in [(degree, field), (order, sample(field, nodal_function(space, order)))]:
        along = 2 * own + 1
        count = function.function_space.dofmap.index_map.size_global
        assert count == (along + 1) * along ** (mesh.topology.dim - 1)
        assert_is_layered(function, 3, 1)
    places, simplices = visible_simplices(mesh).distinct(space)
    (values,) = places.values([field])
    x = places.positions(mesh)[simplices, 0]
    is_right = places.positions(mesh)[simplices, 0].max(axis=1, keepdims=True) > 0.5
    assert np.allclose(values[simplices, 0], x + 3 * is_right)


@pytest.mark.parametrize(
    ("shape", "degree", "order"),
    [
        ("triangle", 1, 1),
        *(
            pytest.param(*case, marks=pytest.mark.slow)
            for case in [("quadrilateral", 2, 2), ("tetrahedron", 2, 1), ("hexahedron", 1, 1)]
        ),
    ],
)
def test_two_layers_have_the_closed_form(shape, degree, order):
    solution = layers(unit_box(shape, 2, order), degree).solve({"r": 0.7, "k": 2})
    assert_is_layered(solution.field, 0.7, 2)
    assert solution.outputs["through"] == pytest.approx(1, abs=1e-10)


def doubled_truth(mesh, copy_of, is_contact, r):
    """[cell, corner]: -div grad T = 1 + x y with T = 0 at y = 0, by SciPy on doubled nodes.

    `copy_of(node, centre)` tells the copies of a node apart, and `is_contact` takes two centres.
    """
    corners = mesh.geometry.x[cell_nodes(mesh), :2]
    centres = corners.mean(axis=1)
    numbers = {}
    cells = [
        [numbers.setdefault((*x, copy_of(x, centre)), len(numbers)) for x in own]
        for own, centre in zip(corners, centres, strict=True)
    ]
    matrix = sparse.lil_array((len(numbers), len(numbers)))
    load = np.zeros(len(numbers))
    edges = {}
    for cell, own, centre in zip(cells, corners, centres, strict=True):
        affine = np.column_stack([np.ones(3), own])
        area = abs(np.linalg.det(affine)) / 2
        slopes = np.linalg.inv(affine)[1:]
        matrix[np.ix_(cell, cell)] += area * slopes.T @ slopes
        load[cell] += area / 3 * (1 + centre.prod())
        for pair in itertools.combinations(zip(map(tuple, own), cell, strict=True), 2):
            ends, nodes = zip(*sorted(pair), strict=True)
            edges.setdefault(ends, []).append((nodes, centre))
    for ends, sides in edges.items():
        if len(sides) == 2 and is_contact(sides[0][1], sides[1][1]):
            jump = np.eye(len(numbers))[list(sides[0][0])] - np.eye(len(numbers))[list(sides[1][0])]
            mass = np.linalg.norm(np.subtract(*ends)) / 6 * np.array([[2, 1], [1, 2]])
            matrix += sparse.lil_array(jump.T @ mass @ jump / r)
    free = np.flatnonzero([y > 0 for _, y, _ in numbers])
    values = np.zeros(len(numbers))
    values[free] = spsolve(matrix.tocsr()[free][:, free], load[free])
    return dict(zip(map(tuple, centres.round(9)), values[cells], strict=True)), len(numbers)


def quadrant(x):
    return 1 * (x[0] > 0.5) + 2 * (x[1] > 0.5)


# The pairs of quadrants in contact, the copies of the middle node, and the rim if there is one.
CUTS = {
    "ends inside": ([(0, 1)], [0, 0, 0, 0], (0.5, 0.5)),
    "bends": ([(0, 1), (0, 2)], [0, 1, 1, 1], None),
    "meets another": ([(0, 1), (0, 2), (1, 3)], [0, 1, 2, 2], None),
    "crosses another": ([(0, 1), (0, 2), (1, 3), (2, 3)], [0, 1, 2, 3], None),
}


@pytest.mark.parametrize("name", CUTS)
def test_a_cut_that_meets_a_held_side_solves_as_doubled_nodes_do(square, name):
    pairs, middle_copies, rim = CUTS[name]

    def copy_of(node, centre):
        own = quadrant(centre)
        if tuple(node) == (0.5, 0.5):
            return middle_copies[own]
        around = {quadrant(node + step) for step in itertools.product((-0.01, 0.01), repeat=2)}
        return own if tuple(sorted(around)) in pairs else 0

    def is_contact(one, other):
        return tuple(sorted(map(quadrant, (one, other)))) in pairs

    serial = unit_box("triangle", 4, comm=MPI.COMM_SELF)
    truth, count = doubled_truth(serial, copy_of, is_contact, 2.0)

    cells = [cells_where(square, lambda x, k=k: quadrant(x) == k) for k in range(4)]
    facets = [facets_between(square, cells[one], cells[other]) for one, other in pairs]
    space = cut_space(square, 1, np.concatenate(facets))
    assert space.dofmap.index_map.size_global == count
    assert joined_rim(space, np.concatenate(facets)) == rim
    rows = [
        inner_entities(square, f, cells[one]) for f, (one, _) in zip(facets, pairs, strict=True)
    ]
    dS = ufl.Measure("dS", square, 0, subdomain_data=[(0, np.concatenate(rows))])
    u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
    source = fem.Function(fem.functionspace(square, ("DG", 0)))
    source.interpolate(lambda x: 1 + x[0] * x[1])
    r = fem.Constant(square, 1.0)
    problem = rb.Problem(
        ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx + ufl.jump(u) * ufl.jump(v) / r * dS,
        source * v * ufl.dx,
        [held(space, 0.0, lambda x: x[1] < 0.01)],
        {"r": rb.Parameter(r, 1, 3)},
    )
    found = problem.solve({"r": 2.0}).field.x.array[space.dofmap.list]
    centres = square.geometry.x[cell_nodes(square), :2].mean(axis=1).round(9)
    assert np.allclose(found, [truth[tuple(x)] for x in centres], rtol=0, atol=1e-12)


@pytest.mark.parametrize("seed", range(3))
def test_random_parts_have_the_nodes_that_their_pieces_have_apart(seed):
    """A node has a dof for each set of its cells of one part that are joined through facets."""
    mesh = unit_box("tetrahedron", 3)
    waves = np.random.default_rng(seed).normal(size=3) * 40

    def is_in(x):
        return np.sin(waves @ x) > 0

    space = cut_space(mesh, 1, between(mesh, is_in, lambda x: ~is_in(x)))
    whole = unit_box("tetrahedron", 3, comm=MPI.COMM_SELF)
    cells = cell_nodes(whole)
    parts = is_in(whole.geometry.x[cells].mean(axis=1).T)
    count = 0
    for node in range(len(whole.geometry.x)):
        around = np.flatnonzero((cells == node).any(axis=1))
        shared = (cells[around, None, :, None] == cells[around, None]).sum(axis=(2, 3))
        is_joined = (shared == 3) & (parts[around, None] == parts[around])
        count += sparse.csgraph.connected_components(is_joined)[0]
    assert space.dofmap.index_map.size_global == count


def test_a_measure_refuses_facets_without_one_cell_on_each_side(square):
    with pytest.raises(rb.InputError, match="exactly one of its two cells"):
        inner_measure(square, between(square, left, right), cells_where(square, lambda x: x[1] > 0))
    with pytest.raises(rb.InputError, match="list no outer facet"):
        inner_measure(square, meshes.exterior_facet_indices(square.topology), np.arange(1))


def test_another_cut_with_as_many_dofs_is_another_space(square):
    other = cut_space(square, 1, between(square, lambda x: x[1] < 0.5, lambda x: x[1] > 0.5))
    changed = differences(space_fingerprint(halves(square, 1)), space_fingerprint(other))
    assert changed == ["the faces across which the field jumps"]
    serial = halves(unit_box("triangle", 4, comm=MPI.COMM_SELF), 1)
    assert not differences(space_fingerprint(serial), space_fingerprint(halves(square, 1)))


def test_a_stretched_model_verifies_and_is_read_back_on_other_ranks(square, folder):
    problem = layers(square, stretched=True)
    model = rb.reduce(problem, tol=1e-9, validation=0)
    assert rb.verify(model, problem, samples=3).ok
    values = {"r": 0.3, "k": 2.5, "width": 2.0}
    result = model.solve(values)
    assert abs(result.outputs["through"] - 2.0) <= result.output_bounds["through"] < 1e-7
    model.save(folder / "m.npz")
    assert_is_layered(rb.load(folder / "m.npz").reconstruct(result), 0.3, 2.5)
    serial = halves(unit_box("triangle", 4, comm=MPI.COMM_SELF), 1)
    assert_is_layered(rb.load(folder / "m.npz").reconstruct(result, serial), 0.3, 2.5)
    basis = rb.load(folder / "m.npz").read_basis(MPI.COMM_SELF)
    assert_is_layered(
        basis.function(model.reduced.steady.coefficients(np.r_[0.3, 2.5, 2])), 0.3, 2.5
    )
    with pytest.raises(rb.ModelFileError, match="the number of dofs"):
        rb.load(folder / "m.npz").reconstruct(result, fem.functionspace(square, ("Lagrange", 1)))


def test_a_build_resumes_on_other_ranks_and_its_page_has_the_jump(square, folder):
    path = folder / "m.npz"
    if WORLD.rank == 0:
        serial = unit_box("triangle", 4, comm=MPI.COMM_SELF)
        rb.reduce(layers(serial), max_size=1, save_to=path, validation=0)
    WORLD.barrier()
    model = rb.reduce(layers(square), tol=1e-9, save_to=path, resume=True, validation=0)
    assert_is_layered(model.reconstruct(model.solve({"r": 0.3, "k": 2.5})), 0.3, 2.5)
    field = page_field(model.reduced, model.basis_on)
    if WORLD.rank == 0:
        values = model.reduced.steady.coefficients(np.r_[0.3, 2.5]) @ field.values[:, :, 0]
        x = field.positions[field.simplices, 0]
        exact = x / 2.5 + 0.3 * (x.mean(axis=1, keepdims=True) > 0.5)
        assert np.allclose(values[field.simplices], exact)


def test_only_a_point_on_the_cut_has_two_values(square):
    space = halves(square, 1)
    points = [(0.5, 0.3), (0.5, 0.5), (0.25, 0.5), (0.4, 0.5), (0.5 + 1e-9, 0.3)]
    found = [point_weights(space, point, None, "it").is_ambiguous for point in points]
    assert found == [True, True, False, False, False]


def test_the_sign_of_a_term_on_inner_facets_is_seen_only_if_it_has_one(square):
    space = halves(square, 1)
    u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
    dS = ufl.dS(degree=2)
    jumps = ufl.jump(u) * ufl.jump(v)
    signs = [
        (jumps, 1),
        (-3 * jumps - (u * v)("-"), -1),
        (ufl.avg(u) * ufl.avg(v), 1),
        (u("+") * v("-"), 0),
        (ufl.jump(u) * ufl.avg(v), 0),
        (jumps - 1e-3 * (u * v)("+"), 0),
        (jumps + ufl.avg(u.dx(0)) * ufl.jump(v), 0),
    ]
    for integrand, sign in signs:
        assert pointwise_sign(lowered(integrand * dS), space) == sign, integrand


def test_interpolated_data_keep_their_jump(square):
    space = halves(square, 1)
    side = fem.Function(space)
    side.interpolate(lambda x: 1 + 0 * x[0], cells_where(square, right))
    side.x.scatter_forward()
    p = fem.Constant(square, 1.0)
    given = fem.Function(space)
    u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
    problem = rb.Problem(
        u * v * ufl.dx,
        given * v * ufl.dx,
        parameters={"p": rb.Parameter(p, 1, 2)},
        derived={given: ufl.SpatialCoordinate(square)[0] + p**side - 1},
    )
    model = rb.reduce(problem, tol=1e-9, validation=0)
    assert_is_layered(model.reconstruct(model.solve({"p": 1.7})), 0.7, 1)


@pytest.mark.slow
def test_a_transient_model_verifies(square):
    problem = layers(square, transient=True)
    model = rb.reduce(problem, tol=1e-4, times=(0.01, 10), validation=0)
    assert rb.verify(model, problem, samples=2).ok


def test_a_displacement_refuses_gradients_on_inner_facets(square):
    space = halves(square, 1)
    u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
    s = fem.Constant(square, 1.0)
    a = u * v * ufl.dx + ufl.jump(u.dx(0)) * ufl.jump(v.dx(0)) * ufl.dS
    with pytest.raises(rb.InputError, match="dS terms of a can hold values and the position"):
        rb.Problem(
            a,
            v * ufl.dx,
            parameters={"s": rb.Parameter(s, 1, 2)},
            displacement=s * ufl.SpatialCoordinate(square),
        ).solve({"s": 1.5})


@alone
def test_vtk_finds_the_jump_in_every_frame(tmp_path):
    pytest.importorskip("vtkmodules")
    cases = {"flat": ("triangle", 2, 1), "solid": ("hexahedron", 1, 2)}
    for name, (shape, degree, order) in cases.items():
        mesh = unit_box(shape, 2, order)
        field = fem.Function(halves(mesh, degree))

        def frame(index, field=field, mesh=mesh):
            field.interpolate(lambda x: x[0])
            field.interpolate(lambda x: x[0] + 1 + index, cells_where(mesh, right))
            return field

        write_series(field.function_space, [0.0, 1.0], frame, tmp_path / f"{name}.xdmf")
    files = [tmp_path / f"{name}.xdmf" for name in cases]
    succeeded(mpirun(None, ROOT / "tests/cli/vtk_reader.py", 2, tmp_path / "read.npz", *files))
    read = np.load(tmp_path / "read.npz")
    for name, index in itertools.product(cases, range(2)):
        cells = read[f"{name}/cells"]
        x = read[f"{name}/points"][cells, 0]
        exact = x + (1 + index) * (x.mean(axis=1, keepdims=True) > 0.5)
        assert np.allclose(read[f"{name}/values"][index][cells], exact)


@alone
def test_the_same_on_two_ranks():
    pytest_on_two_ranks(__file__, "not two_layers and not transient")
