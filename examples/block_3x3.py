"""A thermal block with nine conductivities. Usage: python block_3x3.py [CELLS_PER_BLOCK]"""

import sys

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh

import thermalblock_rb as rb


def make_problem(comm, n):
    domain = mesh.create_unit_square(comm, 3 * n, 3 * n)
    space = fem.functionspace(domain, ("Lagrange", 1))
    cells = np.arange(domain.topology.index_map(2).size_local, dtype=np.int32)
    i, j, _ = (3 * mesh.compute_midpoints(domain, 2, cells)).astype(np.int32).T
    dx = ufl.Measure("dx", domain, subdomain_data=mesh.meshtags(domain, 2, cells, 3 * i + j))
    domain.topology.create_connectivity(1, 2)
    boundary = fem.locate_dofs_topological(space, 1, mesh.exterior_facet_indices(domain.topology))

    u = ufl.TrialFunction(space)
    v = ufl.TestFunction(space)
    k = [fem.Constant(domain, 1.0) for _ in range(9)]
    a = sum(k[q] * ufl.inner(ufl.grad(u), ufl.grad(v)) * dx(q) for q in range(9))
    return rb.Problem(
        a,
        v * dx,
        bcs=[fem.dirichletbc(0.0, boundary, space)],
        parameters={f"k{q}": rb.Parameter(k[q], 0.1, 1.0, scale="log") for q in range(9)},
        outputs={"mean": v * dx},
    )


if __name__ == "__main__":
    cells = int(sys.argv[1]) if sys.argv[1:] else 30
    problem = make_problem(MPI.COMM_WORLD, cells)
    model = rb.reduce(problem, tol=1e-4, max_size=150, progress=True)
    model.save("block_3x3.npz")
    report = rb.verify(model, samples=5)
    if MPI.COMM_WORLD.rank == 0:
        print(model, report, sep="\n")
