"""Many expressions at rows of points, with each part that they share evaluated once.

The coefficients of a moved mesh repeat the same lengths and determinants hundreds of times.
"""

from collections.abc import Callable, Sequence

import numpy as np

from thermalblock_rb.arrays import Array, PerQuery
from thermalblock_rb.online.parameters.expression import Expression
from thermalblock_rb.online.parameters.operations import OPERATIONS

_KEPT_NUMBERS = 2**22  # the results of all steps are held for at most this many numbers at a time


class SharedSteps:
    """A straight list of operations. Its values are the parameters, then constants and results."""

    def __init__(self, expressions: Sequence[Expression], names: Sequence[str]) -> None:
        self._places: dict[str | tuple[str | int, ...], int] = {n: p for p, n in enumerate(names)}
        self._start: list[PerQuery] = [0.0] * len(names)  # the constants, at their places
        self._steps: list[tuple[int, Callable[..., Array], list[int]]] = []
        self._results = [self._place(expression) for expression in expressions]

    def __call__(self, points: Array) -> Array:
        """[point, expression]; NaN or infinite where it is not defined."""
        result = np.empty((len(points), len(self._results)))
        rows = max(_KEPT_NUMBERS // max(len(self._steps), 1), 1)
        with np.errstate(all="ignore"):
            for first in range(0, len(points), rows):
                values = self._start.copy()
                values[: points.shape[1]] = points[first : first + rows].T
                for place, function, operands in self._steps:
                    values[place] = function(*[values[k] for k in operands])
                for column, place in enumerate(self._results):
                    result[first : first + rows, column] = values[place]
        return result

    def _place(self, expression: Expression) -> int:
        """Of its value. Steps are added for what is new in it."""
        if isinstance(expression, str):
            return self._places[expression]
        key: tuple[str | int, ...]
        if isinstance(expression, tuple):
            operands = [self._place(operand) for operand in expression[1:]]
            key = (expression[0], *operands)
        else:
            key = ("", float(expression).hex())  # as numbers, the two zeros would be one key
        if key not in self._places:
            self._places[key] = len(self._start)
            if isinstance(expression, tuple):
                self._steps.append((len(self._start), OPERATIONS[expression[0]].array, operands))
            self._start.append(0.0 if isinstance(expression, tuple) else expression)
        return self._places[key]
