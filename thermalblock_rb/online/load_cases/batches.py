"""Which rows of a batch are answered together, and the operators that are kept for them."""

import math
from collections.abc import Sequence
from functools import lru_cache, partial

import numpy as np

from thermalblock_rb.arrays import Array, Indices
from thermalblock_rb.online.coercivity import Coercivity, GivenBound
from thermalblock_rb.online.load_cases.costs import payoff
from thermalblock_rb.online.load_cases.groups import equal_rows
from thermalblock_rb.online.load_cases.operator import FixedOperator, is_moderate
from thermalblock_rb.online.outputs.interface import ReducedOutput, Systems
from thermalblock_rb.online.outputs.linear import LinearOutput
from thermalblock_rb.online.parameters.coefficients import Coefficients
from thermalblock_rb.online.parameters.expression import names_in

_KEPT = 8  # operators, so that the next batch of a table finds them factorised


class LoadCases:
    """Finds the rows that differ only in loads, Dirichlet values and outputs' coefficients."""

    def __init__(
        self,
        theta: Coefficients,
        systems: Systems,
        coercivity: Coercivity,
        outputs: Sequence[ReducedOutput],
    ) -> None:
        self._operators, _, _ = systems.primal.coefficient_slices()
        expressions = theta.expressions[self._operators]
        if isinstance(coercivity, GivenBound):
            expressions.append(theta.expressions[coercivity.index])
        names = set[str]().union(*map(names_in, expressions))
        self._columns = [p for p, name in enumerate(theta.space.names) if name in names]
        self._is_shared = np.array([names_in(e) <= names for e in theta.expressions], dtype=bool)
        varying = np.flatnonzero(~self._is_shared)
        self._varying = Coefficients([theta.expressions[k] for k in varying], theta.space)
        # The exact type, since another kind may evaluate in its own way.
        shared = {
            k: output
            for k, output in enumerate(outputs)
            if type(output) is LinearOutput
            and output.dual is not None
            and self._is_shared[output.terms].all()
        }
        self.payoff = payoff(systems, outputs, len(shared))
        self._operator = lru_cache(_KEPT)(partial(_fixed_operator, systems, outputs, shared))

    def groups(self, points: Array) -> list[Indices]:
        """Of these rows of points. Rows in no group are best answered one by one."""
        least = self.payoff.least
        return equal_rows(points, self._columns, math.ceil(least)) if len(points) >= least else []

    def coefficients(self, first: Array, points: Array) -> Array:
        """[point, q] for points of the group in which one query has the coefficients `first`."""
        theta = np.repeat(first[:, None], len(points), axis=1).T
        theta[:, ~self._is_shared] = self._varying(points)
        return theta

    def operator(self, theta: Array, coercivity: float) -> FixedOperator | None:
        """For the group of a query with these coefficients; None if it is left to single rows."""
        if not is_moderate(theta[self._operators]):
            return None
        return self._operator(np.where(self._is_shared, theta, 0.0).tobytes(), coercivity)


def _fixed_operator(
    systems: Systems,
    outputs: Sequence[ReducedOutput],
    shared: dict[int, LinearOutput],
    coefficients: bytes,
    coercivity: float,
) -> FixedOperator | None:
    theta = np.frombuffer(coefficients)
    operators, _, _ = systems.primal.coefficient_slices()
    theta_a = theta[operators]
    try:
        functionals = {
            k: output.functional(systems, theta, theta_a, coercivity)
            for k, output in shared.items()
            if is_moderate(theta[output.terms])
        }
        return FixedOperator(systems, outputs, functionals, theta_a, coercivity)
    except np.linalg.LinAlgError:  # a single query says what that means
        return None
