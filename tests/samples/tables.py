"""A small model for the tests of tables."""

from mpi4py import MPI

import ufl
from dolfinx import fem, mesh

import thermalblock_rb as rb


def heated_bar(conductivity="k", source="heat_in", output="mean"):
    domain = mesh.create_unit_interval(MPI.COMM_SELF, 4)
    space = fem.functionspace(domain, ("Lagrange", 2))
    u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
    k, q = fem.Constant(domain, 1.0), fem.Constant(domain, 1.0)
    ends = fem.locate_dofs_geometrical(space, lambda x: abs(x[0] - 0.5) > 0.49)
    problem = rb.Problem(
        k * ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx,
        q * v * ufl.dx,
        bcs=[fem.dirichletbc(0.0, ends, space)],
        parameters={conductivity: rb.Parameter(k, 0.1, 10), source: rb.Parameter(q, -10, 1e7)},
        outputs={output: v * ufl.dx},
    )
    return rb.reduce(problem, tol=1e-10)
