"""Counts the collective calls in one greedy step of the paper's block, outside PETSc's solvers.

Usage: .venv/bin/mpirun -n 2 .venv/bin/python scripts/count-reductions.py [CELLS=100]
"""

import sys
from collections import Counter

from mpi4py import MPI

import thermalblock_rb as rb
from thermalblock_rb.thermal.block import TRAINING, thermal_block

calls: Counter[str] = Counter()


class Counting(MPI.Intracomm):
    def __getattribute__(self, name: str) -> object:
        if name.lower().startswith(("all", "bcast", "gather", "barrier", "isend")):
            calls[name.lower()] += 1
        return super().__getattribute__(name)


problem = thermal_block(MPI.COMM_WORLD, int(sys.argv[1]) if sys.argv[1:] else 100)
problem.comm = Counting(problem.comm)
totals = []
for size in (5, 25):
    calls.clear()
    rb.reduce(problem, tol=0.0, max_size=size, training=TRAINING)
    totals.append(calls.copy())
if MPI.COMM_WORLD.rank == 0:
    for name, count in (totals[1] - totals[0]).items():
        print(f"{name:10}{count / 20:6.1f} a step")
