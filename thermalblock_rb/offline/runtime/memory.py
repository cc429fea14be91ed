"""How much memory a run will need, and how much it may have."""

import ctypes
import math
import resource
import sys
from contextlib import suppress
from pathlib import Path

from mpi4py import MPI

import psutil

from thermalblock_rb.errors import InputError
from thermalblock_rb.parallel.collective import Comm, largest, total

_BUFFERS = 2**26  # a BLAS reserves its work space at its first large call, and aborts if it cannot

# Estimates of what a build holds.
_WORK_VECTORS = 24  # in a step of the greedy,
_WORK_VECTORS_PER_TERM = 12  # and this many more for each affine term
_MULTIGRID_BYTES = 95.0  # of a hierarchy, for each entry of the matrix
_FACTOR_BYTES = 20  # for each entry of a factor, with the work space
_FILL_2D = 0.9  # the constants in n log n and n^(4/3), the entries of a factor in 2D and 3D
_FILL_3D = 2.2


def gigabytes(size: float) -> str:
    return f"{size / 1e9:,.2f} GB"


def resident() -> int:
    """The memory that this rank holds now. Not collective."""
    return int(psutil.Process().memory_info().rss)


def peak() -> int:
    """The most that this rank has held. Not collective."""
    unit = 1 if sys.platform == "darwin" else 1024  # macOS counts bytes, and Linux kilobytes
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit


def trim_heap() -> None:
    """Return the gaps that a set-up has left in glibc's heap. Not collective."""
    with suppress(AttributeError, OSError):
        ctypes.CDLL(None).malloc_trim(0)


def available(comm: Comm) -> float:
    """The bytes that each rank may still take: the least over the ranks."""
    node = comm.Split_type(MPI.COMM_TYPE_SHARED)
    assert isinstance(node, MPI.Intracomm)
    try:
        used = float(total(node, resident()))
        share = min(float(psutil.virtual_memory().available), _group_limit() - used) / node.size
    finally:
        node.Free()
    return -float(largest(comm, -min(share, free_addresses())))


def free_addresses() -> float:
    """What `ulimit -v` leaves. It counts pages that are reserved and never used. Not collective."""
    limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    if limit == resource.RLIM_INFINITY:
        return math.inf
    return float(limit - psutil.Process().memory_info().vms - _BUFFERS)


def _group_limit() -> float:
    """The limit that a scheduler or a container has set through Linux control groups."""
    limit = math.inf
    with suppress(OSError, ValueError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if controllers and "memory" not in controllers.split(","):
                continue
            root = Path("/sys/fs/cgroup", "memory" if controllers else "")
            name = "memory.limit_in_bytes" if controllers else "memory.max"  # version 1, or 2
            for folder in (Path(group), *Path(group).parents):
                with suppress(OSError, ValueError):
                    limit = min(limit, int((root / str(folder).lstrip("/") / name).read_text()))
    return limit


def require(comm: Comm, needed: float, what: str, mend: str) -> None:
    """Refuse `what` if it needs more bytes on a rank than there are."""
    needed = float(largest(comm, needed))
    free = available(comm)
    if needed > free:
        raise InputError(
            f"{what} needs about {gigabytes(needed)} of memory on each of {comm.size} rank(s), "
            f"and {gigabytes(max(free, 0))} is available: {mend}"
        )


def work_vectors(terms: int) -> int:
    """The vectors that a step of the greedy holds beside the bases."""
    return _WORK_VECTORS + _WORK_VECTORS_PER_TERM * terms


def multigrid_bytes(entries: int) -> float:
    return _MULTIGRID_BYTES * entries


def factor_entries(dofs: float, entries: float, dimension: int) -> float:
    """Entries of a Cholesky factor under nested dissection, fitted to Lagrange elements."""
    density = (max(entries, dofs) / max(dofs, 1)) ** 0.5
    if dimension < 2:
        return entries
    if dimension == 2:
        return float(_FILL_2D * density * dofs * math.log2(dofs + 2))
    return float(_FILL_3D * density * dofs ** (4 / 3))


def factor_bytes(comm: Comm, dofs: int, entries: int, dimension: int) -> float:
    """On one rank, with the work space, for a matrix of which it has these rows and entries."""
    size, count = total(comm, [dofs, entries])
    return _FACTOR_BYTES * factor_entries(size, count, dimension) / comm.size


def require_factorisation(comm: Comm, dofs: int, entries: int, dimension: int) -> None:
    require(
        comm,
        factor_bytes(comm, dofs, entries, dimension),
        "the factorisation that confirms the coercivity bound",
        "use more nodes, or give your own bound with Problem(coercivity=...)",
    )
