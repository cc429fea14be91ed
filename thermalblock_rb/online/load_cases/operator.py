"""Solutions and outputs for many loads at one operator."""

from collections.abc import Mapping, Sequence

import numpy as np

from thermalblock_rb.arrays import TINY, Array
from thermalblock_rb.online.load_cases.systems import FixedSystems
from thermalblock_rb.online.outputs.interface import ReducedOutput, State, Systems
from thermalblock_rb.online.outputs.linear import Functional

# Coefficients that are multiplied into a model's arrays must be zero, or between this and its
# inverse. Then no product leaves double precision before the loads have come in.
_MODERATE = 2.0**100


def is_moderate(theta: Array) -> bool:
    sizes = abs(theta[theta != 0])
    return bool(np.all((sizes < _MODERATE) & (sizes > 1 / _MODERATE)))


class FixedOperator:
    """Answers rows of coefficients that all have the operator `theta_a`.

    `functionals` stand for the outputs at those places, which then take two products in all.
    Raises LinAlgError if the reduced matrix is singular.
    """

    def __init__(
        self,
        systems: Systems,
        outputs: Sequence[ReducedOutput],
        functionals: Mapping[int, Functional],
        theta_a: Array,
        coercivity: float,
    ) -> None:
        self._systems = FixedSystems(systems, theta_a, coercivity)
        self._primal = self._systems.fixed(systems.primal)
        self._slices = systems.primal.coefficient_slices()
        self._coercivity = coercivity
        self._count = len(outputs)
        self._others = {k: output for k, output in enumerate(outputs) if k not in functionals}
        self._places = list(functionals)
        self._stacked = [np.array(part) for part in zip(*functionals.values(), strict=True)]

    def coefficients(self, theta: Array) -> Array:
        """[query, i]: the solutions in the trial vectors."""
        _, loads, liftings = self._slices
        return self._primal.solve(theta[:, loads], theta[:, liftings])

    def state(self, theta: Array) -> State:
        operators, loads, _ = self._slices
        theta_f = theta[:, loads]
        c = self.coefficients(theta)
        residual = self._primal.residual_norm(theta_f, c)
        coercivity = np.full(len(theta), self._coercivity)
        return State(theta, theta[:, operators], theta_f, c, residual, coercivity)

    def outputs(self, state: State) -> tuple[Array, Array]:
        """[output, query]: the values and the bounds."""
        values = np.empty((self._count, len(state.c)))
        bounds = np.empty_like(values)
        if self._places:
            values[self._places], bounds[self._places] = self._from_functionals(state)
        for k, output in self._others.items():
            values[k], bounds[k] = output.evaluate(self._systems, state)
        return values, bounds

    def _from_functionals(self, state: State) -> tuple[Array, Array]:
        factors, offsets, dual_residuals, roundings, offset_roundings = self._stacked
        w = np.concatenate((state.theta_f, state.c), axis=1)
        values = factors @ w.T + offsets[:, None]
        bounds = roundings @ abs(w).T + offset_roundings[:, None]
        bounds += np.outer(dual_residuals, state.residual / state.coercivity)
        bounds += np.sign(state.residual) * TINY  # the value may be subnormal
        return values, bounds
