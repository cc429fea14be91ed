"""Reductions, and failures that every rank learns of."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

from mpi4py import MPI

import numpy as np

from thermalblock_rb.arrays import Array
from thermalblock_rb.errors import Error

Comm = MPI.Intracomm
T = TypeVar("T")


@contextmanager
def together(comm: Comm) -> Iterator[None]:
    """Run a block that does not communicate; if it fails on one rank, raise on all."""
    failure: Exception | None = None
    try:
        yield
    except Exception as error:
        if comm.size == 1:
            raise
        failure = error
    first = comm.allreduce(comm.size if failure is None else comm.rank, op=MPI.MIN)
    if first < comm.size:
        if failure is not None and not isinstance(failure, Error):
            shared = Error(f"rank {comm.rank} failed: {type(failure).__name__}: {failure}")
            raise comm.bcast(shared, root=first) from failure
        raise comm.bcast(failure, root=first)


def on_root(comm: Comm, action: Callable[[], T]) -> T:
    """Run `action` on rank 0; every rank gets its result or its failure."""
    result = None
    with together(comm):
        if comm.rank == 0:
            result = action()
    shared: T = comm.bcast(result)
    return shared


def own_share(comm: Comm, count: int) -> tuple[int, int]:
    """Where this rank's even share of `count` rows starts and stops. Not collective."""
    return count * comm.rank // comm.size, count * (comm.rank + 1) // comm.size


def total(comm: Comm, local: Any) -> Array:
    """The sum over all ranks, entry by entry."""
    return _reduce(comm, local, MPI.SUM)


def largest(comm: Comm, local: Any) -> Array:
    """The maximum over all ranks, entry by entry."""
    return _reduce(comm, local, MPI.MAX)


def anywhere(comm: Comm, condition: Any) -> bool:
    """Whether any entry of `condition` holds on any rank."""
    return bool(largest(comm, np.any(condition)))


def _reduce(comm: Comm, local: Any, operation: MPI.Op) -> Array:
    result = np.array(local, dtype=float, order="C")
    comm.Allreduce(MPI.IN_PLACE, result, op=operation)
    return result
