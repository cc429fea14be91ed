"""Ranks with no training point, no boundary facet of a kind, no cell of a material or no cell."""

import json

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh

import thermalblock_rb as rb

from problems import square


def answers(comm, cells):
    s = square(domain=mesh.create_rectangle(comm, [[0, 0], [1, 0.1]], [cells, 1]))
    k = s.c()
    h = s.c()
    end = np.sort(mesh.locate_entities_boundary(s.mesh, 1, lambda x: np.isclose(x[0], 1)))
    ds = ufl.Measure("ds", s.mesh, subdomain_data=mesh.meshtags(s.mesh, 1, end, 1))
    bc = fem.dirichletbc(2.0, s.left, s.V)
    problem = rb.Problem(
        k * s.K * s.dx(1) + s.K * s.dx(2) + h * s.u * s.v * ds(1),
        s.v * s.dx(1),
        [bc],
        {"k": rb.Parameter(k, 0.1, 10), "h": rb.Parameter(h, 0.1, 10)},
        {"end": s.v * ds(1), "wall": rb.Reaction(bc), "spot": rb.PointValue((0.5, 0.05))},
    )
    model = rb.reduce(
        problem,
        tol=1e-9,
        training={"k": [0.2, 1, 7], "h": [5, 0.3, 1]},
        validation=0,
        dual_tol=1e-9,
    )
    result = model.solve({"k": 0.5, "h": 2})
    return [model.size, result.norm, *result.outputs.values()]


world = MPI.COMM_WORLD
part = world.Split(world.rank % 2)
results = [answers(world, 12), answers(part, 12), answers(MPI.COMM_SELF, 12)]
assert np.allclose(results[:2], results[2], rtol=1e-9, atol=0), results
if world.rank == 0:
    print(json.dumps(results[0]))
