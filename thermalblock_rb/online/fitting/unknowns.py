"""The parameters that a search may change, as the coordinates of a unit cube."""

from collections.abc import Mapping

import numpy as np

from thermalblock_rb.arrays import Array
from thermalblock_rb.errors import InputError
from thermalblock_rb.online.parameters.ranges import ParameterSpace, whole_name
from thermalblock_rb.online.parameters.values import by_name


class Unknowns:
    """The parameters of `box` that `fix` leaves free.

    A point t of the cube has one entry for each, which runs evenly through its range in its
    scale. So a search does not depend on the user's units or their zero points.
    """

    def __init__(self, box: ParameterSpace, fix: Mapping[str, float]) -> None:
        held = by_name(fix)
        if held is None:
            raise InputError(f"give the fixed parameters as a dict: {box}")
        others = [r for r in box.ranges if r.name not in held and whole_name(r.name) not in held]
        point = box.points({r.name: r.low for r in others} | held)
        if point.ndim > 1:
            raise InputError("a fixed parameter takes one value, not an array")
        free = [r for r in others if r.low < r.high]
        if not free:
            raise InputError("every parameter is fixed, so there is nothing to fit")
        self._space = ParameterSpace(free)
        self._base = box.named_point(point)  # has the values of all the others
        self.names = self._space.names

    def parameters(self, t: Array) -> dict[str, float]:
        """All of the model's parameters at one point of the cube."""
        return self._base | self._space.named_point(self._values(t))

    def batch(self, t: Array) -> dict[str, float | Array]:
        """The same for rows of points."""
        return {**self._base, **self._space.named_columns(self._values(t))}

    def slopes(self, t: Array) -> Array:
        """The derivative of each free parameter by its coordinate."""
        return np.array([r.slope(x) for r, x in zip(self._space.ranges, t, strict=True)])

    def _values(self, t: Array) -> Array:
        return self._space.from_unit(np.clip(t, 0, 1))
