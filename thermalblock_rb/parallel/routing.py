"""Moving the rows of arrays between ranks. With one rank, nothing is copied."""

import math
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from thermalblock_rb.arrays import Indices
from thermalblock_rb.indexing import compacted, distinct
from thermalblock_rb.parallel.communicator import Communicator, is_parallel

Scalar = TypeVar("Scalar", bound=np.generic)


def exchange_rows(
    comm: Communicator, rows: NDArray[Scalar], counts: Indices
) -> tuple[NDArray[Scalar], Indices]:
    """Send the first `counts[0]` rows to rank 0, the next `counts[1]` to rank 1... Collective.

    Returns:
        The rows that arrived, in the order of their senders, and how many came from each rank.
    """
    if not is_parallel(comm):
        return rows, counts
    announced = comm.alltoall([(count, rows.dtype.str) for count in counts.tolist()])
    incoming = np.array([count for count, _ in announced])
    # MPI does not check that the ranks' types agree.
    common_type = np.result_type(*{dtype for _, dtype in announced})
    rows = np.ascontiguousarray(rows, common_type)
    received = np.empty((incoming.sum(), *rows.shape[1:]), dtype=rows.dtype)
    width = math.prod(rows.shape[1:])
    comm.Alltoallv([rows, counts * width], [received, incoming * width])
    return received, incoming


def gather_rows(comm: Communicator, rows: NDArray[Scalar], root: int = 0) -> NDArray[Scalar]:
    """The rows of all ranks on the rank `root`, and no rows on the others. Collective."""
    counts = np.zeros(comm.size, dtype=np.int64)
    counts[root] = len(rows)
    return exchange_rows(comm, rows, counts)[0]


class Route:
    """A plan that sends row i of an array to the rank `ranks[i]`, and brings one answer back."""

    def __init__(self, comm: Communicator, ranks: Indices) -> None:
        self._comm = comm
        if is_parallel(comm):
            narrow = ranks.astype(np.min_scalar_type(comm.size))  # which sorts in linear time
            self._order = np.argsort(narrow, kind="stable")
            self._sent = np.bincount(ranks, minlength=comm.size)

    def send(self, rows: NDArray[Scalar]) -> NDArray[Scalar]:
        """The rows that arrive here: by sender, and each sender's in their order. Collective."""
        if not is_parallel(self._comm):
            return rows
        by_rank = rows.take(self._order, axis=0)
        arrived, self._received = exchange_rows(self._comm, by_rank, self._sent)
        return arrived

    def back(self, answers: NDArray[Scalar]) -> NDArray[Scalar]:
        """Return one answer for each row that `send` brought here to its sender. Collective."""
        if not is_parallel(self._comm):
            return answers
        returned = exchange_rows(self._comm, answers, self._received)[0]
        in_order = np.empty_like(returned)
        in_order[self._order] = returned
        return in_order


def route_by_nodes(comm: Communicator, rows: Indices) -> Route:
    """A route that brings rows with the same nodes, in any order, to the same rank."""
    if not is_parallel(comm):
        return Route(comm, rows[:, 0])  # which does not look at the ranks
    return Route(comm, np.asarray(sum(rows.T)) % comm.size)


class Slabs:
    """The layout of an array of which each rank holds a slab: some consecutive rows.

    A global index counts the rows through all ranks. Making a layout is collective, and so are
    `arrivals`, `fetch` and `renumber`.

    Attributes:
        length: The number of rows on this rank.
        start: The global index of this rank's first row.
        total: The number of rows on all ranks.
    """

    def __init__(self, comm: Communicator, length: int) -> None:
        self._ends = np.cumsum(comm.allgather(length))
        self.comm = comm
        self.length = length
        self.start = int(self._ends[comm.rank]) - length
        self.total = int(self._ends[-1])

    def owners(self, indices: Indices) -> Indices:
        """The ranks that own the rows with these global indices."""
        return np.searchsorted(self._ends, indices, side="right")

    def route(self, indices: Indices) -> Route:
        """A route to the ranks that own the rows with these global indices."""
        return Route(self.comm, self.owners(indices))

    def arrivals(self, indices: Indices) -> Indices:
        """The local indices of this rank's rows among the global `indices` of all ranks."""
        return np.asarray(self.route(indices).send(indices) - self.start)

    def fetch(self, slab: NDArray[Scalar], indices: Indices) -> NDArray[Scalar]:
        """`whole[indices]`, where each rank gives its `slab` of the whole array."""
        if not is_parallel(self.comm):
            return slab[indices]
        wanted, places = compacted(indices)
        route = self.route(wanted)
        return route.back(slab[route.send(wanted) - self.start])[places]

    def renumber(self, used: Indices) -> Indices:
        """The global index of each local row once all but the `used` rows are dropped, or -1."""
        is_used = np.zeros(self.length, dtype=bool)
        is_used[self.arrivals(distinct(used))] = True
        start = Slabs(self.comm, int(is_used.sum())).start
        return np.where(is_used, start + np.cumsum(is_used) - 1, -1)
