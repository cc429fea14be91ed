"""One example at 50 parameters and several sizes, against plain DOLFINx solves."""

import importlib
import sys

from mpi4py import MPI

import thermalblock_rb as rb

from truth import assert_bounds_hold

name = sys.argv[1]
cells = int(sys.argv[2])
tol = float(sys.argv[3])
problem = importlib.import_module(name).make_problem(MPI.COMM_WORLD, cells)
model = rb.reduce(problem, tol=tol, solver=sys.argv[4] if sys.argv[4:] else "auto")
assert model.stop_reason == "tolerance", model
assert assert_bounds_hold(problem, model, samples=50) > 0.2
result = model.solve(problem.parameters.named(problem.parameters.random(50, 7)))
assert (result.error_bound / result.norm).max() <= tol
