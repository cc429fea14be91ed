"""Full solves of the problem and of its adjoint."""

from contextlib import ExitStack, closing
from functools import cached_property
from typing import NamedTuple

import numpy as np

from thermalblock_rb.arrays import Array
from thermalblock_rb.offline.assembled.affine import AffineProblem, Extended
from thermalblock_rb.offline.assembled.term_scaling import load_exponents
from thermalblock_rb.offline.assembled.terms import Term
from thermalblock_rb.offline.linalg.product import InnerProduct
from thermalblock_rb.offline.solvers.snapshots import SnapshotSolver, SolverAids
from thermalblock_rb.offline.truth.riesz_solver import RieszSolver


class Solution(NamedTuple):
    """A full solution in the user's units, in extended precision."""

    values: Extended  # this rank's entries
    outputs: dict[str, np.longdouble]


class FullSolver:
    """Holds a `SnapshotSolver` for each operator, with PETSc objects that `close` frees."""

    def __init__(
        self,
        problem: AffineProblem,
        product: InnerProduct,
        weights: Array | None,
        riesz_solver: RieszSolver,
        *,
        iterative: bool,
    ) -> None:
        self._problem = problem
        self._stack = ExitStack()
        self._aids = SolverAids(
            product=product,
            weights=weights,
            further=np.zeros(0),
            substructuring=riesz_solver.by_terms,
            precondition=riesz_solver.precondition,
            iteration_budget=riesz_solver.iteration_budget,
            iterative=iterative,
        )
        self.primal = self.for_terms(problem.terms)

    def close(self) -> None:
        self._stack.close()

    @cached_property
    def adjoint(self) -> SnapshotSolver:
        if self._problem.symmetric:
            return self.primal
        return self.for_terms([term.adjoint() for term in self._problem.terms])

    def for_terms(self, terms: list[Term]) -> SnapshotSolver:
        """A solver for the problem's own terms or their adjoints, and any further ones."""
        aids = self._aids
        further = terms[len(self._problem.terms) :]
        if further:
            norms = np.array([aids.product.norm_of(term.matrix) for term in further])
            aids = aids._replace(further=norms, substructuring=None)
        return self._stack.enter_context(closing(SnapshotSolver(self._problem, terms, aids)))

    def solution(self, point: Array, guess: Array | None = None) -> Solution:
        """The solution at one parameter, refined from `guess` until only rounding is left."""
        problem = self._problem
        theta = problem.coefficients(point[None])[0]
        theta_a, theta_f, theta_g = problem.split(theta)
        unit = np.ldexp(np.longdouble(1), load_exponents(theta_f, theta_g))
        start = theta_g / unit @ problem.boundary_values
        if guess is not None:
            start += problem.from_user(guess) / unit * problem.free
        u: Extended = unit * self.primal.refined(theta_a, theta_f / unit @ problem.loads, start)
        pairs = zip(problem.outputs, problem.output_coefficients(theta), strict=True)
        outputs = {output.name: output.full_value(problem.comm, own, u) for output, own in pairs}
        return Solution(problem.to_user(u), outputs)
