"""Choosing the solver for the inner product X: substructuring, one whole factor, or else PETSc."""

from collections.abc import Callable
from contextlib import ExitStack, closing
from typing import NamedTuple

import numpy as np

from thermalblock_rb.arrays import Array
from thermalblock_rb.offline.assembled.affine import AffineProblem
from thermalblock_rb.offline.linalg.matrix import Matrix
from thermalblock_rb.offline.linalg.product import Solve
from thermalblock_rb.offline.solvers.petsc import RIESZ, KrylovSolver, PetscMatrix, has_options
from thermalblock_rb.offline.solvers.substructuring import Substructuring, interface_of
from thermalblock_rb.offline.solvers.whole import WholeSolver, fits_each_rank, is_small
from thermalblock_rb.parallel.collective import anywhere, largest

_MULTIGRID_STEPS = 30  # of CG, which cost about as much as a snapshot by multigrid
# Beside multigrid a factor pays up to this many entries for each of X's, as in a thin body.
_MAX_FILL = 35
_MAX_ANALYSED = 30_000_000  # entries of X on a rank; beyond these the fill is not even looked at
_MUMPS_OVERHEAD = 25  # the part of `_sweeps_per_factorisation` that is the same for any matrix
_WORK_OF_A_SMALL_STEP = 5  # in multiplications for each entry of the factor, with its overhead
# Where no count of operations is known, a snapshot by other means costs this many steps of CG,
_BASE_STEPS = 12
_ROOT_DOFS_PER_STEP = 100  # and one more for each such rise of the root of the number of dofs.
_PRECONDITIONER_RTOL = 1e-10


class RieszSolver(NamedTuple):
    """The solver for X, and what the snapshots can use of it."""

    solve: Solve
    precondition: Callable[[Array], Array] | None  # about X^-1, where X has a factor
    # The steps of CG that cost as much as a snapshot without it. Costs are counted, not timed,
    # so that a run repeats exactly.
    iteration_budget: float
    shares_sweeps: bool  # whether several solves cost little more than one
    by_terms: Substructuring | None  # factorises any weighted sum of the operator's terms


def choose_riesz_solver(
    problem: AffineProblem,
    matrix: Matrix,
    weights: Array | None,
    stack: ExitStack,
    *,
    iterative: bool,
    spare: float,
) -> RieszSolver:
    """Set up the cheapest solver that fits in memory.

    Args:
        problem: The scaled problem.
        matrix: X on the free dofs.
        weights: Numbers with X = sum_q weights_q sym(A_q), if there are any.
        stack: Is given the PETSc objects to free.
        iterative: Whether multigrid is to be used where a factor does not pay.
        spare: The bytes on a rank that an iterative run may give to a factor.
    """
    budget = _BASE_STEPS + problem.layout.global_size**0.5 / _ROOT_DOFS_PER_STEP
    by_terms = None
    if not has_options(RIESZ) and _may_factorise(problem, matrix, iterative, spare):
        if problem.symmetric and weights is not None and problem.dimension < 3:
            energies = [term.energy for term in problem.terms]
            by_terms = _substructure(problem, energies, matrix, iterative, spare)
            if by_terms is not None and np.all(weights):
                factors = by_terms.factorise(weights)
                return RieszSolver(factors.solve, factors.precondition, budget, True, by_terms)
        whole = _substructure(problem, [matrix], matrix, iterative, spare)
        if whole is not None:
            budget = _MULTIGRID_STEPS if iterative else _sweeps_per_factorisation(problem, whole)
            factors = whole.factorise([1.0])
            return RieszSolver(factors.solve, factors.precondition, budget, True, by_terms)
        is_whole = is_small(problem.layout) and not iterative
        if is_whole and fits_each_rank([matrix], problem.free, problem.dimension):
            return _on_each_rank(problem, matrix, by_terms)

    solver = _petsc_solver(problem, matrix, stack, iterative)

    def precondition(load: Array) -> Array:
        return np.asarray(solver.solve(load[None], _PRECONDITIONER_RTOL)[0])

    return RieszSolver(
        solve=solver.solve,
        precondition=None if iterative else precondition,
        iteration_budget=solver.solves_per_factorisation() or budget,
        shares_sweeps=False,
        by_terms=by_terms,
    )


def _on_each_rank(
    problem: AffineProblem, matrix: Matrix, by_terms: Substructuring | None
) -> RieszSolver:
    """For a small problem, whose cuts between the ranks are too large an interface."""
    solver = WholeSolver([matrix], problem.free)
    factor = solver.factorise(np.ones(1))
    return RieszSolver(
        solve=lambda loads, _: solver.solve(factor, loads),
        precondition=lambda load: solver.solve(factor, load[None])[0],
        iteration_budget=solver.work_per_entry / _WORK_OF_A_SMALL_STEP,
        shares_sweeps=True,
        by_terms=by_terms,
    )


def _may_factorise(problem: AffineProblem, matrix: Matrix, iterative: bool, spare: float) -> bool:
    is_large = anywhere(problem.comm, matrix.local.nnz > _MAX_ANALYSED)
    return not iterative or (spare > 0 and not is_large)


def _substructure(
    problem: AffineProblem, terms: list[Matrix], product: Matrix, iterative: bool, spare: float
) -> Substructuring | None:
    """The terms with their interiors eliminated, or None if that would not pay."""
    interface = interface_of(terms, problem.free)
    if interface is None:
        return None
    parts = Substructuring(terms, problem.free, interface, problem.dimension)
    most = _MAX_FILL * float(largest(problem.comm, product.local.nnz))
    if iterative and (parts.entries > most or parts.peak_bytes > spare):
        return None
    parts.eliminate_interiors()
    return parts


def _sweeps_per_factorisation(problem: AffineProblem, parts: Substructuring) -> float:
    """About how many steps of CG cost as much as assembling and factorising such a matrix."""
    work = float(parts.multiplications / max(parts.entries, 1))
    if is_small(problem.layout):  # a `WholeSolver` does it
        return work / _WORK_OF_A_SMALL_STEP
    return _MUMPS_OVERHEAD + work / 2


def _petsc_solver(
    problem: AffineProblem, matrix: Matrix, stack: ExitStack, iterative: bool
) -> KrylovSolver:
    mat = stack.enter_context(closing(PetscMatrix([matrix], problem.free, problem.block_size)))
    solver = KrylovSolver(
        mat.set([1.0]),
        "multigrid" if iterative else "direct",
        RIESZ,
        symmetric=True,
        dimension=problem.dimension,
        modes=problem.low_energy_modes * problem.free,
    )
    stack.callback(solver.close)
    solver.set_up()
    return solver
