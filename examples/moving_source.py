"""A Gaussian heat source that may sit anywhere on a plate with a cold edge.

Usage: python moving_source.py [CELLS]
"""

import sys

from mpi4py import MPI

import ufl
from dolfinx import fem, mesh

import thermalblock_rb as rb


def make_problem(comm, cells=40):
    plate = mesh.create_rectangle(comm, [[-1, -1], [1, 1]], [cells, cells])
    V = fem.functionspace(plate, ("Lagrange", 1))
    u = ufl.TrialFunction(V)
    v = ufl.TestFunction(V)
    x = ufl.SpatialCoordinate(plate)
    centre = fem.Constant(plate, [0.0, 0.0])

    plate.topology.create_connectivity(1, 2)
    edge = fem.locate_dofs_topological(V, 1, mesh.exterior_facet_indices(plate.topology))
    return rb.Problem(
        ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx,
        ufl.exp(-2 * ufl.dot(x - centre, x - centre)) * v * ufl.dx,
        bcs=[fem.dirichletbc(0.0, edge, V)],
        parameters={"centre": rb.Parameter(centre, -1, 1)},
        outputs={"mean": v / 4 * ufl.dx},
    )


if __name__ == "__main__":
    cells = int(sys.argv[1]) if sys.argv[1:] else 40
    problem = make_problem(MPI.COMM_WORLD, cells)
    model = rb.reduce(problem, tol=1e-4, method="pod", training=rb.Grid(15), progress=True)
    model.save("moving_source.npz")
    result = model.solve({"centre": [0.3, -0.5]})
    report = rb.verify(model)
    if MPI.COMM_WORLD.rank == 0:
        print(model, report, sep="\n")
        print(f"mean: {result.outputs['mean']} +/- {result.output_bounds['mean']:.1e}")
