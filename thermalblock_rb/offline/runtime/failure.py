"""Ending a parallel run when some ranks fail, and noticing a launcher of another MPI."""

import os
import sys
import time
from collections.abc import Callable
from types import TracebackType

from mpi4py import MPI

from thermalblock_rb.errors import Error

_TAG = 32011  # any number that no other exchange uses
_WAIT = 3.0  # seconds for the other ranks to fail as well
_STAGGER = 0.5  # each further rank waits this much longer,
_MOST_STAGGER = 5.0  # up to this
_POLL = 0.01
_FORWARDING = 0.1  # for the launcher to pass a message on before it kills the ranks
_LAUNCHERS = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")


def report_once(report: Callable[[], object], status: int) -> None:
    """For a rank that has failed: one report for the run, and no rank is left waiting.

    If all ranks have failed, rank 0 reports and this returns. Otherwise it aborts the run.
    """
    world = MPI.COMM_WORLD
    if world.size == 1 or _all_failed(world):
        if world.rank == 0:
            report()
        return
    report()
    sys.stderr.flush()
    time.sleep(_FORWARDING)
    world.Abort(status)


def _all_failed(world: MPI.Intracomm) -> bool:
    # Messages, not a collective: the other ranks may be inside a different one.
    nothing = bytearray()
    others = range(1, world.size) if world.rank == 0 else [0]
    if world.rank:
        world.Isend(nothing, 0, _TAG).Free()
    requests = [world.Irecv(nothing, rank, _TAG) for rank in others]
    # The lowest failed rank gives up first, so that only it reports.
    deadline = time.monotonic() + _WAIT + min(_STAGGER * world.rank, _MOST_STAGGER)
    while not MPI.Request.Testall(requests):
        if time.monotonic() > deadline:
            return False
        time.sleep(_POLL)
    if world.rank == 0:
        MPI.Request.Waitall([world.Isend(nothing, rank, _TAG) for rank in others])
    return True


class _Hook:
    def __init__(self) -> None:
        self._previous = sys.excepthook

    def __call__(
        self, kind: type[BaseException], error: BaseException, trace: TracebackType | None
    ) -> None:
        report_once(lambda: self._previous(kind, error, trace), 1)


def end_all_ranks_on_uncaught_errors(comm: MPI.Comm) -> None:
    """Without this, a script that fails on one rank hangs until its time limit."""
    if comm.size > 1 and not isinstance(sys.excepthook, _Hook):
        sys.excepthook = _Hook()


def check_launcher() -> None:
    """Refuse to be one of N copies that each take themselves for the only rank."""
    if MPI.COMM_WORLD.size > 1 or os.environ.get("THERMALBLOCK_RB_INDEPENDENT"):
        return
    for name in _LAUNCHERS:
        count = os.environ.get(name, "")
        if count.isdigit():
            if int(count) <= 1:
                return
            library = " ".join(MPI.Get_library_version().splitlines()[0].split()).strip("\0")
            raise Error(
                f"the launcher started {count} processes ({name}), but MPI sees only one: the "
                f"launcher belongs to a different MPI than the library in use ({library}). Use "
                "that library's own mpirun; if independent copies are meant, set "
                "THERMALBLOCK_RB_INDEPENDENT=1"
            )
