"""The last rank fails in the middle of the greedy, from Python or from the command line."""

import sys

from mpi4py import MPI

import thermalblock_rb as rb
from thermalblock_rb.cli.main import main
from thermalblock_rb.offline.space import ReducedSpace
from thermalblock_rb.thermal.block import thermal_block

world = MPI.COMM_WORLD
extend = ReducedSpace.extend


def failing(space, *args):
    if world.rank == world.size - 1 and space.size == 2:
        raise RuntimeError("this " + "rank broke")
    return extend(space, *args)


ReducedSpace.extend = failing
if sys.argv[1:]:
    sys.exit(main(sys.argv[1:]))
rb.reduce(thermal_block(world, 8))
