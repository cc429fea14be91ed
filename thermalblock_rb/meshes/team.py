"""Arrays that are split among ranks. One process alone needs no MPI and copies nothing."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np

from thermalblock_rb.arrays import Indices
from thermalblock_rb.meshes.rows import compacted, distinct

T = TypeVar("T")


class Team:
    """The ranks of an MPI communicator, or one process. All but `share` is collective."""

    def __init__(self, comm: Any = None) -> None:
        self.comm = comm
        self.rank: int = 0 if comm is None else comm.rank
        self.size: int = 1 if comm is None else comm.size

    def share(self, count: int) -> tuple[int, int]:
        """Where this rank's even share of `count` rows starts and stops."""
        return count * self.rank // self.size, count * (self.rank + 1) // self.size

    def each(self, value: T) -> list[T]:
        """The values of all ranks."""
        return [value] if self.size == 1 else list(self.comm.allgather(value))

    def of(self, rank: int, value: T) -> T:
        """The value of one rank."""
        shared: T = value if self.size == 1 else self.comm.bcast(value, root=rank)
        return shared

    def anywhere(self, condition: Any) -> bool:
        return any(self.each(bool(np.any(condition))))

    def collect(self, rows: Any, rank: int = 0) -> Any:
        """All rows on one rank, and none on the others."""
        counts = np.zeros(self.size, dtype=np.int64)
        counts[rank] = len(rows)
        return self.exchange(rows, counts)[0]

    def exchange(self, rows: Any, counts: Indices) -> tuple[Any, Indices]:
        """Send the first `counts[0]` rows to rank 0, and so on. Gives what came, and its counts."""
        if self.size == 1:
            return rows, counts
        notes = self.comm.alltoall([(count, rows.dtype.str) for count in counts.tolist()])
        coming, width = np.array([count for count, _ in notes]), math.prod(rows.shape[1:])
        # MPI does not check that the ranks' types agree.
        rows = np.ascontiguousarray(rows, np.result_type(*{dtype for _, dtype in notes}))
        result = np.empty((coming.sum(), *rows.shape[1:]), dtype=rows.dtype)
        self.comm.Alltoallv([rows, counts * width], [result, coming * width])
        return result, coming

    @contextmanager
    def together(self) -> Iterator[None]:
        """Run a block that does not communicate; what it raises on one rank is raised on all."""
        failure = None
        try:
            yield
        except Exception as error:
            failure = error
        for found in self.each(failure):
            if found is not None:
                raise found


ALONE = Team()


class Route:
    """The way of some rows to the given `ranks`, and of one answer to each back."""

    def __init__(self, team: Team, ranks: Indices) -> None:
        self._team = team
        if team.size > 1:
            short = ranks.astype(np.min_scalar_type(team.size))  # which sorts in linear time
            self._order = np.argsort(short, kind="stable")
            self._sent = np.bincount(ranks, minlength=team.size)

    def send(self, rows: Any) -> Any:
        """What arrives is ordered by its sender, and then as it was."""
        if self._team.size == 1:
            return rows
        arrived, self._came = self._team.exchange(rows.take(self._order, axis=0), self._sent)
        return arrived

    def back(self, answers: Any) -> Any:
        if self._team.size == 1:
            return answers
        returned = self._team.exchange(answers, self._came)[0]
        rows = np.empty_like(returned)
        rows[self._order] = returned
        return rows


def meeting(team: Team, rows: Indices) -> Route:
    """Brings rows with the same nodes, in any order, to the same rank."""
    return Route(team, np.asarray(sum(rows.T)) % team.size if team.size > 1 else rows[:, 0])


class Slabs:
    """Rows numbered through all ranks, of which this one has `length`."""

    def __init__(self, team: Team, length: int) -> None:
        self.team, self.length = team, length
        self._ends = np.cumsum(team.each(length))
        self.start, self.total = int(self._ends[team.rank]) - length, int(self._ends[-1])

    def route(self, numbers: Indices) -> Route:
        """To the ranks that have these rows."""
        return Route(self.team, np.searchsorted(self._ends, numbers, side="right"))

    def arrivals(self, numbers: Indices) -> Indices:
        """The rows of this rank that any rank names, as places in its slab."""
        return np.asarray(self.route(numbers).send(numbers) - self.start)

    def fetch(self, slab: Any, numbers: Indices) -> Any:
        """`whole[numbers]`, where each rank has its `slab` of the whole."""
        if self.team.size == 1:
            return slab[numbers]
        wanted, places = compacted(numbers)
        route = self.route(wanted)
        return route.back(slab[route.send(wanted) - self.start])[places]

    def renumber(self, used: Indices) -> Indices:
        """For each row of this rank, its place among those that any rank uses, or -1."""
        is_used = np.zeros(self.length, dtype=bool)
        is_used[self.arrivals(distinct(used))] = True
        before = Slabs(self.team, int(is_used.sum())).start
        return np.where(is_used, before + np.cumsum(is_used) - 1, -1)
