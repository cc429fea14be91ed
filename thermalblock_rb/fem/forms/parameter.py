"""A `fem.Constant` that varies within a range."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from dolfinx import fem

from thermalblock_rb.errors import InputError, ParameterError
from thermalblock_rb.fem.real_types import Constant
from thermalblock_rb.given import checked_floats
from thermalblock_rb.online.parameters.ranges import Range
from thermalblock_rb.online.parameters.units import checked_label


@dataclass(frozen=True, eq=False)
class Parameter:
    """`low` and `high` are numbers, or arrays of a vector or matrix Constant's shape.

    A component whose ends are equal is fixed. `scale`, "linear" or "log", spaces the samples.
    """

    constant: Constant
    low: Any
    high: Any
    scale: str = "linear"
    unit: str = ""

    def __post_init__(self) -> None:
        if not isinstance(self.constant, fem.Constant):
            kind = type(self.constant).__name__
            raise ParameterError(f"a Parameter needs a dolfinx.fem.Constant, not a {kind}")
        self.ranges("parameter")
        checked_label(self.unit, "a unit")

    def ranges(self, name: str) -> list[Range]:
        shape = self.constant.ufl_shape
        try:
            low = np.broadcast_to(checked_floats(self.low, "low"), shape)
            high = np.broadcast_to(checked_floats(self.high, "high"), shape)
        except InputError as refusal:
            message = f"{name}: the ends of the range must be numbers, but {refusal}"
            raise ParameterError(message) from None
        except ValueError:
            message = f"{name}: the ends of the range must be numbers or arrays of shape {shape}"
            raise ParameterError(message) from None
        ranges = []
        for index in np.ndindex(shape):
            label = f"{name}[{','.join(map(str, index))}]" if index else name
            ranges.append(Range(label, float(low[index]), float(high[index]), self.scale))
            ranges[-1].check()
        return ranges
