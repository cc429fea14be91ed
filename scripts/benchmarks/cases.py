"""The benchmark's problems, with the training set and basis size that both tools use."""

from mpi4py import MPI

import thermalblock_rb as rb
from thermalblock_rb.api.full_problem import Problem
from thermalblock_rb.online.parameters.training import Training


def make(name: str, size: str) -> tuple[Problem, Training, int]:
    """`size` is the number of cells along a side, or the heat sink's case file."""
    if name == "paper":
        from thermalblock_rb.thermal.block import TRAINING, thermal_block

        return thermal_block(MPI.COMM_WORLD, int(size)), TRAINING, 35
    if name == "3x3":
        from block_3x3 import make_problem

        return make_problem(MPI.COMM_WORLD, int(size) // 3), rb.Sobol(512), 30
    return rb.load_case(size, MPI.COMM_WORLD), rb.Sobol(512), 30
