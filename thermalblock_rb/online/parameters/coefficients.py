"""The coefficient functions theta(mu) of a model, compiled at their first use."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from thermalblock_rb.arrays import Array, PerQuery
from thermalblock_rb.errors import ParameterError
from thermalblock_rb.online.parameters.expression import (
    Expression,
    compile_expression,
    differentiate,
    to_text,
)
from thermalblock_rb.online.parameters.ranges import ParameterSpace
from thermalblock_rb.online.parameters.shared_steps import SharedSteps


class Coefficients:
    """A list of expressions, evaluated together at one point or at rows of points."""

    def __init__(self, expressions: Sequence[Expression], space: ParameterSpace) -> None:
        self.expressions = list(expressions)
        self.space = space

    @cached_property
    def _scalar(self) -> list[Callable[[list[float]], PerQuery]]:
        return [compile_expression(e, self.space.names, arrays=False) for e in self.expressions]

    @cached_property
    def _steps(self) -> SharedSteps:
        return SharedSteps(self.expressions, self.space.names)

    def __reduce__(self) -> tuple[type["Coefficients"], tuple[list[Expression], ParameterSpace]]:
        """Compiled functions cannot be sent to other processes, but their expressions can."""
        return Coefficients, (self.expressions, self.space)

    def at_point(self, point: list[float]) -> Array:
        """[q], without NumPy's cost for each operation."""
        try:
            values = [function(point) for function in self._scalar]
            if math.isfinite(sum(values)):
                return np.array(values)
        except (ArithmeticError, ValueError):
            pass
        # A branch that is not taken may be undefined; the array form knows, or names the cause.
        theta: Array = self(np.array([point]))[0]
        return theta

    def __call__(self, points: Array) -> Array:
        """[point, q]. Raises ParameterError where a coefficient is not finite."""
        theta = self._steps(points)
        if not np.isfinite(theta).all():
            row, column = np.argwhere(~np.isfinite(theta))[0]
            raise ParameterError(
                f"the coefficient {to_text(self.expressions[column])} is not a finite number "
                f"at {self.space.describe(points[row])}"
            )
        return theta

    def jacobian(self, points: Array) -> Array:
        """d theta_q / d mu_p, of shape (points, q, p)."""
        values = self.space.named_columns(points)
        result = np.empty((len(points), len(self.expressions), len(values)))
        for q, expression in enumerate(self.expressions):
            for p, name in enumerate(values):
                result[:, q, p] = differentiate(expression, values, name)
        return result
