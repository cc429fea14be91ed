"""Builds models on many kinds of space, or checks saved ones on a mesh that is made anew."""

import sys
from pathlib import Path

from mpi4py import MPI

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem, mesh

import thermalblock_rb as rb

from problems import square
from truth import Plain, integral

comm = MPI.COMM_WORLD
mixed = basix.ufl.mixed_element(
    [basix.ufl.element(f, "triangle", d) for f, d in (("RT", 2), ("P", 3))]
)
ELEMENTS = {
    "cubic": ("Lagrange", 3),
    "vector": ("Lagrange", 2, (2,)),
    "curl": ("N1curl", 2),
    "mixed": mixed,
}

for name, element in ELEMENTS.items():
    s = square(element=element, domain=mesh.create_unit_square(comm, 4, 3))
    k = s.c()
    path = Path(sys.argv[2], f"{name}.npz")
    weights = (1 + s.x[1] ** 2) * (
        ufl.as_vector([1 + i * s.x[0] for i in range(len(s.v))]) if s.v.ufl_shape else 1
    )
    a = (k * (1 + s.x[0]) * ufl.inner(s.u, s.v) + s.K + ufl.inner(s.u, s.v)) * ufl.dx
    problem = rb.Problem(
        a, ufl.inner(weights, s.v) * ufl.dx, parameters={"k": rb.Parameter(k, 1, 2)}
    )
    if sys.argv[1] == "build":
        rb.reduce(problem, tol=1e-9, training=rb.Grid(9), validation=0).save(path)
        continue
    plain = Plain(problem)
    model = rb.load(path)
    plain.solve([1.3])
    result = model.solve({"k": 1.3})
    error = plain.norm(plain.u.x.array - model.reconstruct(result, s.V).x.array)
    assert error <= result.error_bound < 2e-9 * result.norm, (name, error, result)
    if name == "vector":  # on the mesh that the files hold
        u = rb.load(path).reconstruct(result)
        moments = [
            integral(
                fem.form(f[1] * ufl.SpatialCoordinate(f.function_space.mesh)[0] * ufl.dx), comm
            )
            for f in (u, plain.u)
        ]
        assert np.isclose(*moments, rtol=1e-8, atol=0)
