"""Full solves, by the cheapest method that suits the operator and the parameter."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from functools import cached_property
from typing import NamedTuple

import numpy as np

from thermalblock_rb.arrays import UNIT, Array
from thermalblock_rb.errors import SingularError, SolverError
from thermalblock_rb.offline.assembled.affine import AffineProblem, Extended, Term, Vectors
from thermalblock_rb.offline.linalg.product import InnerProduct
from thermalblock_rb.offline.runtime.memory import factor_bytes, multigrid_bytes
from thermalblock_rb.offline.solvers.conjugate import ConjugateGradients
from thermalblock_rb.offline.solvers.petsc import (
    SNAPSHOT,
    KrylovSolver,
    Method,
    PetscMatrix,
    has_options,
)
from thermalblock_rb.offline.solvers.substructuring import Substructuring
from thermalblock_rb.offline.solvers.whole import WholeSolver, fits_each_rank, is_small

# Solves for a load to about a relative tolerance; returns the solution and its relative error.
Step = Callable[[Array, float], tuple[Array, float]]

_MAX_REFINEMENTS = 12
# The relative tolerance of one step of refinement:
_TIGHTEST_STEP = 1e-12
_LOOSEST_STEP = 0.03
_EXTENDED_STEP = 1e-7  # where the solution is wanted in extended precision
# That refinement ends at a change of this many times the solution's rounding,
_CONVERGED = 0.1
_STAGNATED = 1e4  # or of this many times its typical effect, if the changes no longer halve.

_SHARED_SET_UP = 4  # this many solves with one operator are worth a set-up, even where CG is quick
_REUSE_CONTRAST = 300.0  # up to here multigrid keeps the interpolation that it found for X
_CG_CONTRAST = 1e5  # above this, CG is not even tried
_FIRST_CG_RATE = 0.2  # the share of its worst case that CG is expected to take at first
_CG_OVERRUN = 1.5  # CG is given up at this many times the budget
_UNKNOWN_CONTRAST = 1e3  # is assumed where the coefficients do not tell it
_WORST_DIRECT_ERROR = 0.1
_BYTES_PER_ENTRY = 60.0  # what a direct solver takes beside its factor, for each entry of X


class Guess(NamedTuple):
    """An approximate solution to start from."""

    values: Array
    norm: float
    error: float  # expected, relative to the norm


class SolverAids(NamedTuple):
    """What the set-up of the inner product leaves for snapshots to use."""

    product: InnerProduct
    weights: Array | None  # X = sum_q weights_q sym(A_q)
    further: Array  # the norms against X of terms that come after the A_q
    substructuring: Substructuring | None
    precondition: Callable[[Array], Array] | None  # about X^-1, where X has a factor
    iteration_budget: float  # the steps of CG that cost as much as a solve without it
    iterative: bool


class SnapshotSolver:
    """Solves with weighted sums of `terms`. It holds PETSc objects, which `close` frees."""

    def __init__(self, problem: AffineProblem, terms: list[Term], aids: SolverAids) -> None:
        self.terms = terms
        self._problem = problem
        self._product = aids.product
        self._weights = aids.weights
        self._further = aids.further
        self._iterative = aids.iterative
        self._iteration_budget = aids.iteration_budget
        is_overridden = has_options(SNAPSHOT)
        self._substructuring = None if is_overridden else aids.substructuring
        self._precondition = None if is_overridden or not problem.symmetric else aids.precondition
        self._may_be_whole = problem.symmetric and not is_overridden and not aids.iterative
        self._stack = ExitStack()
        self._kept: Step | None = None  # see `set_up_for`
        self._rate = 0.0  # the iterations that CG took, as a share of its worst case

    def close(self) -> None:
        self._stack.close()

    def pending_bytes(self) -> float:
        """About what a solver would take that a later snapshot may still set up. Collective."""
        problem = self._problem
        entries = int(self._product.matrix.local.nnz)
        is_set_up = "_direct" in vars(self) or vars(self).get("_whole") is not None
        if self._substructuring is not None or is_set_up:
            return 0.0
        if self._iterative:
            return multigrid_bytes(entries)
        factor = factor_bytes(problem.comm, problem.layout.size, entries, problem.dimension)
        return factor + _BYTES_PER_ENTRY * entries

    def _residual(
        self, theta: Array, load: Array | Extended, u: Vectors, *, extended: bool = True
    ) -> Array:
        """load - A(theta) u on the free dofs, taken term by term."""
        full = self._problem.layout.with_ghosts(u)
        rest = load.astype(np.longdouble if extended else float)
        for weight, term in zip(theta, self.terms, strict=True):
            term.matrix.add_product(rest, full, -weight)
        rest[self._product.fixed] = 0.0
        return np.asarray(rest, dtype=float)

    def correction(self, theta: Array, load: Array, start: Guess, accuracy: float) -> Array:
        """e with A(theta) (guess + e) = load, up to about `accuracy` times the solution's norm.

        Solving for the correction needs fewer digits as the guess improves.
        """
        product = self._product
        guess, norm, size = start
        # Products in double precision have errors of the size of a direct solve's.
        rest = self._residual(theta, load, guess)
        result = np.zeros_like(guess)
        previous = float(product.dual_floor(rest))
        if previous == 0:
            return result
        with ExitStack() as stack:
            step = self._prepare(theta, stack)
            for _ in range(_MAX_REFINEMENTS):
                change, error = step(rest, min(max(accuracy / size, _TIGHTEST_STEP), _LOOSEST_STEP))
                change[product.fixed] = 0.0
                result += change
                is_large = size * self._direct_error(theta) > accuracy
                rest = self._residual(theta, rest, change, extended=is_large)
                moved = float(product.norms(change))
                left = float(product.dual_floor(rest))
                norm = max(norm, moved)
                # The solver's own account is believed only if the residual fell as well.
                size = max(error, min(left / previous, 1.0)) * moved / norm if moved else 1.0
                if size <= accuracy or left == 0:
                    return result
                previous = left
        raise SolverError("a snapshot solve did not converge: refinement does not reduce its error")

    def refined(self, theta: Array, load: Array | Extended, guess: Array | Extended) -> Extended:
        """The solution in extended precision, refined until only rounding is left."""
        free = self._problem.free
        product = self._product
        u = guess.astype(np.longdouble)
        previous = math.inf
        with ExitStack() as stack:
            step = self._prepare(theta, stack)
            for _ in range(2 * _MAX_REFINEMENTS):
                rest = self._residual(theta, load, u)
                if product.dual_floor(rest) == 0:
                    return u
                change = step(rest, _EXTENDED_STEP)[0] * free
                u += change
                moved = float(product.norms(change))
                rounding = UNIT * float(product.diagonal_norm(u.astype(float)))
                has_stagnated = previous / 2 < moved <= _STAGNATED * product.gain * rounding
                if moved <= _CONVERGED * rounding or has_stagnated:
                    return u
                previous = moved
        raise SolverError("a full solve did not converge: refinement does not reduce its error")

    def solve_blocks(
        self, thetas: Sequence[Array], loads: Sequence[Array], rtol: float
    ) -> list[Array]:
        """For each theta, rough solutions of its rows of loads, from one set-up.

        Where the problem fits each rank, the ranks take different thetas.
        """
        if self._whole is not None:
            with suppress(SingularError):  # PETSc's solver then names the cause
                return self._whole.solve_blocks(thetas, loads)
        free = self._product.free
        solutions = []
        for theta, block in zip(thetas, loads, strict=True):
            with ExitStack() as stack:
                step = self._by_petsc(theta, stack)
                solutions.append(np.array([step(load * free, rtol)[0] * free for load in block]))
        return solutions

    @contextmanager
    def set_up_for(self, theta: Array, solves: int) -> Iterator[None]:
        """Within the block, all of about so many solves are for this operator."""
        with ExitStack() as stack:
            if solves >= _SHARED_SET_UP:
                self._kept = self._by_parts(theta) or self._as_whole(theta)
                self._kept = self._kept or self._by_petsc(theta, stack)
            try:
                yield
            finally:
                self._kept = None

    def _prepare(self, theta: Array, stack: ExitStack) -> Step:
        """A solver for A(theta): by substructuring, by CG while that pays, or else set up anew."""
        ready = self._kept or self._by_parts(theta)
        if ready is not None:
            return ready
        general: Step | None = None

        def step(load: Array, rtol: float) -> tuple[Array, float]:
            nonlocal general
            if general is None:
                x = self._try_cg(theta, load, rtol / 2)
                if x is not None:
                    return x, rtol / 2
                general = self._as_whole(theta) or self._by_petsc(theta, stack)
            return general(load, rtol / 2)

        return step

    def _by_parts(self, theta: Array) -> Step | None:
        if self._substructuring is None or not np.all(theta):
            return None
        factors = self._substructuring.factorise(theta)
        exact = self._direct_error(theta)
        return lambda load, _: (factors.solve(load[None])[0], exact)

    def _as_whole(self, theta: Array) -> Step | None:
        """Each rank factorises all of the operator, unless MUMPS would gain from the others."""
        if self._problem.comm.size > 1 and not is_small(self._problem.layout):
            return None
        whole = self._whole
        if whole is None:
            return None
        try:
            factor = whole.factorise(theta)
        except SingularError:
            return None
        exact = self._direct_error(theta)
        return lambda load, _: (whole.solve(factor, load[None])[0], exact)

    def _by_petsc(self, theta: Array, stack: ExitStack) -> Step:
        """PETSc's solver for this operator and any number of loads, until the next set-up."""
        if not self._iterative:
            solver = self._direct
        elif self._contrast(theta) <= _REUSE_CONTRAST:
            solver = self._multigrid
        else:
            solver = stack.enter_context(closing(self._krylov("multigrid")))
        self._matrix.set(theta)
        solver.set_up()
        exact = self._direct_error(theta) if solver.is_direct else None
        return lambda load, rtol: (solver.solve(load[None], rtol)[0], exact or rtol)

    def _try_cg(self, theta: Array, load: Array, rtol: float) -> Array | None:
        """CG, preconditioned by the inner product's factor, where that is the faster way."""
        if self._precondition is None:
            return None
        contrast = self._contrast(theta)
        if contrast > _CG_CONTRAST:
            return None
        worst_case = 1 + 0.5 * contrast**0.5 * math.log(2 / rtol)
        if (self._rate or _FIRST_CG_RATE) * worst_case > self._iteration_budget:
            return None
        x, steps = self._cg.solve(theta, load, rtol, int(_CG_OVERRUN * self._iteration_budget))
        rate = steps / worst_case
        self._rate = (self._rate + rate) / 2 if self._rate else rate
        return x

    def _direct_error(self, theta: Array) -> float:
        """The relative error to expect of a factorisation."""
        contrast = self._contrast(theta)
        if not contrast < math.inf:
            contrast = _UNKNOWN_CONTRAST
        return min(UNIT / self._product.lowest * contrast, _WORST_DIRECT_ERROR)

    def _contrast(self, theta: Array) -> float:
        """The condition number of A(theta) against X, if the coefficients tell it."""
        own, further = np.split(theta, [len(theta) - len(self._further)])
        if self._weights is None or not np.all(own * self._weights > 0):
            return math.inf
        ratios = own / self._weights
        return float((ratios.max() + abs(further) @ self._further) / ratios.min())

    @cached_property
    def _whole(self) -> WholeSolver | None:
        problem = self._problem
        if not self._may_be_whole:
            return None
        terms = [term.symmetric_part for term in self.terms]
        if not fits_each_rank(terms, problem.free, problem.dimension):
            return None
        return WholeSolver(terms, problem.free)

    @cached_property
    def _matrix(self) -> PetscMatrix:
        problem = self._problem
        parts = [t.energy if problem.symmetric else t.matrix.restricted(t.free) for t in self.terms]
        return self._stack.enter_context(
            closing(PetscMatrix(parts, problem.free, problem.block_size))
        )

    @cached_property
    def _direct(self) -> KrylovSolver:
        return self._stack.enter_context(closing(self._krylov("direct")))

    @cached_property
    def _multigrid(self) -> KrylovSolver:
        """GAMG keeps the interpolation that it finds here, which is most of its set-up."""
        assert self._weights is not None
        self._matrix.set(self._weights)
        solver = self._stack.enter_context(closing(self._krylov("multigrid")))
        solver.set_up()
        return solver

    @cached_property
    def _cg(self) -> ConjugateGradients:
        assert self._precondition is not None
        terms = [term.symmetric_part for term in self.terms]
        return ConjugateGradients(terms, self._product, self._precondition)

    def _krylov(self, method: Method) -> KrylovSolver:
        problem = self._problem
        return KrylovSolver(
            self._matrix,
            method,
            SNAPSHOT,
            symmetric=problem.symmetric,
            dimension=problem.dimension,
            modes=problem.low_energy_modes * problem.free,
        )
