"""Many forms in one module."""

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh

from thermalblock_rb.fem.kernels.jit import compile_forms

from launch import mpirun, succeeded

MANY_TERMS = """
from mpi4py import MPI
import ufl
from dolfinx import fem, mesh
import thermalblock_rb as rb

square = mesh.create_unit_square(MPI.COMM_WORLD, 2, 2)
V, k = fem.functionspace(square, ("Lagrange", 1)), fem.Constant(square, 1.0)
u, v, x = ufl.TrialFunction(V), ufl.TestFunction(V), ufl.SpatialCoordinate(square)
a = sum(k**n * x[0] ** n for n in range(12)) * u * v * ufl.dx(degree=2)
a += ufl.inner(ufl.as_matrix([[0, k], [0, 0]]) * ufl.grad(u), ufl.as_vector([0, v / k**2])) * ufl.dx
rb.Problem(a, v * ufl.dx, parameters={"k": rb.Parameter(k, 1, 2)}).solve({"k": 1.5})
"""


def test_each_form_keeps_its_own_regions_functions_and_constants():
    square = mesh.create_unit_square(MPI.COMM_SELF, 3, 3)
    V = fem.functionspace(square, ("Lagrange", 1))
    v, f, g = ufl.TestFunction(V), fem.Function(V), fem.Function(V)
    f.x.array[:], g.x.array[:] = np.random.default_rng(0).random((2, len(f.x.array)))
    b, c = fem.Constant(square, [2.0, 3.0]), fem.Constant(square, 5.0)
    cells = np.arange(18, dtype=np.int32)
    dx = ufl.Measure("dx", square, subdomain_data=mesh.meshtags(square, 2, cells, cells % 3))
    forms = [g * v * dx(1) + c * v * dx, b[1] * f * g * v * dx(2), c * f * v * ufl.ds]
    forms += [ufl.avg(f * v) * ufl.dS, f * v * dx(1), g * v * dx(1)]
    for form, compiled in zip(forms, compile_forms(forms, square), strict=True):
        right = fem.assemble_vector(fem.form(form))
        assert np.array_equal(fem.assemble_vector(compiled).array, right.array)


def test_a_dozen_terms_take_a_few_quiet_calls_of_the_compiler(tmp_path):
    process = mpirun(None, "-c", MANY_TERMS, env={"XDG_CACHE_HOME": str(tmp_path)})
    assert succeeded(process) + process.stderr == ""
    assert 0 < len(list(tmp_path.rglob("*.c.cached"))) <= 5
