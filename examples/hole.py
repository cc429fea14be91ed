"""A square with a hole of any size: heat enters at the hole and leaves by convection.

Usage: python hole.py [CELLS_PER_UNIT]
"""

import sys

from mpi4py import MPI

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem, mesh

import thermalblock_rb as rb


def frame(comm, cells):
    """(-2, 2)^2 without (-1, 1)^2, with `cells` squares to the unit, each cut in two."""
    side = np.linspace(-2, 2, 4 * cells + 1)
    x = np.stack(np.meshgrid(side, side, indexing="ij"), axis=-1).reshape(-1, 2)
    a = np.arange(len(x)).reshape(len(side), -1)[:-1, :-1].ravel()
    b = a + len(side)
    triangles = np.vstack([np.column_stack([a, b, b + 1]), np.column_stack([a, b + 1, a + 1])])
    triangles = triangles[abs(x[triangles].mean(axis=1)).max(axis=1) > 1]
    used, numbers = np.unique(triangles, return_inverse=True)
    own = slice(None) if comm.rank == 0 else slice(0)  # rank 0 gives the whole mesh
    element = basix.ufl.element("Lagrange", "triangle", 1, shape=(2,))
    return mesh.create_mesh(comm, numbers.reshape(-1, 3)[own], x=x[used][own], e=ufl.Mesh(element))


def hat(s):
    """1 at s = 1 and -1 at s = -1; 0 at the centre and on the outer edges."""
    return ufl.conditional(abs(s) < 1, s, 2 * ufl.sign(s) - s)


def make_problem(comm, cells=20):
    domain = frame(comm, cells)
    V = fem.functionspace(domain, ("Lagrange", 1))
    u = ufl.TrialFunction(V)
    v = ufl.TestFunction(V)
    x = ufl.SpatialCoordinate(domain)
    width = fem.Constant(domain, 1.0)
    height = fem.Constant(domain, 1.0)
    h = fem.Constant(domain, 1.0)

    domain.topology.create_connectivity(1, 2)
    facets = mesh.exterior_facet_indices(domain.topology)
    is_outer = abs(mesh.compute_midpoints(domain, 1, facets)).max(axis=1) > 1.5
    tags = mesh.meshtags(domain, 1, facets, 1 + is_outer.astype(np.int32))
    ds = ufl.Measure("ds", domain, subdomain_data=tags)

    return rb.Problem(
        ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx + h * u * v * ds(2),
        v * ds(1),
        parameters={
            "width": rb.Parameter(width, 0.5, 1.5),  # half-widths of the hole
            "height": rb.Parameter(height, 0.5, 1.5),
            "h": rb.Parameter(h, 0.01, 1.0, scale="log"),
        },
        outputs={"edge": v * ds(1)},
        displacement=[(width - 1) * hat(x[0]), (height - 1) * hat(x[1])],
    )


if __name__ == "__main__":
    cells = int(sys.argv[1]) if sys.argv[1:] else 20
    problem = make_problem(MPI.COMM_WORLD, cells)
    model = rb.reduce(problem, tol=1e-4, progress=True)
    model.save("hole.npz")
    result = model.solve({"width": 1.4, "height": 0.6, "h": 0.1})
    report = rb.verify(model)
    if MPI.COMM_WORLD.rank == 0:
        print(model, report, sep="\n")
        print(f"edge: {result.outputs['edge']} +/- {result.output_bounds['edge']:.1e}")
