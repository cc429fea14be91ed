"""Reductions, and failures that every rank learns of. All but `own_share` is collective.

mpi4py is imported only where there are several ranks, so one process can do without it.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, SupportsFloat, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from thermalblock_rb.arrays import Array
from thermalblock_rb.errors import Error
from thermalblock_rb.parallel.communicator import Communicator, is_parallel

T = TypeVar("T")

if TYPE_CHECKING:
    from mpi4py import MPI

    Comm = MPI.Intracomm
else:

    def __getattr__(name: str) -> type:
        """`Comm` is mpi4py's class of communicators. Only importing that name loads MPI."""
        if name != "Comm":
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        from mpi4py import MPI

        return MPI.Intracomm


@contextmanager
def together(comm: Communicator, *, as_is: type[Exception] = Error) -> Iterator[None]:
    """Run a block that does not communicate. If it fails on any rank, raise on all.

    Every rank raises the failure of the lowest rank that had one.

    Args:
        comm: The ranks that run the block.
        as_is: Failures of this class reach the other ranks as they are. Any other becomes an
            `Error` that names the rank. With one rank, every failure stays as it is.
    """
    if not is_parallel(comm):
        yield
        return
    from mpi4py import MPI

    failure: Exception | None = None
    try:
        yield
    except Exception as error:
        failure = error
    first = comm.allreduce(comm.size if failure is None else comm.rank, op=MPI.MIN)
    if first == comm.size:
        return
    if failure is not None and not isinstance(failure, as_is):
        shared = Error(f"rank {comm.rank} failed: {type(failure).__name__}: {failure}")
        raise comm.bcast(shared, root=first) from failure
    raise comm.bcast(failure, root=first)


def on_root(comm: Communicator, action: Callable[[], T]) -> T:
    """Run `action` on rank 0. Every rank gets its result or its failure."""
    results: list[T] = []
    with together(comm):
        if comm.rank == 0:
            results.append(action())
    results = comm.bcast(results)
    return results[0]


def own_share(comm: Communicator, count: int) -> tuple[int, int]:
    """Where this rank's even share of `count` rows starts and stops. Not collective."""
    start = count * comm.rank // comm.size
    stop = count * (comm.rank + 1) // comm.size
    return start, stop


def total(comm: Communicator, local: ArrayLike | Sequence[SupportsFloat]) -> Array:
    """The sum over all ranks, entry by entry."""
    result = np.array(local, dtype=float, order="C")
    if is_parallel(comm):
        from mpi4py import MPI

        comm.Allreduce(MPI.IN_PLACE, result, op=MPI.SUM)
    return result


def largest(comm: Communicator, local: ArrayLike | Sequence[SupportsFloat]) -> Array:
    """The maximum over all ranks, entry by entry."""
    result = np.array(local, dtype=float, order="C")
    if is_parallel(comm):
        from mpi4py import MPI

        comm.Allreduce(MPI.IN_PLACE, result, op=MPI.MAX)
    return result


def anywhere(comm: Communicator, condition: ArrayLike) -> bool:
    """Whether any entry of `condition` holds on any rank."""
    return bool(largest(comm, np.any(condition)))
