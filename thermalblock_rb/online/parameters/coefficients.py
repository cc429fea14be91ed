"""The coefficient functions theta(mu) of a model, compiled once."""

import math
from collections.abc import Sequence

import numpy as np

from thermalblock_rb.arrays import Array
from thermalblock_rb.errors import ParameterError
from thermalblock_rb.online.parameters.expression import (
    Expression,
    compile_expression,
    differentiate,
    to_text,
)
from thermalblock_rb.online.parameters.ranges import ParameterSpace


class Coefficients:
    """A list of expressions, evaluated together at one point or at rows of points."""

    def __init__(self, expressions: Sequence[Expression], space: ParameterSpace) -> None:
        self.expressions = list(expressions)
        self.space = space
        self._scalar = [compile_expression(e, space.names, arrays=False) for e in expressions]
        self._array = [compile_expression(e, space.names, arrays=True) for e in expressions]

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
        theta = np.empty((len(points), len(self._array)))
        with np.errstate(all="ignore"):
            for q, function in enumerate(self._array):
                theta[:, q] = function(points.T)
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
