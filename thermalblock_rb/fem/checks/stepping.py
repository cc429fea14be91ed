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
_RTOL = 1e-12


class Row(NamedTuple):
    """What the problem holds at one time: the load, and the values on the Dirichlet dofs."""

    load: Array
    ends: Array


class Stepper:
    """For the present values of the Constants in a and m. Collective; close it."""

    def __init__(self, problem: Statement, affine: AffineProblem, *, iterative: bool) -> None:
        assert problem.m is not None
        self._problem, self._free = problem, affine.free
        forms = (compile_form(form, problem.comm) for form in (problem.a, problem.m))
        rows = [assemble_rows(form, problem.space) for form in forms]
        (self._a, _), (self.m, _) = distribute(problem.comm, rows)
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
        self._weights: tuple[float, float] | None = None

    def close(self) -> None:
        self._solver.close()
        self._matrix.close()

    def row(self) -> Row:
        """At the present values of all Constants."""
        problem, (load, ends) = self._problem, np.zeros((2, len(self._free)))
        if problem.L is not None:
            load = assemble_entries(compile_form(problem.L, problem.comm), problem.space)
        for bc in problem.bcs:
            bc.set(ends)
        return Row(load, ends)

    def start(self, row: Row) -> Array:
        """The initial state, or else the steady one."""
        if self._problem.initial is None:
            u = row.ends
            for _ in range(3):  # with refinement
                u = u + self._solve((1.0, 0.0), row.load - self._a @ u, 0 * u)
            return u
        state = new_function(self._problem.space)
        interpolate(state, self._problem.initial)
        return np.array(state.x.array[: len(self._free)])

    def advance(
        self, u: Array, rows: tuple[Row, Row], length: float, count: int
    ) -> tuple[Array, Array]:
        """The state and its rate at the end of an interval, in `count` steps, or after a jump."""
        (first, last), fixed = rows, ~self._free
        if not length:
            u = u + self._solve((0.0, 1.0), 0 * u, (last.ends - u) * fixed)
            return u, self._solve((0.0, 1.0), last.load - self._a @ u, 0 * u)
        h, slope = length / count, (last.ends - first.ends) / length
        rates = np.zeros((len(_TABLEAU), len(u)))
        for step in range(count):
            for i, weights in enumerate(_TABLEAU):
                load = first.load + (step + weights.sum()) / count * (last.load - first.load)
                rest = load - self._a @ (u + h * weights[:i] @ rates[:i])
                rates[i] = self._solve((h * weights[i], 1.0), rest, slope)
            u = u + h * _TABLEAU[-1] @ rates
        return u, rates[-1]

    def _solve(self, weights: tuple[float, float], load: Array, ends: Array) -> Array:
        """(weights . (A, M)) x = load on the free dofs, with x = `ends` on the others."""
        if weights != self._weights:
            self._matrix.set(weights)
            self._solver.set_up()
            self._weights = weights
        load = (load - weights[0] * (self._a @ ends) - weights[1] * (self.m @ ends)) * self._free
        if not (size := float(largest(self._problem.comm, abs(load).max(initial=0.0)))):
            return ends
        return np.asarray(
            ends + size * self._solver.solve(load[None] / size, _RTOL)[0] * self._free
        )
