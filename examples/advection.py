"""Advection and diffusion from a heated wall. Usage: python advection.py [CELLS]

The wind is a vector parameter, and the wall's temperature is a Dirichlet parameter.
"""

import sys

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh

import thermalblock_rb as rb


def make_problem(comm, n):
    domain = mesh.create_unit_square(comm, n, n)
    space = fem.functionspace(domain, ("Lagrange", 1))
    diffusion = fem.Constant(domain, 1.0)
    wall = fem.Constant(domain, 1.0)
    wind = fem.Constant(domain, (1.0, 0.0))
    domain.topology.create_connectivity(1, 2)
    rim = fem.locate_dofs_topological(space, 1, mesh.exterior_facet_indices(domain.topology))
    left = fem.locate_dofs_geometrical(space, lambda x: np.isclose(x[0], 0))

    u = ufl.TrialFunction(space)
    v = ufl.TestFunction(space)
    a = (diffusion * ufl.inner(ufl.grad(u), ufl.grad(v)) + ufl.dot(wind, ufl.grad(u)) * v) * ufl.dx
    return rb.Problem(
        a,
        v * ufl.dx,
        bcs=[fem.dirichletbc(0.0, rim, space), fem.dirichletbc(wall, left, space)],
        parameters={
            "diffusion": rb.Parameter(diffusion, 0.2, 1.0, scale="log"),
            "wind": rb.Parameter(wind, [0.0, -0.5], [2.0, 0.5]),
            "wall": rb.Parameter(wall, -1.0, 1.0),
        },
        outputs={"mean": v * ufl.dx},
    )


if __name__ == "__main__":
    cells = int(sys.argv[1]) if sys.argv[1:] else 64
    problem = make_problem(MPI.COMM_WORLD, cells)
    model = rb.reduce(problem, tol=1e-6, progress=True)
    model.save("advection.npz")
    report = rb.verify(model, samples=5)
    result = model.solve({"diffusion": 0.5, "wind": [1.0, 0.2], "wall": 1.0})
    if MPI.COMM_WORLD.rank == 0:
        print(model, report, result, sep="\n")
