"""Whether the processes that a launcher has started work together, or each by itself.

Queries never start MPI, so each process does its own. A field is made by all ranks together
if they were all given the same command.
"""

import os
import sys
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from thermalblock_rb.parallel.collective import Comm

_LAUNCHER_PREFIXES = ("PMI_", "PMIX_", "OMPI_COMM_WORLD_", "MV2_COMM_WORLD_", "SLURM_")

_is_alone = False


def leave_the_launcher() -> None:
    """If MPI starts after this, it has one rank, and waits for no other process."""
    if "mpi4py.MPI" not in sys.modules:
        for name in [name for name in os.environ if name.startswith(_LAUNCHER_PREFIXES)]:
            del os.environ[name]


def field_ranks() -> "Comm":
    """Start MPI, and return the communicator of those that make this field."""
    global _is_alone
    if os.environ.get("THERMALBLOCK_RB_INDEPENDENT"):
        leave_the_launcher()
    from thermalblock_rb.cli.session import ALONE, WORLD

    own = (os.getcwd(), sys.argv[1:])
    _is_alone = any(other != own for other in WORLD.allgather(own))
    return ALONE if _is_alone else WORLD


def are_together() -> bool:
    """Whether MPI has started, and its ranks work on one command."""
    # mpi4py may warn while it is being imported, before it has a COMM_WORLD.
    return hasattr(sys.modules.get("mpi4py.MPI"), "COMM_WORLD") and not _is_alone


def should_print() -> bool:
    """Of ranks that work together, only the first prints."""
    return not are_together() or sys.modules["mpi4py.MPI"].COMM_WORLD.rank == 0
