"""The earlier names of what is now in `parallel`. New code passes its plain communicator."""

from mpi4py import MPI

from numpy.typing import ArrayLike

from thermalblock_rb.parallel.collective import anywhere
from thermalblock_rb.parallel.routing import Slabs

__all__ = ["Slabs", "Team"]


class Team(MPI.Intracomm):
    """`Team(comm)` is a second handle of the same communicator."""

    def anywhere(self, condition: ArrayLike) -> bool:
        return anywhere(self, condition)
