"""An MPI communicator, or a stand-in for one process that needs no MPI."""

from typing import TYPE_CHECKING, TypeAlias, TypeGuard, TypeVar

if TYPE_CHECKING:
    from mpi4py import MPI

T = TypeVar("T")


class SerialCommunicator:
    """A communicator of one rank, with those methods of mpi4py's that the meshes call."""

    rank = 0
    size = 1

    def allgather(self, value: T) -> list[T]:
        return [value]

    def bcast(self, value: T) -> T:
        return value


SERIAL = SerialCommunicator()

Communicator: TypeAlias = "MPI.Intracomm | SerialCommunicator"


def is_parallel(comm: Communicator) -> "TypeGuard[MPI.Intracomm]":
    """Whether there are several ranks, so that `comm` is a real MPI communicator."""
    return comm.size > 1
