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
_DIRECT_VECTORS = 20  # a direct solver is chosen only if it leaves room for these
# The share of the cells' couplings that are distinct entries, since neighbours have most in common.
_DISTINCT_SHARE = 0.5
_DISTINCT_SHARE_OF_LINEAR_TETRAHEDRA = 0.16
_BYTES_PER_NUMBER = 8
_BYTES_PER_ENTRY = 12  # of a sparse matrix: a number and its column
# The matrices that are counted at full size: these many, and one more for each of a few terms.
_FIXED_MATRICES = 6
_FULL_TERMS = 3


class Plan(NamedTuple):
    """How a run will go."""

    iterative: bool
    max_size: int
    message: str
    spare: float  # bytes on a rank that an iterative run may give to a factor


class _Needs(NamedTuple):
    """Bytes on the rank that needs most."""

    direct: float  # before the first basis vector, with a direct solver
    iterative: float  # and with multigrid
    vector: float  # for each basis vector


def check_solver(solver: str) -> None:
    if solver not in SOLVERS:
        raise InputError(f"solver is one of {', '.join(SOLVERS)}, not {solver!r}")


def plan_run(
    problem: Statement, solver: str, max_size: int, *, exact_size: bool, extra: int = 0
) -> Plan:
    """Choose the solver, and refuse a run that would not fit in memory. Collective.

    Args:
        problem: The problem, before assembly.
        solver: One of `SOLVERS`.
        max_size: The most basis vectors. The plan lowers it to what fits.
        exact_size: Whether all of `max_size` must fit.
        extra: The number of further full vectors that the run holds.
    """
    check_solver(solver)
    comm = problem.comm
    dofmap = problem.space.dofmap
    dofs = dofmap.index_map.size_global * dofmap.index_map_bs
    needs = _memory_needs(problem, extra)
    vector = needs.vector
    free = memory.available(comm)
    iterative = solver == "iterative"
    if solver == "auto":
        fits = needs.direct + min(max_size, _DIRECT_VECTORS) * vector < free
        iterative = dofs > _DIRECT_DOFS[problem.space.mesh.topology.dim] or not fits

    fixed = needs.iterative if iterative else needs.direct
    least = max_size if exact_size else min(max_size, _FIRST_VECTORS)
    mend = "use more nodes, a coarser mesh or a smaller basis"
    if not iterative:
        mend += ", or the iterative solver"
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


def _memory_needs(problem: Statement, extra: int) -> _Needs:
    comm = problem.comm
    n = owned_size(problem.space)
    dimension = problem.space.mesh.topology.dim
    terms = sum(len(problem.separated().terms.get(label, [])) for label in ("a", "m"))
    entries = _matrix_entries(problem)
    arrays = _BYTES_PER_ENTRY * entries * (_FIXED_MATRICES + min(terms, _FULL_TERMS))
    arrays += _BYTES_PER_NUMBER * n * (memory.work_vectors(terms) + extra)
    factors = 1 if dimension < 3 else 2  # in 3D the snapshots do not share the factor of X
    factor = memory.factor_bytes(comm, n, entries, dimension) * factors
    return _Needs(
        direct=float(largest(comm, arrays + factor)),
        iterative=float(largest(comm, arrays + memory.multigrid_bytes(entries))),
        vector=float(largest(comm, _BYTES_PER_NUMBER * max(n, 1) * (1 + terms))),
    )


def _matrix_entries(problem: Statement) -> int:
    """About how many entries one matrix has on this rank."""
    dofmap = problem.space.dofmap
    nodes_per_cell = dofmap.list.shape[1]
    couplings = dofmap.list.size * nodes_per_cell * dofmap.index_map_bs**2
    if problem.space.mesh.topology.dim == 3 and nodes_per_cell == 4:
        return int(couplings * _DISTINCT_SHARE_OF_LINEAR_TETRAHEDRA)
    return int(couplings * _DISTINCT_SHARE)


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
