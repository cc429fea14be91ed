"""The full-order side of a run: the inner product, its solver and the liftings."""

import math
from collections.abc import Callable
from contextlib import ExitStack, closing
from functools import cached_property
from typing import Any, Self

import numpy as np

from thermalblock_rb.arrays import TINY, UNIT, Array
from thermalblock_rb.errors import InputError, SingularError
from thermalblock_rb.offline.assembled.affine import AffineProblem, Merger, Term
from thermalblock_rb.offline.assembled.scaling import load_exponents
from thermalblock_rb.offline.linalg.matrix import Matrix, combine
from thermalblock_rb.offline.linalg.product import SINGULAR, InnerProduct, Solve, singular_product
from thermalblock_rb.offline.runtime.memory import trim_heap
from thermalblock_rb.offline.solvers.petsc import RIESZ, KrylovSolver, PetscMatrix, has_options
from thermalblock_rb.offline.solvers.snapshots import Means, SnapshotSolver
from thermalblock_rb.offline.solvers.spectrum import Spectrum, indefiniteness
from thermalblock_rb.offline.solvers.substructuring import Factors, Substructuring, interface_of
from thermalblock_rb.parallel.collective import anywhere, largest, total

_MULTIGRID_STEPS = 30  # of CG, which cost about as much as a snapshot by multigrid
# Beside multigrid a factor pays up to this many entries for each of X's, as in a thin body.
_MAX_FILL = 35
_MAX_ANALYSED = 30_000_000  # entries of X on a rank; beyond these the fill is not even looked at


class Truth:
    """Holds PETSc objects: use it in a `with` block.

    An `iterative` run still factorises X where that pays, if it fits in `spare` bytes on a rank.
    """

    def __init__(
        self, problem: AffineProblem, *, iterative: bool, seed: int = 0, spare: float = 0.0
    ) -> None:
        self.problem, self.iterative, self._spare = problem, iterative, spare
        self.comm = problem.comm
        self._stack = ExitStack()
        self._shared: Substructuring | None = None
        # Costs are counted, not timed, so that a run repeats exactly.
        self._budget = 12 + problem.layout.global_size**0.5 / 100
        self._precondition: Callable[[Array], Array] | None = None
        self.shares_sweeps = False  # whether several Riesz solves cost little more than one
        self.row_errors: dict[Matrix, tuple[Array, float]] = {}  # `Bias` keeps its work here
        self._majorant_norms: dict[Matrix, float] = {}
        self._semidefinite: dict[tuple[int, float], float | None] = {}
        try:
            self._choose_product()
            self.product = self._inner_product(seed)
            self.norms = np.array([self.norm_of(term) for term in problem.terms])
            perturbations = list(map(self._relative_perturbation, problem.terms, self.norms))
            self.distortion = max(problem.distortion, *perturbations)
            merged = max(map(self._after_merging, problem.mergers), default=0.0)
            self.distortion = max(self.distortion, merged)
            self.distortions = np.maximum(
                perturbations, max(problem.distortion, merged)
            )  # of each term
            self._refuse_cancellation()
            self.snapshots = self.solver_for(problem.terms)
        except BaseException:
            self._stack.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def indefiniteness(self, q: int, sign: float) -> float | None:
        """See `spectrum.indefiniteness`; remembered, because it may take a factorisation."""
        if (q, sign) not in self._semidefinite:
            term = self.problem.terms[q]
            self._semidefinite[q, sign] = indefiniteness(term, sign, self.problem.dimension)
        return self._semidefinite[q, sign]

    def norm_of(self, term: Term) -> float:
        return self.product.norm_of(term.matrix)

    def majorant_norm(self, term: Term) -> float:
        """A confirmed bound of the norm, against X, of what interpolation has left out."""
        if term.majorant is None:
            return 0.0
        if term.majorant not in self._majorant_norms:
            majorant = term.majorant.restricted(self.problem.free)
            self._majorant_norms[term.majorant] = self.confirmed_norm(majorant, (1.0,))
        return self._majorant_norms[term.majorant]

    def confirmed_norm(self, matrix: Matrix, signs: tuple[float, ...]) -> float:
        """A bound of sign * v . matrix v / |v|^2 for each of these signs, on the free dofs."""
        problem, product = self.problem, self.product
        if not (size := product.relative_size(matrix.row_sums)):
            return 0.0
        spectrum = Spectrum([matrix, product.matrix], problem.free, problem.dimension)
        radius = spectrum.radius(np.array([1 / size, 0]), np.array([0, 1.0]), signs, 0.05)
        return float(size * radius * (1 + 2 * product.rounding))

    def norm(self, vector: Any) -> float:
        """Of a vector in the user's units, on all dofs: a wrong Dirichlet value must count."""
        vector = self.problem.from_user(vector)
        unit = float(largest(self.comm, abs(vector).max(initial=0.0))) or 1.0
        vector = (vector / unit).astype(float)
        return unit * math.sqrt(abs(total(self.comm, vector @ (self.full_product @ vector))))

    def solution(self, point: Array, guess: Array | None = None) -> tuple[Any, Any]:
        """The owned entries in the user's units, and the outputs, all in extended precision."""
        problem = self.problem
        theta = problem.coefficients(point[None])[0]
        theta_a, theta_f, theta_g = problem.split(theta)
        unit = np.ldexp(np.longdouble(1), load_exponents(theta_f, theta_g))
        start = theta_g / unit @ problem.boundary_values
        if guess is not None:
            start += problem.from_user(guess) / unit * problem.free
        u = unit * self.snapshots.refined(theta_a, theta_f / unit @ problem.loads, start)
        outputs = {}
        for output, first in zip(problem.outputs, problem.output_starts, strict=True):
            own = [u @ (b.matrix @ u) for b in output.forms] or [t.vector @ u for t in output.terms]
            parts = sum(problem.comm.allgather(np.array(own)))
            offsets = np.array([term.offset for term in output.terms])
            outputs[output.name] = theta[first : first + len(offsets)] @ (parts + offsets)
        return problem.to_user(u), outputs

    @cached_property
    def full_product(self) -> Matrix:
        """X on all dofs."""
        problem = self.problem
        if problem.product is not None:
            return problem.product.symmetric_part
        assert self.weights is not None
        return combine(self.weights, [term.symmetric_part for term in problem.terms])

    def release_copies(self) -> None:
        """Free the matrices that a set-up needs and a greedy does not, until they are asked for."""
        vars(self).pop("full_product", None)
        for term in self.problem.terms:
            vars(term).pop("energy", None)
        trim_heap()

    @cached_property
    def adjoint_snapshots(self) -> SnapshotSolver:
        if self.problem.symmetric:
            return self.snapshots
        return self.solver_for([term.adjoint() for term in self.problem.terms])

    @cached_property
    def liftings(self) -> Array:
        """The boundary values, extended with least norm so that they do not inflate the bounds."""
        values, product = self.problem.boundary_values, self.product
        loads = (self.full_product @ values) * self.problem.free
        liftings = values.copy()
        product.represent(-loads, UNIT * product.dual_ceiling(loads), liftings)
        return liftings

    def _choose_product(self) -> None:
        """Sets `weights` with X = sum_q weights_q sym(A_q) if there are any."""
        problem = self.problem
        self.weights: Array | None
        if problem.product is None:
            self.weights = problem.operator_coefficients(problem.reference[None])[0]
        elif problem.product.is_symmetric:
            self.weights = _as_combination(problem.product, problem.terms)
        else:
            raise InputError("the inner product `product` is not symmetric")

    def _inner_product(self, seed: int) -> InnerProduct:
        problem, free = self.problem, self.problem.free
        matrix = self.full_product.restricted(free)
        if not anywhere(self.comm, free):
            raise InputError("every dof has a Dirichlet condition: there is nothing to solve for")
        modes = problem.low_energy_modes * free
        energy = total(self.comm, np.vecdot(modes, matrix @ modes))
        size = total(self.comm, (modes * modes) @ matrix.row_sums)
        if (
            anywhere(self.comm, free & (matrix.local.diagonal() <= 0))
            or np.any(energy < SINGULAR * size)
            or not self._is_semidefinite(matrix)
        ):
            raise singular_product()
        try:
            return InnerProduct(matrix, free, self._riesz_solver(matrix), seed)
        except SingularError as error:
            if has_options(RIESZ) or (self.iterative and not self._spare > 0):
                raise
            raise singular_product() from error

    def _relative_perturbation(self, term: Term, norm: float) -> float:
        """Its norm over the term's, in units of round-off. Anisotropy makes that large."""
        if term.geometry_perturbation is None or not norm:
            return 0.0
        v = np.random.default_rng(self.comm.rank).normal(size=len(self.problem.free))
        v *= self.problem.free
        for matrix in 2 * term.geometry_perturbation:  # power iteration
            size, v = self.product.dual_norm(matrix @ v)
        return size / norm / UNIT

    def _after_merging(self, merger: Merger) -> float:
        """The given terms' errors as a share of the merged ones; doubled, as roundings vary."""
        given, merged = ([self.norm_of(t) for t in own] for own in (merger.given, merger.merged))
        errors = (self.distortion * merger.given_weights + merger.errors) @ given
        return 2 * float(np.max(errors / (merger.merged_weights @ merged + TINY)))

    def _refuse_cancellation(self) -> None:
        problem, product = self.problem, self.product
        theta = abs(problem.operator_coefficients(problem.reference[None])[0])
        lost = theta @ [UNIT * product.relative_size(term.summands) for term in problem.terms]
        if lost > 0.01 * product.lowest * (theta @ self.norms):
            raise InputError(
                "parts of a cancel each other so far that rounding decides what is left: "
                "write it without differences of large terms"
            )

    def _is_semidefinite(self, matrix: Matrix) -> bool:
        problem = self.problem
        if self.weights is None:
            assert problem.product is not None
            return indefiniteness(problem.product, 1.0, problem.dimension) is not None
        if problem.coercivity is not None and self.iterative:
            return True  # the user vouches for it, and spares a factorisation
        signs = enumerate(np.sign(self.weights))
        if all(self.indefiniteness(q, sign) is not None for q, sign in signs if sign):
            return True
        return Spectrum([matrix], problem.free, problem.dimension).is_definite([1.0])

    def _riesz_solver(self, matrix: Matrix) -> Solve:
        problem = self.problem
        if not has_options(RIESZ) and (factors := self._factors(matrix)):
            self.shares_sweeps, self._precondition = True, factors.precondition
            return factors.solve
        mat = self._stack.enter_context(
            closing(PetscMatrix([matrix], problem.free, problem.block_size))
        )
        solver = KrylovSolver(
            mat.set([1.0]),
            "multigrid" if self.iterative else "direct",
            RIESZ,
            symmetric=True,
            dimension=problem.dimension,
            modes=problem.low_energy_modes * problem.free,
        )
        self._stack.callback(solver.close)
        solver.set_up()
        self._budget = solver.solves_per_factorisation() or self._budget
        if not self.iterative:
            self._precondition = lambda b: solver.solve(b[None], 1e-10)[0]
        return solver.solve

    def _factors(self, matrix: Matrix) -> Factors | None:
        """Of X by substructuring: term by term where that serves the snapshots too."""
        problem, weights = self.problem, self.weights
        is_large = anywhere(self.comm, matrix.local.nnz > _MAX_ANALYSED)
        if self.iterative and (is_large or not self._spare > 0):
            return None
        if problem.symmetric and weights is not None and problem.dimension < 3:
            self._shared = self._substructure([term.energy for term in problem.terms], matrix)
            if self._shared is not None and np.all(weights):
                return self._shared.factorise(weights)
        if (own := self._substructure([matrix], matrix)) is None:
            return None
        # MUMPS takes about this many of its sweeps to assemble and factorise.
        factorisation = 25 + own.multiplications / max(own.entries, 1) / 2
        self._budget = _MULTIGRID_STEPS if self.iterative else factorisation
        return own.factorise([1.0])

    def _substructure(self, terms: list[Matrix], product: Matrix) -> Substructuring | None:
        free = self.problem.free
        if (interface := interface_of(terms, free)) is None:
            return None
        parts = Substructuring(terms, free, interface, self.problem.dimension)
        most = _MAX_FILL * float(largest(self.comm, product.local.nnz))
        if self.iterative and (parts.entries > most or parts.peak_bytes > self._spare):
            return None
        parts.eliminate_interiors()
        return parts

    def solver_for(self, terms: list[Term]) -> SnapshotSolver:
        """For the problem's own terms or their adjoints, and any further ones after them."""
        further = np.array([self.norm_of(term) for term in terms[len(self.problem.terms) :]])
        shared = None if len(further) else self._shared
        means = Means(
            self.product,
            self.weights,
            further,
            shared,
            self._precondition,
            self._budget,
            self.iterative,
        )
        return self._stack.enter_context(closing(SnapshotSolver(self.problem, terms, means)))


def _as_combination(product: Term, terms: list[Term]) -> Array | None:
    """Weights with product = sum_q weights_q sym(A_q) up to rounding, if there are any."""
    comm = product.matrix.layout.comm
    matrices = [term.energy for term in terms]
    gram = total(
        comm,
        [[a.local.multiply(b.local).sum() for b in [*matrices, product.energy]] for a in matrices],
    )
    scale = np.sqrt(np.diag(gram))
    scale[scale == 0] = 1.0
    normal = gram[:, :-1] / np.outer(scale, scale)
    weights = np.linalg.lstsq(normal, gram[:, -1] / scale, rcond=1e-12)[0]
    weights[abs(weights) < 1e-10 * abs(weights).max()] = 0.0
    # The usual weights are short decimals, which the normal equations blur.
    weights = np.array([float(f"{weight:.11g}") for weight in weights / scale])
    gap = combine([*weights, -1.0], [*matrices, product.energy]).row_sums
    worst = largest(comm, (gap - 16 * UNIT * product.magnitude).max(initial=0.0))
    return weights if worst <= 0 else None
