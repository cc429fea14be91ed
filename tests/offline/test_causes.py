"""A refusal names the true cause."""

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from petsc4py import PETSc

import thermalblock_rb as rb

from launch import mpirun
from problems import square


def sloped(s, low):
    m = s.c()
    box = {"m": rb.Parameter(m, low, 1)}
    return rb.Problem((1 + m * s.x[0]) * s.K * s.dx, s.v * s.dx, s.zero, box)


@pytest.mark.parametrize("prefix", ["rb_riesz_", "rb_eigen_", "rb_eigen_st_", "rb_snapshot_"])
def test_a_factorisation_without_enough_memory(options, prefix):
    options[f"{prefix}mat_mumps_icntl_23"] = 1
    problem = sloped(square(domain=mesh.create_unit_cube(MPI.COMM_WORLD, 14, 14, 14)), -0.5)
    with pytest.raises(rb.SolverError, match=f"out of memory.*-{prefix}mat_mumps_icntl_23"):
        rb.reduce(problem)


WITHOUT_MUMPS = """
from mpi4py import MPI
from petsc4py import PETSc
import thermalblock_rb as rb
from problems import square
from offline.test_causes import sloped

class Sys(PETSc.Sys):
    hasExternalPackage = staticmethod(lambda name: False)

PETSc.Sys = Sys
print(rb.verify(rb.reduce(sloped(square(), -0.5)), samples=2))
"""


@pytest.mark.slow
def test_a_petsc_that_says_it_has_no_mumps():
    assert "all bounds hold" in mpirun(None, "-c", WITHOUT_MUMPS).stdout
    assert "SolverError: this PETSc has no MUMPS" in mpirun(2, "-c", WITHOUT_MUMPS).stderr


def test_a_slender_beam_with_the_iterative_solver():
    beam = mesh.create_box(MPI.COMM_WORLD, [[0, 0, 0], [2, 0.01, 0.01]], [200, 1, 1])
    s = square(element=("Lagrange", 1, (3,)), domain=beam)
    E, strain = s.c(), ufl.sym(ufl.grad(s.u))
    stress = E * (0.77 * strain + 0.58 * ufl.tr(strain) * ufl.Identity(3))
    bcs, box = [fem.dirichletbc(np.zeros(3), s.left, s.V)], {"E": rb.Parameter(E, 1e11, 3e11)}
    problem = rb.Problem(ufl.inner(stress, ufl.grad(s.v)) * s.dx, -7.7e4 * s.v[2] * s.dx, bcs, box)
    assert rb.verify(rb.reduce(problem, tol=1e-3, solver="direct"), samples=2).ok
    try:
        model = rb.reduce(problem, tol=1e-3, solver="iterative")
    except rb.SolverError as error:
        assert 'solver="direct"' in str(error)
    else:
        assert rb.verify(model, samples=2).ok


def test_a_bound_that_cannot_be_sharpened_is_kept(options):
    s = square(domain=mesh.create_unit_cube(MPI.COMM_WORLD, 14, 14, 14))
    r = s.c()
    a, box = (s.K + r * s.u * s.v) * s.dx, {"r": rb.Parameter(r, 1e-4, 1, "log")}
    options["rb_eigen_mat_mumps_icntl_23"] = 1
    with pytest.warns(UserWarning, match="could be tighter.*out of memory"):
        model = rb.reduce(rb.Problem(a, s.v * s.dx, s.zero, box), tol=1e-4)
    assert rb.verify(model, samples=2).ok
    assert not PETSc.Options().hasName("rb_eigen_pc_type")
