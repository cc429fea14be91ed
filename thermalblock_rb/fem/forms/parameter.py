"""A `fem.Constant` that varies within a range."""

from dataclasses import dataclass

import numpy as np
from dolfinx import fem
from numpy.typing import ArrayLike

from thermalblock_rb.errors import InputError, ParameterError
from thermalblock_rb.fem.real_types import Constant
from thermalblock_rb.given import checked_floats
from thermalblock_rb.online.parameters.ranges import Range
from thermalblock_rb.online.parameters.units import checked_label


@dataclass(frozen=True, eq=False)
class Parameter:
    """A Constant of your forms that may vary, with the range in which the model answers.

    Give these to `Problem` in a dict, whose keys name the parameters in queries. Each component
    of a vector or matrix Constant is a parameter of its own, named like `b[0]` or `K[0,1]`. The
    value that the Constant holds now plays no part. The call is not collective, but every rank
    must give the same range.

    Args:
        constant: The `dolfinx.fem.Constant` that stands for the parameter in the forms.
        low: The lower end of the range: a number, or an array of the Constant's shape.
        high: The upper end, likewise. A component whose ends are equal is fixed at that value.
        scale: `"linear"` or `"log"`: how training points and samples are spaced. Take `"log"`
            for a positive range that spans orders of magnitude.
        unit: A label such as `"W/(m K)"`, for tables, pictures and exports. A query from Python
            gives its values in this unit.

    Raises:
        ParameterError: `constant` is no Constant; an end is not a finite number, or does not fit
            the Constant's shape; `low` is above `high`; `scale` is unknown; or a log range is not
            positive.
        InputError: `unit` is not a short text.

    Example:
        The temperature in a rod with cold ends, for any conductivity from 0.1 to 10:

        >>> from mpi4py import MPI
        >>> import ufl
        >>> from dolfinx import fem, mesh
        >>> rod = mesh.create_unit_interval(MPI.COMM_WORLD, 10)
        >>> V = fem.functionspace(rod, ("Lagrange", 1))
        >>> u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
        >>> ends = fem.locate_dofs_geometrical(V, lambda x: abs(x[0] - 0.5) > 0.49)
        >>> k = fem.Constant(rod, 1.0)
        >>> problem = rb.Problem(
        ...     k * u.dx(0) * v.dx(0) * ufl.dx,
        ...     v * ufl.dx,
        ...     [fem.dirichletbc(0.0, ends, V)],
        ...     {"k": rb.Parameter(k, 0.1, 10, scale="log", unit="W/(m K)")},
        ...     {"middle": rb.PointValue([0.5])},
        ... )
        >>> model = rb.reduce(problem)
        >>> print(f"{model.solve({'k': 2.0}).outputs['middle']:.4f}")
        0.0625
    """

    constant: Constant
    low: ArrayLike
    high: ArrayLike
    scale: str = "linear"
    unit: str = ""

    def __post_init__(self) -> None:
        if not isinstance(self.constant, fem.Constant):
            kind = type(self.constant).__name__
            raise ParameterError(f"a Parameter needs a dolfinx.fem.Constant, not a {kind}")
        self.ranges("parameter")
        checked_label(self.unit, "a unit")

    def ranges(self, name: str) -> list[Range]:
        """The range of each component, in row-major order. Not collective.

        Args:
            name: What the parameter is called. A component adds its index, as in `b[0]`.

        Returns:
            One range for each component, with its `name`, `low`, `high` and `scale`.

        Raises:
            ParameterError: The ends or the scale do not make a range.
        """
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
            entry = Range(label, float(low[index]), float(high[index]), self.scale)
            entry.check()
            ranges.append(entry)
        return ranges
