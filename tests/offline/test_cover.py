"""A positive coercivity bound in the whole box, against dense eigenvalues on moved meshes."""

import itertools
import signal
import warnings

from mpi4py import MPI

import basix.ufl
import numpy as np
import pytest
import scipy.linalg
import ufl
from dolfinx import fem, mesh

import thermalblock_rb as rb
from thermalblock_rb.offline.coercivity import training
from thermalblock_rb.offline.coercivity.linearisation import Linearisation
from thermalblock_rb.offline.runtime.signals import Interruption
from thermalblock_rb.online.parameters.expression import evaluate, parse

from truth import constants_at

SELF = MPI.COMM_SELF
FEW = {"training": rb.Sobol(16), "validation": 0}


def built(problem, **options):
    """A build that warns of a box without a proof fails."""
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*refused")
        return rb.reduce(problem, **options)


def points_of(problem, count):
    """Random points, as many on the box's edges and faces, and its corners."""
    size = len(problem.parameters.names)
    random = np.random.default_rng(5)
    rim = np.clip(random.uniform(-1, 2, (count, size)), 0, 1)
    corners = list(itertools.product((0, 1), repeat=size))
    unit = np.vstack([corners, random.random((count, size)), rim])
    return problem.parameters.from_unit(unit)


def least_eigenvalues(problem, form, move, points):
    """Of the form on the mesh that `move(x, *point)` gives, against that at the reference."""
    geometry = problem.space.mesh.geometry
    given = geometry.x[:, : geometry.dim].copy()
    free = np.ones(len(fem.Function(problem.space).x.array), dtype=bool)
    for bc in problem.bcs:
        free[bc.dof_indices()[0]] = False
    compiled = fem.form(form)

    def matrix(point):
        geometry.x[:, : geometry.dim] = move(given, *point)
        with constants_at(problem, point):
            dense = fem.assemble_matrix(compiled).to_dense()
        geometry.x[:, : geometry.dim] = given
        return dense[np.ix_(free, free)]

    product = matrix(problem.reference)
    return np.array(
        [scipy.linalg.eigvalsh(matrix(p), product, subset_by_index=(0, 0))[0] for p in points]
    )


def sharpness(problem, model, move, points):
    bounds = model.estimates(problem.parameters.named(points)).coercivity
    ratios = bounds / least_eigenvalues(problem, problem.a, move, points)
    assert np.all((ratios > 0) & (ratios <= 1))
    return ratios


def clamped(V):
    dofs = fem.locate_dofs_geometrical(V, lambda x: x[0] < 1e-12)
    return fem.dirichletbc(np.zeros(V.value_shape), dofs, V)


def elastic(u, v):
    strains = ufl.inner(ufl.sym(ufl.grad(u)), ufl.sym(ufl.grad(v)))
    return (strains + 0.75 * ufl.div(u) * ufl.div(v)) * ufl.dx


def beam():
    domain = mesh.create_rectangle(SELF, [[0, 0], [1, 0.05]], (20, 2))
    V = fem.functionspace(domain, ("Lagrange", 2, (2,)))
    u, v, x = ufl.TrialFunction(V), ufl.TestFunction(V), ufl.SpatialCoordinate(domain)
    length, depth = fem.Constant(domain, 1.0), fem.Constant(domain, 1.0)
    problem = rb.Problem(
        elastic(u, v),
        v[1] * ufl.dx,
        clamped(V),
        {"length": rb.Parameter(length, 0.5, 2), "depth": rb.Parameter(depth, 0.5, 2)},
        {"sag": v[1] * ufl.dx},
        displacement=[(length - 1) * x[0], (depth - 1) * x[1]],
    )
    return problem, lambda x, length, depth: x * [length, depth]


def sheared_hole(refinements):
    """The corners of the hole move by hat functions on eight triangles."""
    inner = np.array([[-1.0, -1], [1, -1], [1, 1], [-1, 1]])
    nodes = np.vstack([inner, 2 * inner])
    pairs = [(k, (k + 1) % 4) for k in range(4)]
    triangles = np.array([t for k, n in pairs for t in ([k, k + 4, n + 4], [k, n + 4, n])])
    element = basix.ufl.element("Lagrange", "triangle", 1, shape=(2,))
    domain = mesh.create_mesh(SELF, triangles, x=nodes, e=ufl.Mesh(element))
    for _ in range(refinements):
        domain.topology.create_entities(1)
        domain = mesh.refine(domain)[0]

    def hats(x):
        values = np.zeros((len(x), 2))
        for triangle in triangles:
            weights = np.c_[x[:, :2], np.ones(len(x))] @ np.linalg.inv(
                np.c_[nodes[triangle], [1] * 3]
            )
            inside = weights.min(axis=1) > -1e-9
            values[inside] = weights[inside] @ np.vstack([inner, 0 * inner])[triangle]
        return values.round(9)

    V = fem.functionspace(domain, ("Lagrange", 1))
    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    along, across = fem.Function(V), fem.Function(V)
    along.x.array[:], across.x.array[:] = hats(V.tabulate_dof_coordinates()).T
    width, height, h = (fem.Constant(domain, 1.0) for _ in range(3))
    domain.topology.create_connectivity(1, 2)
    facets = mesh.exterior_facet_indices(domain.topology)
    is_outer = abs(mesh.compute_midpoints(domain, 1, facets)).max(axis=1) > 1.5
    tags = mesh.meshtags(domain, 1, facets, 1 + is_outer.astype(np.int32))
    ds = ufl.Measure("ds", domain, subdomain_data=tags)
    problem = rb.Problem(
        ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx + h * u * v * ds(2),
        v * ds(1),
        parameters={
            "width": rb.Parameter(width, 0.5, 1.5),
            "height": rb.Parameter(height, 0.5, 1.5),
            "h": rb.Parameter(h, 0.01, 1.0, scale="log"),
        },
        displacement=[(width - 1) * along, (height - 1) * across],
    )
    shifts = hats(domain.geometry.x)
    return problem, lambda x, width, height, h: x + shifts * [width - 1, height - 1]


def random_shape(seed, dimension, *, is_elastic):
    """Two random shears and stretches: one of the whole body, and one of its right half."""
    random = np.random.default_rng(seed)
    create = mesh.create_unit_square if dimension == 2 else mesh.create_unit_cube
    domain = create(SELF, *[6 if dimension == 2 else 2] * dimension)
    V = fem.functionspace(domain, ("Lagrange", 1, (dimension,) if is_elastic else ()))
    u, v, x = ufl.TrialFunction(V), ufl.TestFunction(V), ufl.SpatialCoordinate(domain)
    s, t, h = fem.Constant(domain, 0.0), fem.Constant(domain, 0.0), fem.Constant(domain, 1.0)
    whole = random.uniform(-0.4, 0.4, (dimension, dimension)).round(2)
    half = random.uniform(-0.5, 0.5, dimension).round(2)
    parameters = {"s": rb.Parameter(s, -0.5, 1), "t": rb.Parameter(t, -0.5, 1)}
    if is_elastic:
        a, load, bcs = elastic(u, v), v[1] * ufl.dx, [clamped(V)]
    else:
        root = random.normal(size=(dimension, dimension))
        K = ufl.as_matrix((root @ root.T + 0.2 * np.eye(dimension)).tolist())
        a = ufl.inner(K * ufl.grad(u), ufl.grad(v)) * ufl.dx + h * u * v * ufl.ds
        load, bcs = v * ufl.dx, []
        parameters["h"] = rb.Parameter(h, 0.01, 1, scale="log")
    shift = s * ufl.as_matrix(whole.tolist()) * x
    shift += t * ufl.max_value(x[0] - 0.5, 0) * ufl.as_vector(half.tolist())
    problem = rb.Problem(a, load, bcs, parameters, displacement=shift)
    return (
        problem,
        lambda x, s, t, *_: x + s * x @ whole.T + t * np.maximum(x[:, :1] - 0.5, 0) * half,
    )


@pytest.mark.parametrize(
    "text",
    [
        "abs(x * y) / y / y + x / (x * y)",
        "abs(x - 1) * abs(-y) / (x - 1) + (x - y) * (x + y)",
        "sqrt(x^2 + y^2) - (x - 1)^3 + x^-1.5 + x^y",
        *(
            f"{f}(x * y / 5)"
            for f in [
                "exp",
                "log",
                "sin",
                "cos",
                "tan",
                "sinh",
                "cosh",
                "tanh",
                "asin",
                "acos",
                "atan",
            ]
        ),
        "erf(x) + min(x, y) * atan2(x, y)",
    ],
)
def test_a_linearisation_encloses_its_function(text):
    random = np.random.default_rng(0)
    expression = parse(text, ["x", "y"])
    centres = random.uniform(0.7, 1.7, (300, 2))
    radii = 0.4 * 10 ** random.uniform(-4, 0, centres.shape)
    linear = Linearisation(["x", "y"], centres - radii, centres + radii)(expression)
    known = np.isfinite(linear.remainder)
    assert known.mean() > 0.8
    for t in np.clip(random.uniform(-1.5, 1.5, (50, 2)), -1, 1):
        values = evaluate(expression, dict(zip("xy", (centres + t * radii).T, strict=True)))
        assert np.all((abs(values - linear.centre - t @ linear.slopes) <= linear.remainder)[known])


def test_a_remainder_shrinks_with_the_square_of_the_cell():
    radii = np.array([[1e-2, 1e-2], [1e-3, 1e-3]])
    expression = parse("sqrt(x^2 + y^2) / abs(x * y)", ["x", "y"])
    wide, narrow = Linearisation(["x", "y"], 1 - radii, 1 + radii)(expression).remainder
    assert wide / narrow == pytest.approx(100, rel=0.1)


def test_a_sheared_hole_is_answered_everywhere():
    problem, move = sheared_hole(2)
    model = built(problem, tol=1e-1, **FEW)
    sharpness(problem, model, move, np.vstack([[1, 1.5, 0.01], points_of(problem, 300)]))


@pytest.mark.slow
def test_a_slender_beam_is_answered_everywhere(tmp_path):
    problem, move = beam()
    built(problem, tol=1e-3).save(tmp_path / "beam.npz")
    model = rb.load(tmp_path / "beam.npz")
    assert model.stop_reason == "tolerance"
    assert np.median(sharpness(problem, model, move, points_of(problem, 100))) > 0.3
    results = model.solve(problem.parameters.named(points_of(problem, 5000)))
    assert np.all(results.error_bound > 0)


@pytest.mark.slow
def test_a_slender_beam_meets_a_fine_tolerance_in_a_norm_of_all_its_shapes(tmp_path):
    problem, move = beam()
    first = built(problem, tol=1e-4, save_to=tmp_path / "beam.npz")
    built(problem, tol=1e-4, max_size=first.size, save_to=tmp_path / "beam.npz", resume=True)
    model = rb.load(tmp_path / "beam.npz")
    assert model.stop_reason == "tolerance"
    assert model.info()["norm"].endswith("plus the mean energy at the corners of the ranges")
    assert rb.verify(model, problem, samples=4).ok

    geometry = problem.space.mesh.geometry
    given = geometry.x[:, :2].copy()
    a, load = fem.form(problem.a), fem.form(problem.L)
    free = np.ones(len(fem.Function(problem.space).x.array), dtype=bool)
    free[problem.bcs[0].dof_indices()[0]] = False

    def assembled(point):
        geometry.x[:, :2] = move(given, *point)
        parts = fem.assemble_matrix(a).to_dense()[np.ix_(free, free)], fem.assemble_vector(load)
        geometry.x[:, :2] = given
        return parts[0], parts[1].array[free]

    corners = points_of(problem, 0)
    product = assembled(problem.reference)[0] + np.mean([assembled(p)[0] for p in corners], axis=0)
    for point, size in itertools.product(points_of(problem, 3), [3, model.size]):
        smaller = model.truncate(size)
        result = smaller.solve(problem.parameters.named(point))
        exact = np.linalg.solve(*assembled(point))
        error = exact - smaller.reconstruct(result, problem.space).x.array[free]
        assert (error @ product @ error) ** 0.5 <= result.error_bound
        if size == model.size:
            assert result.norm == pytest.approx((exact @ product @ exact) ** 0.5, rel=1e-4)
            assert result.error_bound <= 1.5e-4 * result.norm


@pytest.mark.slow
@pytest.mark.parametrize(
    ("seed", "dimension", "is_elastic"), [(0, 2, False), (0, 2, True), (1, 3, False)]
)
def test_random_shapes(seed, dimension, is_elastic):
    problem, move = random_shape(seed, dimension, is_elastic=is_elastic)
    model = built(problem, tol=1e-1, **FEW)
    sharpness(problem, model, move, points_of(problem, 300))


@pytest.mark.slow
def test_an_interpolated_bulge_in_time():
    domain = mesh.create_unit_square(SELF, 9, 9)
    V, s = fem.functionspace(domain, ("Lagrange", 1)), fem.Constant(domain, 0.0)
    u, v, x = ufl.TrialFunction(V), ufl.TestFunction(V), ufl.SpatialCoordinate(domain)
    a, m = ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx, u * v * ufl.dx
    shift = [0, s * x[1] * ufl.sin(3 * x[0])]
    parameters = {"s": rb.Parameter(s, -0.5, 0.8)}
    problem = rb.Problem(a, v * ufl.dx, clamped(V), parameters, m=m, displacement=shift)
    model = built(problem, tol=1e-2, times=(0.1, 1), **FEW)

    def move(x, s):
        return x + [0, s] * x * np.sin(3 * x[:, :1])

    points = points_of(problem, 100)
    sharpness(problem, model, move, points)
    dynamics = model.transient
    capacities = dynamics.spectra.capacity(model.theta(points)[:, dynamics.capacities])
    ratios = capacities / least_eigenvalues(problem, m, move, points)
    assert np.all((ratios > 0) & (ratios <= 1))


def test_a_gap_between_the_training_points_is_named():
    domain = mesh.create_unit_square(SELF, 4, 4)
    V, s = fem.functionspace(domain, ("Lagrange", 1)), fem.Constant(domain, 0.0)
    u, v, x = ufl.TrialFunction(V), ufl.TestFunction(V), ufl.SpatialCoordinate(domain)
    dip = 1 - 2 * ufl.exp(-((1e5 * (s - 0.3)) ** 2))
    a = dip * ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx
    parameters = {"s": rb.Parameter(s, -0.5, 1)}
    problem = rb.Problem(a, v * ufl.dx, clamped(V), parameters, displacement=[s * x[1], 0])
    with pytest.warns(UserWarning, match=r"may be refused.*not coercive at s=0\.(3|2999)"):
        model = rb.reduce(problem, tol=1e-2, **FEW)
    assert model.solve({"s": 0.5}).error_bound > 0
    with pytest.raises(rb.NotCoerciveError):
        model.solve({"s": 0.3})


def test_a_signal_before_there_is_a_bound_is_named(monkeypatch):
    monkeypatch.setattr(training, "_MAX_ANCHORS", 2)
    with Interruption(SELF):
        signal.raise_signal(signal.SIGUSR1)
        with pytest.raises(rb.Error, match="a signal stopped the build before"):
            rb.reduce(beam()[0], tol=0.1, **FEW)


@pytest.mark.filterwarnings("ignore:no positive lower bound")
def test_anchors_that_run_out_are_named(monkeypatch):
    monkeypatch.setattr(training, "_MAX_ANCHORS", 2)
    monkeypatch.setattr(training, "_MAX_WITH_OUTER", 6)
    with (
        pytest.warns(UserWarning, match="anchors have run out"),
        pytest.raises(rb.NotCoerciveError),
    ):
        rb.reduce(beam()[0], tol=0.1, **FEW)
