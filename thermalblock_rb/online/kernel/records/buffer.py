"""The array of a packed model, while it is being filled."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from thermalblock_rb.arrays import Array
from thermalblock_rb.online.parameters.expression import Expression

TILE = 8  # RB_TILE: the doubles in a line of the cache, on which the kernel's loops work at once


def padded(count: int) -> int:
    """Rounded up to whole tiles."""
    return count + -count % TILE


class Buffer:
    """Records of doubles, one after another, and the coefficients that they refer to by place."""

    def __init__(self, expressions: Iterable[Expression]) -> None:
        self.expressions = list(expressions)
        self.length = 0
        self._records: list[Array] = []
        self._added: dict[Expression, int] = {}

    def append(self, *items: ArrayLike) -> int:
        """Add one record, and return where it starts."""
        start = self.length
        self._records.append(np.concatenate([[], *map(np.ravel, items)]))
        self.length += len(self._records[-1])
        return start

    def place_of(self, expression: Expression) -> int:
        """Have the kernel evaluate a further coefficient, and return its place in theta."""
        if expression not in self._added:
            self._added[expression] = len(self.expressions)
            self.expressions.append(expression)
        return self._added[expression]

    def array(self) -> Array:
        return np.concatenate(self._records)
