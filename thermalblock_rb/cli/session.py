"""What the commands that need DOLFINx share."""

import signal
from collections.abc import Iterator
from contextlib import contextmanager

import thermalblock_rb.fem  # noqa: F401  (explains what to install if DOLFINx is missing)

# isort: split
from mpi4py import MPI

from petsc4py import PETSc

from thermalblock_rb.offline.runtime import memory
from thermalblock_rb.offline.runtime.failure import check_launcher
from thermalblock_rb.offline.runtime.progress import Progress
from thermalblock_rb.offline.solvers.petsc import RIESZ, SNAPSHOT
from thermalblock_rb.parallel.collective import largest

WORLD = MPI.COMM_WORLD
ALONE = MPI.COMM_SELF

# PETSc takes a closed pipe for a crash. Python's way is an exception, which `main` answers.
signal.signal(signal.SIGPIPE, signal.SIG_IGN)


@contextmanager
def long_run() -> Iterator[Progress]:
    """Show progress on rank 0, and the time of each stage at the end."""
    check_launcher()
    _prefix_petsc_options()
    progress = Progress(visible=WORLD.rank == 0)
    with progress.stage("other"):
        yield progress
    peak = float(largest(WORLD, memory.peak()))
    progress.say(f"{progress.timing()}\n  peak memory per rank: {memory.gigabytes(peak)}")


def _prefix_petsc_options() -> None:
    """Hand options without a prefix to our solvers, since a command has no others."""
    options = PETSc.Options()
    for key, value in options.getAll().items():
        for prefix in (RIESZ, SNAPSHOT):
            if key.startswith(("ksp_", "pc_", "mg_")) and not options.hasName(prefix + key):
                options.setValue(prefix + key, value)
