"""A cooling fin with Robin boundaries. Usage: python fin.py [CELLS_ACROSS]

Heat enters at the root, x = 0, and leaves by convection everywhere else. The half at the root
has conductivity 1 and the outer half k.
"""

import sys

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh

import thermalblock_rb as rb


def make_problem(comm, n):
    domain = mesh.create_rectangle(
        comm, [[0.0, 0.0], [4.0, 1.0]], [4 * n, n], mesh.CellType.quadrilateral
    )
    space = fem.functionspace(domain, ("Lagrange", 2))
    x = ufl.SpatialCoordinate(domain)
    root = mesh.locate_entities_boundary(domain, 1, lambda x: np.isclose(x[0], 0))
    facets = mesh.exterior_facet_indices(domain.topology)
    tags = mesh.meshtags(domain, 1, facets, np.isin(facets, root).astype(np.int32))
    ds = ufl.Measure("ds", domain, subdomain_data=tags)

    u = ufl.TrialFunction(space)
    v = ufl.TestFunction(space)
    k = fem.Constant(domain, 1.0)
    biot = fem.Constant(domain, 0.1)
    conductivity = ufl.conditional(x[0] < 2, 1.0, k)
    a = conductivity * ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx + biot * u * v * ds(0)
    return rb.Problem(
        a,
        v * ds(1),
        parameters={
            "k": rb.Parameter(k, 0.1, 10.0, scale="log"),
            "biot": rb.Parameter(biot, 0.01, 1.0, scale="log"),
        },
        outputs={"root": v * ds(1), "mean": v / 4 * ufl.dx},
    )


if __name__ == "__main__":
    cells = int(sys.argv[1]) if sys.argv[1:] else 16
    problem = make_problem(MPI.COMM_WORLD, cells)
    model = rb.reduce(problem, tol=1e-9, progress=True)
    model.save("fin.npz")
    report = rb.verify(model, samples=5)
    if MPI.COMM_WORLD.rank == 0:
        print(model, report, model.gradients({"k": 0.3, "biot": 0.5}), sep="\n")
