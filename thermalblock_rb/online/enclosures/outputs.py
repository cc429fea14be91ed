"""From the enclosures of solved outputs to those of all outputs that can have one."""

from collections.abc import Sequence

import numpy as np

from thermalblock_rb.arrays import Array
from thermalblock_rb.online.enclosures.hypercircle import Hypercircle
from thermalblock_rb.online.formulas.completion import Completion
from thermalblock_rb.online.formulas.rules import Enclosed, enclosed


def enclosed_names(completion: Completion, solved: Sequence[str]) -> list[str]:
    """These outputs, and the formulas that use no others, in the user's order."""
    return [name for name in completion.names if set(completion.sources([name])) <= set(solved)]


class EnclosedOutputs:
    """The outputs of a `Hypercircle`, and the formulas of those.

    Attributes:
        names: Of both, in the user's order.
    """

    def __init__(self, circle: Hypercircle, completion: Completion) -> None:
        self.circle = circle
        self._completion = completion
        self.names = enclosed_names(completion, circle.names)
        expressions = completion.expressions.items()
        self._formulas = {name: own for name, own in expressions if name in self.names}

    def sources(self, name: str) -> list[str]:
        """The solved outputs that an output is, or uses."""
        return self._completion.sources([name])

    def ends(self, points: Array) -> dict[str, tuple[Array, Array]]:
        """The low and the high ends at rows of points."""
        return self.completed(points, *self.circle.intervals(points))

    def completed(
        self, points: Array, middles: Array, halves: Array
    ) -> dict[str, tuple[Array, Array]]:
        """The ends, from intervals [point, solved output].

        They are infinite where a formula may have a pole, and NaN where it has no value.
        """
        parameters = self.circle.theta.space.named_columns(points)
        zero = np.zeros(len(points))
        with np.errstate(all="ignore"):
            known = {name: Enclosed.exact(column) for name, column in parameters.items()}
            for name, middle, half in zip(self.circle.names, middles.T, halves.T, strict=True):
                known[name] = Enclosed.within(middle, half)
            for name, expression in self._formulas.items():
                known[name] = enclosed(expression, known)
        ends = {}
        for name in self.names:
            value, low, high = (part + zero for part in known[name])
            is_open = np.isnan(low) & ~np.isnan(value)
            ends[name] = (np.where(is_open, -np.inf, low), np.where(is_open, np.inf, high))
        return ends
