"""Before the long work: which solver to use, and whether the run fits in memory."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from threadpoolctl import ThreadpoolController

from thermalblock_rb.errors import InputError
from thermalblock_rb.fem.spaces.dofs import owned_size
from thermalblock_rb.fem.statement.statement import Statement
from thermalblock_rb.offline.runtime import memory
from thermalblock_rb.parallel.collective import largest

SOLVERS = ("auto", "direct", "iterative")
_DIRECT_DOFS = {1: 10**8, 2: 4_000_000, 3: 250_000}  # above these, multigrid is chosen
_FIRST_VECTORS = 5  # a run that has no room for these is refused


class Plan(NamedTuple):
    iterative: bool
    max_size: int
    message: str
    spare: float  # bytes on a rank that an iterative run may give to a factor


def plan_run(
    problem: Statement, solver: str, max_size: int, *, exact_size: bool, extra: int = 0
) -> Plan:
    """Lowers `max_size` to what fits, unless `exact_size`. `extra` counts further vectors."""
    if solver not in SOLVERS:
        raise InputError(f"solver is one of {', '.join(SOLVERS)}, not {solver!r}")
    space, comm = problem.space, problem.comm
    n, block = owned_size(space), space.dofmap.index_map_bs
    dofs, dimension = space.dofmap.index_map.size_global * block, space.mesh.topology.dim
    terms = sum(len(problem.separated().terms.get(label, [])) for label in ("a", "m"))
    # Cells share most of their couplings with their neighbours.
    couplings = space.dofmap.list.size * space.dofmap.list.shape[1] * block**2
    entries = int(couplings * (0.16 if dimension == 3 and space.dofmap.list.shape[1] == 4 else 0.5))
    matrices = 12 * entries * (6 + min(terms, 3)) + 8 * n * (memory.work_vectors(terms) + extra)
    factor = memory.factor_bytes(comm, n, entries, dimension) * (1 if dimension < 3 else 2)
    vector = float(largest(comm, 8 * max(n, 1) * (1 + terms)))

    free = memory.available(comm)
    fits = float(largest(comm, matrices + factor)) + min(max_size, 20) * vector < free
    iterative = solver == "iterative" or (
        solver == "auto" and (dofs > _DIRECT_DOFS[dimension] or not fits)
    )
    fixed = float(
        largest(comm, matrices + (memory.multigrid_bytes(entries) if iterative else factor))
    )
    least = max_size if exact_size else min(max_size, _FIRST_VECTORS)
    mend = "use more nodes, a coarser mesh or a smaller basis" + (
        "" if iterative else ", or the iterative solver"
    )
    memory.require(comm, fixed + least * vector, f"reducing {dofs:,} dofs", mend)
    size = max(least, min(max_size, int((free - fixed) / vector)))
    now = float(largest(comm, memory.resident()))
    message = (
        f"{dofs:,} dofs on {comm.size} rank(s), {'iterative' if iterative else 'direct'} solver; "
        f"expected memory per rank: {memory.gigabytes(now + fixed)} and {vector / 1e6:.1f} MB for "
        f"each basis vector, {memory.gigabytes(now + fixed + size * vector)} at {size} vectors"
    )
    spare = free - fixed - size * vector if solver == "auto" else 0.0
    return Plan(iterative, size, message, spare)


@contextmanager
def blas_threads() -> Iterator[None]:
    """One BLAS thread for each rank, unless THERMALBLOCK_RB_THREADS asks for more.

    Left alone, NumPy, SciPy and PETSc each start a thread for every core in every rank.
    """
    wanted = os.environ.get("THERMALBLOCK_RB_THREADS", "1")
    if not wanted.isdigit() or int(wanted) < 1:
        raise InputError(f"THERMALBLOCK_RB_THREADS must be a positive whole number, not {wanted!r}")
    with ThreadpoolController().limit(limits=int(wanted)):
        yield
