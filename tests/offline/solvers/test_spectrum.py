"""Bounds of spectra whose ends differ by orders of magnitude, as a mass matrix's do against X."""

from mpi4py import MPI

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sparse
import ufl
from dolfinx import fem, mesh

import thermalblock_rb as rb
from thermalblock_rb.offline.linalg.matrix import distribute
from thermalblock_rb.offline.solvers.spectrum import Spectrum

from problems import bar, square
from truth import assert_bounds_hold

FIRST, SECOND = np.eye(2)
SCALE = 0.05


@pytest.mark.parametrize("converges", [True, False])
@pytest.mark.parametrize(("mass", "stiffness"), [(1, 0), (-1, 0), (-1, 3), (1, -3), (-1, -3)])
def test_both_bounds_are_true_and_sharp(mass, stiffness, converges, options):
    n = 300
    product = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(n, n), format="csr")
    term = mass * sparse.eye_array(n, format="csr") + stiffness * product
    exact = scipy.linalg.eigvalsh(term.toarray(), product.toarray())
    if not converges:
        options["rb_eigen_eps_max_it"], options["rb_eigen_eps_tol"] = 1, 1e-300
    matrices = [matrix for matrix, _ in distribute(MPI.COMM_SELF, [term, product])]
    spectrum = Spectrum(matrices, np.ones(n, dtype=bool), 1)
    highest = max(exact[-1], -SCALE)
    assert exact[-1] < spectrum.upper(FIRST, SECOND, SCALE) < highest + 0.03 * abs(highest) + SCALE
    radius = abs(exact).max()
    assert radius < spectrum.radius(FIRST, SECOND, (1, -1), SCALE) < 1.03 * radius


def squares_of(s):
    mass = s.u * s.v * s.dx
    return {"square": mass, "negative": -mass, "rim": s.u * s.v * ufl.ds, "slope": s.K * s.dx}


def stretched(cells):
    return mesh.create_rectangle(MPI.COMM_WORLD, [[0, 0], [1, 0.01]], cells)


def cube(cells, kind):
    return mesh.create_unit_cube(MPI.COMM_WORLD, cells, cells, cells, mesh.CellType[kind])


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


@pytest.mark.parametrize(
    ("make", "degree", "section"),
    [
        (lambda: square(30).mesh, 1, 1.0),
        (lambda: stretched([100, 3]), 1, 0.01),
        slow(lambda: square(150).mesh, 1, 1.0),
        slow(lambda: square(20, cell_type=mesh.CellType.quadrilateral).mesh, 3, 1.0),
        slow(lambda: mesh.create_unit_interval(MPI.COMM_WORLD, 2000), 2, 1.0),
        slow(lambda: cube(8, "tetrahedron"), 2, 1.0),
        slow(lambda: cube(14, "hexahedron"), 1, 1.0),
    ],
)
def test_squares_on_meshes_of_ordinary_size(make, degree, section):
    problem = bar(square(element=("Lagrange", degree), domain=make()), outputs=squares_of)
    model = rb.reduce(problem)
    result = model.solve({"k": 1.0})
    for name, right in {"square": 2 / 15, "negative": -2 / 15, "slope": 1 / 3}.items():
        bound = result.output_bounds[name]
        mesh_error = 5e-3 * abs(right) * section if degree == 1 else 0.0  # u is quadratic
        assert abs(result.outputs[name] - right * section) <= bound + mesh_error
        assert bound < 1e-5 * abs(right) * section
    # With no vectors, the bound is the form's confirmed norm times the error's square.
    assert_bounds_hold(problem, model, samples=1, sizes=[0])


def test_an_indefinite_term_that_is_nearly_a_mass_matrix():
    s = square(40)
    w = s.c()
    a = s.K * s.dx + w * (s.x[0] - 0.02) * s.u * s.v * s.dx
    held = fem.dirichletbc(0.0, s.left, s.V)
    problem = rb.Problem(a, s.v * s.dx, held, {"w": rb.Parameter(w, -1, 1)}, {"s": s.v * s.dx})
    model = rb.reduce(problem, training=rb.Sobol(16), validation=0)
    assert model.stop_reason == "tolerance"
    assert_bounds_hold(problem, model, samples=3)
