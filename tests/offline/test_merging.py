"""Terms that are linearly dependent, against plain solves of the forms as written."""

import itertools
from fractions import Fraction

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh

import thermalblock_rb as rb
from thermalblock_rb.fem.compat import cell_nodes
from thermalblock_rb.online.parameters.enclosure import Cells
from thermalblock_rb.online.parameters.expression import evaluate, parse
from thermalblock_rb.online.parameters.identities import linear_relations
from thermalblock_rb.online.parameters.operations import OPERATIONS
from thermalblock_rb.online.parameters.ranges import ParameterSpace, Range

from exponential import Exponential
from launch import pytest_on_two_ranks
from truth import assert_bounds_hold

WORLD = MPI.COMM_WORLD
BOX = ParameterSpace([Range("p", 0.5, 1.5), Range("q", 0.5, 1.5)])


def relations(*texts):
    thetas = [parse(text, BOX.names) for text in texts]
    return thetas, linear_relations(thetas, list(range(len(thetas))), len(thetas), BOX)


@pytest.mark.parametrize(
    ("texts", "right"),
    [
        (["p", "q", "0.1 * p - 3 * q"], {2: {0: 0.1, 1: -3.0}}),
        (["1", "1 / p", "(1 + p / 3) / p"], {2: {0: 1 / 3, 1: 1.0}}),
        (["1", "p", "abs(p - 2)", "abs(p - 1)"], {2: {0: 2.0, 1: -1.0}}),
        (["1 / (1 + p / 3)", "1 / (1 + 0.3333333333333334 * p)"], {1: {0: 1.0}}),
        (["1", "p", "p + exp(-(1000 * (p - 0.7))^2)"], {}),
        (["1", "p", "p + 1e-20 * q"], {}),
    ],
)
def test_relations_are_a_matter_of_algebra(texts, right):
    assert relations(*texts)[1] == right


def test_random_combinations_are_found():
    random, parts = np.random.default_rng(0), ["p", "q / p", "sqrt(q)", "1 / (p + q)"]
    sums = [" + ".join(f"{random.normal()} * {part}" for part in parts) for _ in range(7)]
    thetas, found = relations(*sums)
    values = [evaluate(theta, {"p": 0.8, "q": 1.3}) for theta in thetas]
    assert list(found) == [4, 5, 6]
    for j, c in found.items():
        assert values[j] == pytest.approx(sum(x * values[k] for k, x in c.items()), rel=1e-11)


def thirds(weights, held=300.0, capacities=None):
    """`weights(p, q)` lists pairs of a conductivity and the thirds of a square that have it."""
    domain = mesh.create_unit_square(WORLD, 6, 6)
    V, x = fem.functionspace(domain, ("Lagrange", 1)), ufl.SpatialCoordinate(domain)
    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    cells = np.arange(len(cell_nodes(domain)), dtype=np.int32)
    labels = (3 * mesh.compute_midpoints(domain, 2, cells)[:, 1]).astype(np.int32)
    dx = ufl.dx(domain, subdomain_data=mesh.meshtags(domain, 2, cells, labels))
    p, q = fem.Constant(domain, 1.0), fem.Constant(domain, 1.0)
    return rb.Problem(
        sum(k * ufl.dot(ufl.grad(u), ufl.grad(v)) * dx(own) for k, own in weights(p, q)),
        x[1] * v * dx,
        fem.dirichletbc(held, fem.locate_dofs_geometrical(V, lambda x: x[0] < 1e-9), V),
        {"p": rb.Parameter(p, 0.1, 1.9), "q": rb.Parameter(q, 0.1, 10, "log")},
        {"mean": v * dx},
        m=capacities and sum(c * u * v * dx(own) for c, own in capacities(p, q)),
    )


@pytest.mark.quick_cases(2)
@pytest.mark.parametrize(
    ("weights", "count"),
    [
        (lambda p, q: [(p, 0), (q, 1), (0.3 * p + q, 2)], 2),
        (lambda p, q: [(1, 0), (p, 1), (2 - p, 2), (q, 0)], 3),
        (lambda p, q: [(p, 0), (q, (1, 2)), (0.7 * p * q, (0, 1, 2)), (ufl.sqrt(q), 0)], 2),
        (lambda p, q: [(1e6 + p, (0, 1, 2)), (-1e6 + q, (0, 1, 2))], 2),
        (lambda p, q: [(p, 0), (q, 1), (p + ufl.exp(-1e8 * (q - 3) ** 2), 2)], 3),
    ],
    ids=["sum", "difference", "matrices", "cancelling", "peak"],
)
def test_dependent_terms_merge_and_the_bounds_hold_at_round_off(weights, count):
    problem = thirds(weights)
    model = rb.reduce(problem, tol=1e-14, max_size=42, training=rb.Sobol(64), validation=0)
    assert model.info()["operator_terms"] == count
    assert model.history[-1] < 1e-4
    assert_bounds_hold(problem, model, samples=6)
    assert rb.verify(model, samples=2).ok


@pytest.mark.parametrize("kind", ["far face", "dip", "dip by a root", "pole"])
def test_what_happens_between_samples_counts(kind):
    rod = mesh.create_unit_interval(WORLD, 8)
    V, w = (fem.functionspace(rod, (family, 1)) for family in ("Lagrange", "DG"))
    u, v, w = ufl.TrialFunction(V), ufl.TestFunction(V), fem.Function(w)
    p, f, w.x.array[:] = fem.Constant(rod, 0.0), fem.Constant(rod, np.ones(6)), 0.3
    K, top, x = u.dx(0) * v.dx(0), (1 - 1e-7) / 0.3, ufl.SpatialCoordinate(rod)[0]
    if kind == "pole":
        centres, at = (1 / 3, 0.3333333333333334), 1 / 3 + 1e-9
        sides = ufl.conditional(x < 0.5, K, 0), ufl.conditional(x < 0.5, 0, K)
        a = K + sum(1e-18 / (1e-18 + (p - c) ** 2) * s for c, s in zip(centres, sides, strict=True))
        right = sum(3 / (1 + 1e-18 / (1e-18 + (at - c) ** 2)) for c in centres)
    else:
        distance = abs(p - 1.3) if kind == "dip" else ufl.sqrt((p - 1.3) * (p - 1.3))
        loss, at = (ufl.conditional(distance < 1e-3, top, 0), 1.3) if "dip" in kind else (p, top)
        a, right = K - loss * w * K, float(6 / (1 - Fraction(top) * Fraction(0.3)))
    held = fem.dirichletbc(0.0, fem.locate_dofs_geometrical(V, lambda x: x[0] < 1e-9), V)
    ranges = {"p": rb.Parameter(p, 0, top), "f": rb.Parameter(f, 1, 2)}
    problem = rb.Problem(a * ufl.dx, sum(f) * v * ufl.ds, held, ranges, {"s": v * ufl.ds})
    result = rb.reduce(problem, tol=1e-6).solve({"p": at, "f": np.ones(6)})
    assert abs(result.outputs["s"] - right) <= result.output_bounds["s"]


@pytest.mark.parametrize("name", OPERATIONS)
def test_cells_enclose_every_operation(name):
    x, y = ("*", 0.9, ("sin", ("*", 9.0, "p"))), ("-", "q", 1.01)
    first = ("<", x, y) if name == "where" else "p" if name in ("pow", "sqrt", "log") else x
    theta = (name, first, y, x)[: 1 + OPERATIONS[name].arity]
    cells = Cells(BOX, [theta, x, y])
    (least, most), (low, _, high) = cells.sizes([theta]), cells.points
    points = low + (high - low) * np.random.default_rng(0).random((20, *low.shape))
    sizes = abs(evaluate(theta, {"p": points[..., 0], "q": points[..., 1]}))
    assert np.all((sizes >= least.T) & (sizes <= most.T))


def test_min_theta_is_not_given_up_for_a_shorter_sum():
    def weights(p, q):  # four corners of a cone in three dimensions
        return [(p, 0), (2 - p, 1), (q, 2), (11 - q, (0, 1))]

    model = rb.reduce(thirds(weights, 0.0), tol=1e-4)
    assert model.info()["coercivity"].startswith("min-theta")


@pytest.mark.skipif(WORLD.size > 1, reason="the truth is dense")
def test_a_capacity_merges_too():
    problem = thirds(lambda p, q: [(p, (0, 1, 2))], 1.0, lambda p, q: [(p, 0), (q, 1), (p + q, 2)])
    model = rb.reduce(problem, times=(0.01, 10), training=rb.Grid(2), validation=0)
    assert len(model.transient.capacities) == 2
    Exponential(problem).assert_bounds_hold([model], [0, 0.1, 1.0], {"p": 0.3, "q": 7.0})


def hole_by_hand(cells):
    """Eight triangles around the hole, each with the affine map that moves its corners."""
    square = mesh.create_unit_square(MPI.COMM_SELF, cells, cells)
    x, triangles = square.geometry.x[:, :2], cell_nodes(square)
    # Each side's trapezium is the image of a square, whose diagonal cuts it into two regions.
    outer = np.array([[-2, -2], [2, -2], [2, 2], [-2, 2], [-2, -2]], dtype=float)
    regions, nodes = [], []
    for a, b in itertools.pairwise(outer):
        s, t = x.T[:, :, None]
        lower, upper = a + s * (b - a) - t * b / 2, a + s * (b - a) / 2 - t * a / 2
        nodes.append(np.where(s >= t, lower, upper))
        regions += [(a, b, b / 2), (a, b / 2, a / 2)]
    nodes, numbers = np.unique(np.vstack(nodes).round(12) + 0.0, axis=0, return_inverse=True)
    joined = numbers.ravel()[np.vstack([triangles + k * len(x) for k in range(4)])]
    labels = np.ravel([2 * k + (np.diff(x[triangles].mean(axis=1))[:, 0] > 0) for k in range(4)])
    own, element = (
        slice(None if WORLD.rank == 0 else 0),
        square.ufl_domain().ufl_coordinate_element(),
    )
    domain = mesh.create_mesh(WORLD, joined[own], x=nodes[own], e=ufl.Mesh(element))
    marks = labels[domain.topology.original_cell_index].astype(np.int32)
    tags = mesh.meshtags(domain, 2, np.arange(len(marks), dtype=np.int32), marks)
    dx, V = ufl.dx(domain, subdomain_data=tags), fem.functionspace(domain, ("Lagrange", 1))
    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    w, h, film = (fem.Constant(domain, 1.0) for _ in range(3))
    is_outer = ufl.max_value(*map(abs, ufl.SpatialCoordinate(domain))) > 1.5
    a = film * ufl.conditional(is_outer, u * v, 0) * ufl.ds
    for k, corners in enumerate(regions):
        moved = [ufl.as_vector([x * w, y * h] if abs(x) < 2 else [x, y]) for x, y in corners]
        edges = ufl.as_matrix([list(end - moved[0]) for end in moved[1:]]).T
        F = edges * ufl.as_matrix(np.linalg.inv(np.subtract(corners[1:], corners[0]).T).tolist())
        G = ufl.inv(F).T
        a += ufl.dot(G * ufl.grad(u), G * ufl.grad(v)) * ufl.det(F) * dx(k)
    L = ufl.conditional(is_outer, 0, v) * ufl.ds
    ranges = {"w": (w, 0.5, 1.5), "h": (h, 0.5, 1.5), "film": (film, 0.01, 1.0, "log")}
    return rb.Problem(a, L, None, {n: rb.Parameter(*r) for n, r in ranges.items()}, {"edge": L})


@pytest.mark.slow
def test_a_hole_that_is_pulled_back_by_hand():
    problem = hole_by_hand(2)
    model = rb.reduce(problem, tol=1e-3, training=rb.Sobol(64), validation=0)
    assert len(problem.split(problem.a, "a")) > 2 * model.info()["operator_terms"]
    assert assert_bounds_hold(problem, model, samples=4) > 0.1


@pytest.mark.skipif(WORLD.size > 1, reason="starts its own ranks")
def test_on_two_ranks():
    pytest_on_two_ranks(__file__, "sum or matrices or by_hand")
