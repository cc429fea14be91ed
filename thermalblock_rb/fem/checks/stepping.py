"""Time stepping of the user's own unsplit forms, to check a transient model."""

from typing import NamedTuple

import numpy as np

from thermalblock_rb.arrays import Array
from thermalblock_rb.fem.kernels.entries import assemble_entries, assemble_rows, interpolate
from thermalblock_rb.fem.kernels.jit import compile_form
from thermalblock_rb.fem.real_types import new_function
from thermalblock_rb.fem.statement.statement import Statement
from thermalblock_rb.offline.assembled.affine import AffineProblem
from thermalblock_rb.offline.linalg.matrix import distribute
from thermalblock_rb.offline.solvers.petsc import PLAIN, KrylovSolver, PetscMatrix
from thermalblock_rb.parallel.collective import largest

# The L-stable method SDIRK4 of order 4 (Hairer and Wanner, Solving Ordinary Differential
# Equations II, section IV.6). Its last stage is its result.
_TABLEAU = np.array(
    [
        [1 / 4, 0, 0, 0, 0],
        [1 / 2, 1 / 4, 0, 0, 0],
        [17 / 50, -1 / 25, 1 / 4, 0, 0],
        [371 / 1360, -137 / 2720, 15 / 544, 1 / 4, 0],
        [25 / 24, -49 / 48, 125 / 16, -85 / 12, 1 / 4],
    ]
)
_RTOL = 1e-12  # of each linear solve
_REFINEMENTS = 2  # further solves for the residual of a steady state


class Row(NamedTuple):
    """What the problem holds at one time: the load, and the values on the Dirichlet dofs."""

    load: Array
    dirichlet: Array


class _Weights(NamedTuple):
    """Of the matrix a A + m M."""

    a: float
    m: float


_STIFFNESS = _Weights(1.0, 0.0)
_CAPACITY = _Weights(0.0, 1.0)


class Stepper:
    """Integrates M du/dt + A u = f, for the present values of the Constants in a and m.

    Every method is collective. Close it after use.
    """

    def __init__(self, problem: Statement, affine: AffineProblem, *, iterative: bool) -> None:
        assert problem.m is not None
        self._problem = problem
        self._free = affine.free
        rows = [
            assemble_rows(compile_form(form, problem.comm), problem.space)
            for form in (problem.a, problem.m)
        ]
        self._a, self.m = [matrix for matrix, _ in distribute(problem.comm, rows)]
        parts = [matrix.restricted(affine.free) for matrix in (self._a, self.m)]
        self._matrix = PetscMatrix(parts, affine.free, affine.block_size)
        self._solver = KrylovSolver(
            self._matrix,
            "multigrid" if iterative else "direct",
            PLAIN,
            symmetric=affine.symmetric,
            dimension=affine.dimension,
            modes=affine.low_energy_modes * affine.free,
        )
        self._weights: _Weights | None = None

    def close(self) -> None:
        self._solver.close()
        self._matrix.close()

    def row(self) -> Row:
        """The load and the Dirichlet values at the present values of all Constants."""
        problem = self._problem
        if problem.L is None:
            load = np.zeros(len(self._free))
        else:
            load = assemble_entries(compile_form(problem.L, problem.comm), problem.space)
        dirichlet = np.zeros(len(self._free))
        for bc in problem.bcs:
            bc.set(dirichlet)
        return Row(load, dirichlet)

    def start(self, row: Row) -> Array:
        """The initial state, or else the steady one."""
        if self._problem.initial is None:
            u = row.dirichlet
            for _ in range(1 + _REFINEMENTS):
                u = u + self._solve(_STIFFNESS, row.load - self._a @ u, 0 * u)
            return u
        state = new_function(self._problem.space)
        interpolate(state, self._problem.initial)
        return np.array(state.x.array[: len(self._free)])

    def advance(
        self, u: Array, rows: tuple[Row, Row], length: float, count: int
    ) -> tuple[Array, Array]:
        """The state and its rate at the end of an interval, in `count` steps.

        The data go linearly from the first row to the last. An interval of no length is a jump.
        """
        first, last = rows
        if not length:
            return self._jump(u, last)
        h = length / count
        slope = (last.dirichlet - first.dirichlet) / length
        rates = np.zeros((len(_TABLEAU), len(u)))
        for step in range(count):
            for i, weights in enumerate(_TABLEAU):
                elapsed = (step + weights.sum()) / count
                load = first.load + elapsed * (last.load - first.load)
                rest = load - self._a @ (u + h * weights[:i] @ rates[:i])
                rates[i] = self._solve(_Weights(h * weights[i], 1.0), rest, slope)
            u = u + h * _TABLEAU[-1] @ rates
        return u, rates[-1]

    def _jump(self, u: Array, row: Row) -> tuple[Array, Array]:
        """The state and its rate just after the data have jumped. M u stays, on the free dofs."""
        u = u + self._solve(_CAPACITY, 0 * u, (row.dirichlet - u) * ~self._free)
        return u, self._solve(_CAPACITY, row.load - self._a @ u, 0 * u)

    def _solve(self, weights: _Weights, load: Array, dirichlet: Array) -> Array:
        """Solves (a A + m M) x = load on the free dofs, with x = `dirichlet` on the others."""
        if weights != self._weights:
            self._matrix.set(weights)
            self._solver.set_up()
            self._weights = weights
        load = load - weights.a * (self._a @ dirichlet) - weights.m * (self.m @ dirichlet)
        load *= self._free
        size = float(largest(self._problem.comm, abs(load).max(initial=0.0)))
        if not size:
            return dirichlet
        (x,) = self._solver.solve(load[None] / size, _RTOL)
        return np.asarray(dirichlet + size * x * self._free)
