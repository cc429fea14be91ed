"""Builds and drops models; PETSc's own log and MPI's spare communicators say what stays alive."""

import contextlib
import gc
import re
import tempfile
from pathlib import Path

from mpi4py import MPI

import ufl
from petsc4py import PETSc

import thermalblock_rb as rb

from problems import square, two_materials


def alive():
    """Created minus destroyed objects of each PETSc class on rank 0."""
    with tempfile.TemporaryDirectory() as folder:
        name = MPI.COMM_WORLD.bcast(f"{folder}/log")
        viewer = PETSc.Viewer().createASCII(name)
        PETSc.Log.view(viewer)
        viewer.destroy()
        text = MPI.COMM_WORLD.bcast(Path(name).read_text() if MPI.COMM_WORLD.rank == 0 else None)
    rows = re.findall(
        r"^ *([A-Za-z][A-Za-z ]+?) +(\d+) +(\d+)$", text.split("Object Type")[1], re.M
    )
    return {kind: int(made) - int(gone) for kind, made, gone in rows if kind != "Viewer"}


def spare_communicators():
    """MPICH has about 2000 of them."""
    comms = []
    with contextlib.suppress(MPI.Exception):
        while len(comms) < 5000:
            comms.append(MPI.COMM_SELF.Dup())
    for comm in comms:
        comm.Free()
    return len(comms)


def build_some():
    for solver in ("direct", "iterative"):
        s = square()
        problem = two_materials(s, product=(s.K + s.u * s.v) * ufl.dx)
        assert rb.verify(
            rb.reduce(problem, tol=1e-2, solver=solver, training=rb.Grid(3)), samples=1
        )
    gc.collect()


PETSc.Log.begin()
build_some()
objects = alive()
before = spare_communicators()
for _ in range(4):
    square()
gc.collect()
spare = spare_communicators()
lost_by_meshes = before - spare  # on several ranks, DOLFINx 0.10 loses one with each
for _ in range(2):
    build_some()
assert "Matrix" in objects
assert alive() == objects, (alive(), objects)
assert spare_communicators() == spare - lost_by_meshes, (spare_communicators(), spare, before)
print("nothing leaked")
