"""The inner product X on the free dofs, and Riesz representatives with a certified defect."""

from collections.abc import Callable

import numpy as np

from thermalblock_rb.arrays import UNIT, Array, Mask
from thermalblock_rb.errors import NotCoerciveError, SolverError
from thermalblock_rb.offline.linalg.inner import scaled_square
from thermalblock_rb.offline.linalg.matrix import Matrix
from thermalblock_rb.parallel.collective import largest, total

# Solves each row of the first argument to the relative tolerance in the second.
Solve = Callable[[Array, float], Array]

# Below this the rounding of the matrix's entries could make it singular.
SINGULAR = 1e-14
_MAX_REFINEMENTS = 12
_ROUGH = 1e-3  # the accuracy of a solve that only has to give a size
_FINEST = 1e-10  # the most that is asked of one solve; refinement does the rest
_DIVERGING = 10  # a step of refinement that multiplies the defect by this has failed
# Inverse iteration ends once a step leaves more than the share _SETTLED of its Rayleigh quotient.
_LEAST_STEPS = 3
_MOST_STEPS = 30
_SETTLED = 0.9


class InnerProduct:
    """X with its diagonal majorant D, the absolute row sums: lowest D <= X <= D.

    `lowest` is half the estimated least eigenvalue of X against D. `gain` is the typical
    X^-1-norm of a vector with random signs and D^-1-norm one.
    """

    def __init__(self, matrix: Matrix, free: Mask, solve: Solve, seed: int) -> None:
        self.matrix = matrix
        self.free = free
        self.solve = solve
        self.comm = matrix.layout.comm
        self.diagonal = matrix.row_sums
        self.inverse_diagonal = free / np.where(free, self.diagonal, 1.0)
        self.dual_scale = np.sqrt(self.inverse_diagonal)
        self.scale = np.sqrt(self.diagonal)
        self.fixed = np.flatnonzero(~free)
        self.lowest, self.gain = self._conditioning(seed)

    def norms(self, vectors: Array) -> Array:
        """The X-norm of a vector, or of each row."""
        return np.sqrt(abs(total(self.comm, np.vecdot(vectors, self.matrix @ vectors))))

    def diagonal_norm(self, vectors: Array) -> Array:
        """The D-norm: rounding each entry changes the X-norm by about UNIT times this."""
        return self._scaled_norms(vectors, self.scale)

    def dual_floor(self, functionals: Array) -> Array:
        """The D^-1-norm, which lies below the dual norm."""
        return self._scaled_norms(functionals, self.dual_scale)

    def _scaled_norms(self, vectors: Array, scale: Array) -> Array:
        squares = [scaled_square(scale, row) for row in np.atleast_2d(vectors)]
        return np.sqrt(total(self.comm, np.reshape(squares, vectors.shape[:-1])))

    def dual_ceiling(self, functionals: Array) -> Array:
        """A bound of the dual norm that needs no solve."""
        return np.asarray(self.dual_floor(functionals) / self.lowest**0.5)

    def dual_norm(self, functional: Array) -> tuple[float, Array]:
        """To three digits, with the representative scaled to norm one."""
        functional = functional * self.free
        if self.dual_floor(functional) == 0:
            return 0.0, functional
        z = self.solve(functional[None], _ROUGH)[0] * self.free
        norm = abs(float(total(self.comm, z @ functional))) ** 0.5
        return norm, z / norm

    def relative_size(self, diagonal: Array) -> float:
        """The least r with `diagonal` <= r D on the free dofs."""
        return float(largest(self.comm, (diagonal * self.inverse_diagonal).max(initial=0.0)))

    def norm_of(self, matrix: Matrix) -> float:
        """About the norm of a form against X: its size on the roughest or the smoothest vector."""
        x = self._smoothest
        smooth = abs(float(total(self.comm, x @ (matrix @ x)))) / float(self.norms(x)) ** 2
        return max(self.relative_size(matrix.row_sums), smooth)

    def subtract_images(self, rest: Array, vectors: Array, budgets: Array) -> Array:
        """Take X times each vector from a row of `rest`; returns bounds of the errors' dual norms.

        Rows of a regular mesh round alike, so errors are counted with the worst signs, and
        extended precision is used where that would exceed the budget.
        """
        errors = np.outer(self.diagonal_norm(vectors) / self.lowest**0.5, self.matrix.rounding)
        is_extended = bool(np.any(errors[:, 0] > budgets))
        full = self.matrix.layout.with_ghosts(vectors)
        self.matrix.add_product(rest, full, -1.0, extended=is_extended)
        return errors[:, int(is_extended)]

    def represent(self, rest: Array, tolerances: Array, result: Array) -> Array:
        """Add the Riesz representatives z of the rows of `rest` to `result`.

        Leaves rest - X z in `rest`, and returns bounds of its dual norms.
        """
        defects: Array = self.dual_ceiling(rest)
        errors = np.zeros(len(rest))
        for _ in range(_MAX_REFINEMENTS):
            rows = np.flatnonzero(defects > tolerances)
            if not len(rows):
                return defects + errors
            before = defects[rows]
            rtol = max(0.5 * float((tolerances[rows] / before).min()), _FINEST)
            unsolved = rest if len(rows) == len(rest) else rest[rows]
            steps = self.solve(unsolved, rtol)
            steps[:, self.fixed] = 0.0
            errors[rows] += self.subtract_images(unsolved, steps, tolerances[rows])
            for row, step, left in zip(rows, steps, unsolved, strict=True):
                result[row] += step
                if unsolved is not rest:
                    rest[row] = left
            defects[rows] = self.dual_ceiling(unsolved)
            if not np.all(defects[rows] < _DIVERGING * before):
                break
        raise SolverError("a Riesz solve did not converge: refinement does not reduce its residual")

    def _conditioning(self, seed: int) -> tuple[float, float]:
        """`lowest` and `gain`, by inverse iteration from random signs."""
        count = float(total(self.comm, self.free.sum()))
        signs = np.sign(np.random.default_rng([seed, self.comm.rank]).normal(size=len(self.free)))
        load = signs * self.scale / count**0.5
        quotient = np.inf
        first_energy = 0.0
        for step in range(1, _MOST_STEPS + 1):
            x = self.solve(load[None], _ROUGH)[0] * self.free
            energy, square = total(self.comm, [x @ load, (x * x) @ self.diagonal])
            if not (square < np.inf and energy > SINGULAR * square):
                raise singular_product()
            if step == 1:
                first_energy = energy
            previous = quotient
            quotient = energy / square
            x /= square**0.5
            load = self.diagonal * x
            if step >= _LEAST_STEPS and quotient > _SETTLED * previous:
                break
        self._smoothest = x
        # One random vector can miss an isolated lowest mode, so that mode is counted once more.
        concentration = float(total(self.comm, np.sum((x * load) ** 2)))
        return 0.5 * quotient, (first_energy + concentration / quotient) ** 0.5

    @property
    def rounding(self) -> float:
        """The largest relative error of an X-norm that is computed in double precision."""
        return (8 / self.lowest + self.matrix.layout.global_size) * UNIT


def singular_product() -> NotCoerciveError:
    return NotCoerciveError(
        "the problem is not coercive: the inner product (by default the symmetric part of the "
        "operator at the reference parameter) is not positive definite to working precision. "
        "Pure Neumann problems, such as an insulated body, have no steady state and need a "
        "Dirichlet or Robin condition or a reaction term; "
        "saddle-point problems such as Stokes are not supported"
    )
