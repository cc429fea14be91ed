"""The largest or the least nodal value in a part of the mesh."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import ClassVar, Self

import numpy as np
import ufl

from thermalblock_rb.arrays import Mask
from thermalblock_rb.errors import InputError
from thermalblock_rb.fem.outputs.kind import (
    AssembledForms,
    OutputKind,
    PlainSolution,
    output_label,
)
from thermalblock_rb.fem.outputs.nodes import INTEGRAL_TYPES, node_positions, nodes_in
from thermalblock_rb.fem.outputs.points import require_component
from thermalblock_rb.fem.real_types import Condition, Space
from thermalblock_rb.fem.spaces.components import Unknown, components, unknowns
from thermalblock_rb.offline.assembled.affine import AffineOutput
from thermalblock_rb.offline.outputs.extremum import AffineExtremum
from thermalblock_rb.parallel.collective import anywhere, largest


@dataclass(frozen=True)
class _Extremum(OutputKind):
    sign: ClassVar[int]

    measure: ufl.Measure
    component: int | None = None
    length_unit: float = field(default=1.0, kw_only=True)

    why_steady_only = None

    def checked(self, name: str, space: Space, bcs: Sequence[Condition]) -> Self:
        label = output_label(name)
        measure = self.measure
        if not isinstance(measure, ufl.Measure) or measure.integral_type() not in INTEGRAL_TYPES:
            raise InputError(
                f"{label}: rb.{type(self).__name__} takes one measure of cells or facets, such as "
                f"ufl.dx, ds(3) or dx((1, 2)), not {measure!r:.60}"
            )
        if measure.ufl_domain() not in (None, space.mesh.ufl_domain()):
            raise InputError(f"{label}: its measure is on another mesh than the solution")
        if not isinstance(self.length_unit, int | float) or not 0 < self.length_unit < np.inf:
            raise InputError(f"{label}: length_unit must be a positive number")
        require_component(self.component, len(components(space.ufl_element(), space.mesh)), label)
        element = self._unknown(space).element
        if element.reference_value_shape or not element.basix_element.interpolation_is_identity:
            raise InputError(
                f"{label} is taken over nodal values, and the dofs of this element are none: "
                "use Lagrange elements"
            )
        if not anywhere(space.mesh.comm, self._nodes(name, space)):
            raise InputError(
                f"{label} has no node to be taken over. The nodes of a discontinuous element "
                "belong to its cells, so take it over cells"
            )
        return self

    def assemble(self, name: str, assembled: AssembledForms) -> AffineOutput:
        space = assembled.space
        is_node = self._nodes(name, space)
        points = node_positions(space, self._unknown(space))[is_node] / self.length_unit
        nodes = np.where(is_node, float(self.sign), 0.0)
        return AffineExtremum(name, self.sign, nodes, points, float(self.length_unit))

    def plain_values(self, name: str, solution: PlainSolution) -> list[float]:
        space = solution.function.function_space
        is_node = self._nodes(name, space)
        values = self.sign * solution.function.x.array[: len(is_node)][is_node]
        return [self.sign * float(largest(space.mesh.comm, values.max(initial=-np.inf)))]

    def _unknown(self, space: Space) -> Unknown:
        element = space.ufl_element()
        number, _ = components(element, space.mesh)[int(self.component or 0)]
        return unknowns(element)[number]

    def _nodes(self, name: str, space: Space) -> Mask:
        return nodes_in(self.measure, space, self._unknown(space), output_label(name))


@dataclass(frozen=True)
class Maximum(_Extremum):
    """An output: the largest nodal value of the solution. `Result.locations` says where it is.

    At degree 1 that is the largest value anywhere in those cells or facets. At a higher degree the
    solution may be slightly larger between its nodes. The model stores a row for each node.

    Args:
        measure: The cells or facets, such as `ufl.dx`, `ds(3)` or `dx((1, 2))`. Where the solution
            jumps across a facet of `dS`, both sides count.
        component: An index into the solution's flattened value, also on a mixed space. It is
            needed if the solution is not a scalar.
        length_unit: The place is reported in this unit of length, such as 0.001 for millimetres
            on a mesh in metres. It is that on the mesh before any `displacement`.

    Example:
        The hottest node of a rod with a unit source and cold ends.

        >>> import numpy as np
        >>> import ufl
        >>> from dolfinx import fem, mesh
        >>> from mpi4py import MPI
        >>> V = fem.functionspace(mesh.create_unit_interval(MPI.COMM_WORLD, 8), ("Lagrange", 1))
        >>> u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
        >>> ends = fem.locate_dofs_geometrical(V, lambda x: np.isclose(x[0] * (1 - x[0]), 0))
        >>> bc = fem.dirichletbc(0.0, ends, V)
        >>> a = u.dx(0) * v.dx(0) * ufl.dx
        >>> problem = rb.Problem(a, v * ufl.dx, [bc], outputs={"peak": rb.Maximum(ufl.dx)})
        >>> result = rb.reduce(problem).solve({})
        >>> print(f"{result.outputs['peak']:.4f} at {result.locations['peak']}")
        0.1250 at [0.5]
    """

    sign = 1


@dataclass(frozen=True)
class Minimum(_Extremum):
    """An output: the least nodal value of the solution. It is like `Maximum` in all else.

    Args:
        measure: The cells or facets, such as `ufl.dx`, `ds(3)` or `dx((1, 2))`.
        component: An index into the solution's flattened value, if that is not a scalar.
        length_unit: The unit of length in which `Result.locations` has the place.
    """

    sign = -1
