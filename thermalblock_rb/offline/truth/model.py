"""The full-order model, which the reduced basis literature calls the truth."""

from contextlib import ExitStack
from functools import cached_property
from typing import Self

from thermalblock_rb.arrays import Array
from thermalblock_rb.errors import SingularError
from thermalblock_rb.offline.assembled.affine import AffineProblem
from thermalblock_rb.offline.linalg.product import InnerProduct, singular_product
from thermalblock_rb.offline.runtime.memory import trim_heap
from thermalblock_rb.offline.solvers.petsc import RIESZ, has_options
from thermalblock_rb.offline.truth.full_solver import FullSolver, Solution
from thermalblock_rb.offline.truth.liftings import least_norm_liftings
from thermalblock_rb.offline.truth.nodal_norms import NodalNorms
from thermalblock_rb.offline.truth.product_form import ProductForm
from thermalblock_rb.offline.truth.riesz_solver import choose_riesz_solver
from thermalblock_rb.offline.truth.semidefiniteness import Semidefiniteness
from thermalblock_rb.offline.truth.term_norms import TermNorms


class Truth:
    """Sets up the parts of the full-order model, and frees their solvers after a `with` block.

    An `iterative` run still factorises X where that pays, if it fits in `spare` bytes on a rank.

    Attributes:
        semidefiniteness: Which terms of the operator have one sign.
        product_form: The inner product X on all dofs.
        riesz_solver: How systems with X are solved.
        product: X on the free dofs, with its norms and Riesz representatives.
        term_norms: The sizes of the terms against X, and the errors of their cells' shapes.
        nodal_norms: The dual norms of the dofs that maxima and minima are taken over.
        solver: For the problem itself and for its adjoint.
    """

    def __init__(
        self, problem: AffineProblem, *, iterative: bool, seed: int = 0, spare: float = 0.0
    ) -> None:
        self.problem = problem
        self.iterative = iterative
        self.comm = problem.comm
        self.semidefiniteness = Semidefiniteness(problem)
        self.product_form = ProductForm(problem)
        weights = self.product_form.weights
        matrix = self.product_form.definite_part(self.semidefiniteness, iterative=iterative)
        with ExitStack() as stack:
            try:
                self.riesz_solver = choose_riesz_solver(
                    problem, matrix, weights, stack, iterative=iterative, spare=spare
                )
                self.product = InnerProduct(matrix, problem.free, self.riesz_solver.solve, seed)
            except SingularError as error:
                # The user's own solver, or multigrid, may fail on a definite matrix too.
                if has_options(RIESZ) or (iterative and not spare > 0):
                    raise
                raise singular_product() from error
            self.term_norms = TermNorms(problem, self.product)
            self.term_norms.refuse_cancellation()
            self.nodal_norms = NodalNorms(
                problem, self.product, self.term_norms, iterative=iterative
            )
            self.solver = FullSolver(
                problem, self.product, weights, self.riesz_solver, iterative=iterative
            )
            stack.callback(self.solver.close)
            self._stack = stack.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def solution(self, point: Array, guess: Array | None = None) -> Solution:
        """See `FullSolver.solution`."""
        return self.solver.solution(point, guess)

    @cached_property
    def liftings(self) -> Array:
        return least_norm_liftings(self.problem, self.product_form, self.product)

    def release_copies(self) -> None:
        """Free the matrices that a set-up needs and a greedy does not, until they are asked for."""
        self.product_form.release_matrix()
        for term in self.problem.terms:
            term.release_energy()
        trim_heap()
