"""Reduced enclosures beside those of plain mixed solves on the same mesh."""

import pickle

import basix.ufl
import numpy as np
import pytest
import ufl
from dolfinx import fem
from scipy.sparse.linalg import spsolve

import thermalblock_rb as rb

from samples.cases import load

CASE = """
mesh.box = { blocks = [2, 1], cells = [8, 4], size = [2, 1] }
parameters.k = { range = [0.01, 100], scale = "log" }
parameters.across = { range = [0.1, 10], scale = "log" }
parameters.h = { range = [0.1, 100], scale = "log" }
materials.block_0_0 = { conductivity = ["k", "across"], source = 1 }
materials.block_1_0.conductivity = 1
boundaries.boundary.convection = { coefficient = "h", ambient = 0 }
outputs.hot.mean = "block_0_0"
"""


@pytest.fixture(scope="module")
def problem(tmp_path_factory):
    return load(tmp_path_factory.mktemp("widths"), CASE)


@pytest.fixture(scope="module")
def model(problem):
    return rb.reduce(problem, enclose=True)


def plain_enclosure(mesh, k, across, h):
    """The mean is the load's own work, which the two energies enclose."""
    k, across, h = (fem.Constant(mesh, float(value)) for value in (k, across, h))
    is_hot = ufl.SpatialCoordinate(mesh)[0] < 1
    source = ufl.conditional(is_hot, 1.0, 0.0)
    tensor = ufl.diag(ufl.as_vector([ufl.conditional(is_hot, own, 1.0) for own in (k, across)]))

    def work(a, load):
        vector = fem.assemble_vector(fem.form(load)).array
        return vector @ spsolve(fem.assemble_matrix(fem.form(a)).to_scipy().tocsc(), vector)

    space = fem.functionspace(mesh, ("Lagrange", 1))
    u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
    a = ufl.dot(tensor * ufl.grad(u), ufl.grad(v)) * ufl.dx + h * u * v * ufl.ds
    elements = [basix.ufl.element(name, "triangle", p) for name, p in (("RT", 1), ("DG", 0))]
    mixed = fem.functionspace(mesh, basix.ufl.mixed_element(elements))
    (p, t), (q, s) = ufl.TrialFunctions(mixed), ufl.TestFunctions(mixed)
    n = ufl.FacetNormal(mesh)
    b = (ufl.dot(ufl.inv(tensor) * p, q) + t * ufl.div(q) + s * ufl.div(p)) * ufl.dx
    b += ufl.dot(p, n) * ufl.dot(q, n) / h * ufl.ds
    return work(a, source * v * ufl.dx), -work(b, source * s * ufl.dx)


def test_they_contain_the_full_ones_and_are_hardly_wider(problem, model):
    box = model.parameters
    ends = box.from_unit(np.indices([2, 2, 2]).reshape(3, -1).T.astype(float))
    for point in np.vstack([ends, box.random(20, 5)]):
        values = box.named_point(point)
        low, high = plain_enclosure(problem.space.mesh, **values)
        reduced = model.solve(values).enclosures["hot"]
        assert reduced[0] <= low < high <= reduced[1]
        assert reduced[1] - reduced[0] <= 1.2 * (high - low)


def test_a_grid_has_the_enclosures_of_its_points(model):
    k, h = np.array([[0.1], [10.0]]), np.array([0.2, 1.0, 50.0])
    lows, highs = model.solve({"k": k, "across": 1.0, "h": h}).enclosures["hot"]
    assert lows.shape == highs.shape == (2, 3)
    one = model.solve({"k": 10.0, "across": 1.0, "h": 0.2}).enclosures["hot"]
    assert (lows[1, 0], highs[1, 0]) == pytest.approx(one, rel=1e-10)
    assert model.solve({"k": [], "across": 1.0, "h": 1.0}).enclosures["hot"][0].shape == (0,)


def test_they_survive_saving_sending_and_truncating(model, tmp_path):
    values = {"k": 3.0, "across": 0.2, "h": 7.0}
    model.save(tmp_path / "m.npz")
    for twin in (rb.load(tmp_path / "m.npz"), pickle.loads(pickle.dumps(model)), model.truncate(1)):
        assert twin.solve(values).enclosures == model.solve(values).enclosures


def test_multigrid_gives_the_same(problem, model):
    values = {"k": 30.0, "across": 0.2, "h": 0.3}
    iterative = rb.reduce(problem, enclose=True, solver="iterative")
    expected = model.solve(values).enclosures["hot"]
    assert iterative.solve(values).enclosures["hot"] == pytest.approx(expected, rel=1e-4)


@pytest.mark.quick_cases(1)
@pytest.mark.parametrize("power", [1e-170, 1e-300, 1e100])
def test_loads_whose_squares_leave_the_doubles(tmp_path, power):
    text = CASE.replace("source = 1", 'source = "p"') + "parameters.p = [0, 1e100]"
    model = rb.reduce(load(tmp_path, text), tol=1e-2, enclose=True)
    values = {"k": 1.0, "across": 1.0, "h": 1.0}
    low, high = model.solve(values | {"p": 1.0}).enclosures["hot"]
    point = model.parameters.points(values | {"p": power})
    in_numpy = np.ravel(model.reduced.enclosed.ends(point[None])["hot"])
    for ends in (model.solve(values | {"p": power}).enclosures["hot"], in_numpy):
        assert ends[0] <= low * power * (1 + 1e-9)
        assert ends[1] >= high * power * (1 - 1e-9)


def test_a_model_without_them_has_none(problem):
    model = rb.reduce(problem, tol=1e-2)
    assert model.enclosed_names == []
    assert model.solve(model.provenance.reference).enclosures == {}
    assert model.info()["format_version"] < 6
