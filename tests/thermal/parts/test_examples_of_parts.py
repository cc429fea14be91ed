"""The examples of real parts, against closed forms, a standard's values and plain DOLFINx."""

import math

from mpi4py import MPI

import basix.ufl
import numpy as np
import pytest
import scipy.sparse as sparse
import ufl
from dolfinx import fem, mesh
from scipy.sparse.linalg import splu
from scipy.spatial import KDTree

import thermalblock_rb as rb
from thermalblock_rb.fem.compat import cell_nodes

from launch import ROOT, cli, succeeded


def built(name):
    model = rb.reduce(rb.load_case(ROOT / "examples" / name / "case.toml", MPI.COMM_SELF))
    assert model.tolerance_met
    return model


def test_two_layers_with_a_contact():
    r = np.geomspace(1e-6, 1e-2, 9)
    result = built("contact").solve({"r": r})
    flux = 80 / (0.01 / 50 + r + 0.01 / 200)
    right = {
        "through": 0.01 * flux,
        "warm_side": 100 - flux * 0.01 / 50,
        "cold_side": 20 + flux * 0.01 / 200,
        "jump": flux * r,
    }
    for name, values in right.items():
        assert np.all(abs(result.outputs[name] - values) <= result.output_bounds[name])
        assert np.all(result.output_bounds[name] < 1e-8 * values)


@pytest.mark.slow
def test_an_insulated_pipe():
    d = np.array([10.0, 40.0, 80.0])
    result = built("pipe").solve({"d": d, "t_water": 120.0, "h": 10.0})
    outer = (30 + d) / 1000
    film = 1 / (10 * outer)
    series = 1 / (1000 * 0.025) + math.log(30 / 25) / 50 + np.log(outer / 0.03) / 0.04 + film
    assert result.outputs["per_metre"] == pytest.approx(2 * math.pi * 100 / series, rel=1e-6)
    assert result.outputs["to_touch"] == pytest.approx(20 + 100 * film / series, abs=1e-4)
    assert result.outputs["wool"] == pytest.approx(10 * math.pi * (outer**2 - 0.03**2), rel=1e-12)
    assert result.locations["to_touch"][:, 0] == pytest.approx(70)


@pytest.mark.slow
def test_iso_10211_case_4():
    result = built("thermal_bridge").solve({"k_bar": 50.0, "k": 0.1})
    assert result.outputs["flow"] == pytest.approx(0.540, abs=0.0005)
    assert result.outputs["highest"] == pytest.approx(0.805, abs=0.001)
    assert result.locations["highest"] == pytest.approx([0, 0, 0])


class Part:
    """Some of the module's cells as a mesh of their own, in plain DOLFINx."""

    def __init__(self, points, cells):
        used, numbers = np.unique(cells, return_inverse=True)
        shape = ufl.Mesh(basix.ufl.element("Lagrange", "tetrahedron", 1, shape=(3,)))
        self.mesh = mesh.create_mesh(
            MPI.COMM_SELF, cells=numbers.reshape(cells.shape), e=shape, x=points[used]
        )
        self.space = fem.functionspace(self.mesh, ("Lagrange", 2))
        self.nodes = 1000 * self.space.tabulate_dof_coordinates()
        self.u = ufl.TrialFunction(self.space)
        self.v = ufl.TestFunction(self.space)

    def by_cell(self, function):
        values = fem.Function(fem.functionspace(self.mesh, ("DG", 0)))
        values.interpolate(lambda x: function(*(1000 * x)))
        return values

    def stiffness(self):
        form = self.by_cell(conductivity) * ufl.inner(ufl.grad(self.u), ufl.grad(self.v)) * ufl.dx
        return fem.assemble_matrix(fem.form(form)).to_scipy().copy()

    def mass_at(self, z):
        facets = mesh.locate_entities_boundary(self.mesh, 2, lambda x: np.isclose(1000 * x[2], z))
        ds = ufl.Measure("ds", subdomain_data=mesh.meshtags(self.mesh, 2, np.sort(facets), 1))
        return fem.assemble_matrix(fem.form(self.u * self.v * ds(1))).to_scipy().copy()

    def load(self, source):
        return fem.assemble_vector(fem.form(self.by_cell(source) * self.v * ufl.dx)).array.copy()


def conductivity(x, y, z):
    return np.array([170, 390, 24, 390, 55, 120])[np.searchsorted([0, 3.3, 3.9, 4.2, 4.3], z)]


def in_die(n, x, y, z):
    centre = 15 + 15 * (n % 3), 13 + 14 * (n // 3)
    return (abs(x - centre[0]) < 4.001) & (abs(y - centre[1]) < 4.001) & (z > 4.299)


def plain_module(whole, r, h, t_cool, powers):
    """The nodes above the paste and their temperatures. The two parts are coupled node by node."""
    points, cells = whole.geometry.x, cell_nodes(whole)[:, :4]
    is_above = points[cells, 2].mean(axis=1) > 0
    upper, plate = Part(points, cells[is_above]), Part(points, cells[~is_above])
    gaps, twins = KDTree(plate.nodes).query(upper.nodes)
    joined = np.flatnonzero(gaps < 1e-6)
    shape = len(upper.nodes), len(plate.nodes)
    of_plate = sparse.csr_array((np.ones(len(joined)), (joined, twins[joined])), shape)
    jump = sparse.hstack([sparse.eye_array(shape[0]), -of_plate])
    cooling = h * plate.mass_at(-6)
    matrix = sparse.block_diag([upper.stiffness(), plate.stiffness() + cooling])
    matrix = matrix + jump.T @ upper.mass_at(0) @ jump / r
    heat = upper.load(lambda *x: sum(p / 12.8e-9 * in_die(n, *x) for n, p in enumerate(powers)))
    load = np.append(heat, cooling @ np.full(shape[1], t_cool))
    factor = splu(sparse.csc_array(matrix), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
    return upper.nodes, factor.solve(load)[: shape[0]]


@pytest.mark.slow
def test_the_module_from_its_step_file_on_two_ranks(tmp_path):
    case = ROOT / "examples/module_cad/case.toml"
    succeeded(cli("build", case, "-o", tmp_path / "m.npz", ranks=2))
    model = rb.load(tmp_path / "m.npz")
    assert model.tolerance_met
    whole = rb.load_case(case, MPI.COMM_SELF).space.mesh
    for r, h, powers in ((3e-5, 8000, [100, 0, 60, 0, 100, 0]), (9e-5, 1100, [5, 150, 0, 0, 0, 9])):
        nodes, u = plain_module(whole, r, h, 65.0, powers)
        named = {f"p{n}": power for n, power in enumerate(powers, 1)}
        result = model.solve({"r": r, "h": h, "t_cool": 65, **named})
        for n in range(6):
            name = f"tj{n + 1}"
            hottest = np.argmax(np.where(in_die(n, *nodes.T), u, -np.inf))
            assert abs(result.outputs[name] - u[hottest]) <= result.output_bounds[name] <= 0.01
            assert result.locations[name] == pytest.approx(nodes[hottest])
        assert abs(result.outputs["through"] - sum(powers)) <= result.output_bounds["through"]
