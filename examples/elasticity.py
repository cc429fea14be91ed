"""A clamped 3D beam under its weight, in E and nu. Usage: python elasticity.py [CELLS_ACROSS]"""

import sys

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh

import thermalblock_rb as rb


def make_problem(comm, n):
    domain = mesh.create_box(comm, [[0.0, 0.0, 0.0], [3.0, 1.0, 1.0]], [3 * n, n, n])
    space = fem.functionspace(domain, ("Lagrange", 1, (3,)))
    wall = mesh.locate_entities_boundary(domain, 2, lambda x: np.isclose(x[0], 0))
    clamp = fem.dirichletbc(np.zeros(3), fem.locate_dofs_topological(space, 2, wall), space)

    u = ufl.TrialFunction(space)
    v = ufl.TestFunction(space)
    E = fem.Constant(domain, 2e11)
    nu = fem.Constant(domain, 0.3)
    shear = E / (2 * (1 + nu))
    lame = E * nu / ((1 + nu) * (1 - 2 * nu))
    strain = ufl.sym(ufl.grad(u))
    stress = 2 * shear * strain + lame * ufl.tr(strain) * ufl.Identity(3)
    weight = ufl.as_vector([0.0, 0.0, -7.7e4])
    return rb.Problem(
        ufl.inner(stress, ufl.sym(ufl.grad(v))) * ufl.dx,
        ufl.dot(weight, v) * ufl.dx,
        bcs=[clamp],
        parameters={"E": rb.Parameter(E, 5e10, 3e11), "nu": rb.Parameter(nu, 0.1, 0.45)},
        outputs={"work": ufl.dot(weight, v) * ufl.dx, "stretch": v[0] / 3 * ufl.dx},
    )


if __name__ == "__main__":
    cells = int(sys.argv[1]) if sys.argv[1:] else 8
    problem = make_problem(MPI.COMM_WORLD, cells)
    model = rb.reduce(problem, tol=1e-8, progress=True)
    model.save("elasticity.npz")
    report = rb.verify(model, samples=5)
    if MPI.COMM_WORLD.rank == 0:
        print(model, report, sep="\n")
