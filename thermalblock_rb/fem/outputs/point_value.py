"""The solution at a point."""

import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from dolfinx import geometry

from thermalblock_rb.arrays import UNIT, Array
from thermalblock_rb.fem.compat import coordinate_map
from thermalblock_rb.fem.outputs.kind import (
    AssembledForms,
    OutputKind,
    PlainSolution,
    output_label,
)
from thermalblock_rb.fem.outputs.points import (
    CURVED_CELL_PADDING,
    on_the_mesh,
    point_weights,
    value_in_cell,
)
from thermalblock_rb.fem.real_types import Condition, Function, Mesh, Space
from thermalblock_rb.fem.spaces.components import components, unknowns
from thermalblock_rb.fem.spaces.meshes import is_affine
from thermalblock_rb.offline.assembled.affine import AffineOutput, OutputTerm
from thermalblock_rb.offline.outputs.linear import AffineLinearOutput
from thermalblock_rb.parallel.collective import largest

_FLAT_CELL_PADDING = 1e-5  # of the largest cell: how far the plain search looks around each cell
_SAME_DISTANCE = 64 * UNIT  # of the largest coordinate: cells within this of the nearest count too


@dataclass(frozen=True)
class PointValue(OutputKind):
    """An output: the solution at a point.

    A point that lies outside the mesh by up to a tenth of a cell, as on a curved surface, is taken
    at the nearest point, with a warning. A point between the cells of a discontinuous space warns
    too, and is taken in the cell that comes first in the mesh.

    Args:
        point: The coordinates, on the mesh before any `displacement`. There may be three on any
            mesh, if the further ones are zero.
        component: An index into the solution's flattened value, also on a mixed space. It is
            needed if the solution is not a scalar.

    Example:
        The temperature at the free end of a rod with a unit source.

        >>> import numpy as np
        >>> import ufl
        >>> from dolfinx import fem, mesh
        >>> from mpi4py import MPI
        >>> V = fem.functionspace(mesh.create_unit_interval(MPI.COMM_WORLD, 8), ("Lagrange", 1))
        >>> u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
        >>> left = fem.locate_dofs_geometrical(V, lambda x: np.isclose(x[0], 0))
        >>> bc = fem.dirichletbc(0.0, left, V)
        >>> a = u.dx(0) * v.dx(0) * ufl.dx
        >>> problem = rb.Problem(a, v * ufl.dx, [bc], outputs={"tip": rb.PointValue([1.0])})
        >>> round(problem.solve({}).outputs["tip"], 6)
        0.5
    """

    point: Sequence[float]
    component: int | None = None

    why_steady_only = None

    def checked(self, name: str, space: Space, bcs: Sequence[Condition]) -> "PointValue":
        # The mesh may yet change, so the point is located, and checked, by `assemble`.
        return self

    def assemble(self, name: str, assembled: AssembledForms) -> AffineOutput:
        label = output_label(name)
        weights = point_weights(assembled.space, self.point, self.component, label)
        gap = np.linalg.norm(weights.point - np.ravel(self.point)[: len(weights.point)])
        if gap:
            warnings.warn(
                f"{label} lies {gap:.2g} outside the mesh, and is taken at the nearest point, "
                f"({', '.join(f'{x:.6g}' for x in weights.point)})",
                stacklevel=2,
            )
        if weights.is_ambiguous:
            warnings.warn(
                f"{label} lies between cells, where the solution may jump: it is taken in the cell "
                "that comes first in the mesh. Move the point to the side that you mean",
                stacklevel=2,
            )
        term = OutputTerm(1.0, weights.vector, weights.magnitude)
        return AffineLinearOutput(name, [term], balanced=False, stored=[])

    def plain_values(self, name: str, solution: PlainSolution) -> list[float]:
        with solution.as_meshed():
            return self._values_in_nearest_cells(solution.function)

    def _values_in_nearest_cells(self, function: Function) -> list[float]:
        """The function's value in each cell that DOLFINx's own search finds. Collective."""
        mesh = function.function_space.mesh
        element = function.function_space.ufl_element()
        point = on_the_mesh(mesh, self.point, "an output")
        number, place = components(element, mesh)[int(self.component or 0)]
        cells = _nearest_cells(mesh, point)
        view = unknowns(element)[number].view(function)
        values = []
        for cell in cells:
            with suppress(RuntimeError):  # Newton's method finds no preimage in this cell
                values.append(float(value_in_cell(view, point, cell)[place]))
        return [value for part in mesh.comm.allgather(values) for value in part]


def _nearest_cells(mesh: Mesh, point: Array) -> list[int]:
    """This rank's cells that are as near to the point as any rank's. Collective."""
    size = float(largest(mesh.comm, abs(mesh.geometry.x).max(initial=0.0)))
    distances = _distances_of_cells_around(mesh, point)
    nearest = -float(largest(mesh.comm, -min(distances.values(), default=np.inf)))
    # Distances are to the hull of a cell's nodes, which says little of a curved cell.
    margin = _SAME_DISTANCE * size if is_affine(mesh) else np.inf
    return [cell for cell, distance in distances.items() if distance <= nearest + margin]


def _distances_of_cells_around(mesh: Mesh, point: Array) -> dict[int, float]:
    """The distance from the point of each owned cell whose padded box holds it."""
    dimension = mesh.topology.dim
    owned = np.arange(mesh.topology.index_map(dimension).size_local, dtype=np.int32)
    if not len(owned):
        return {}
    share = CURVED_CELL_PADDING if coordinate_map(mesh).degree > 1 else _FLAT_CELL_PADDING
    padding = float(mesh.h(dimension, owned).max()) * share
    tree = geometry.bb_tree(mesh, dimension, padding=padding, entities=owned)
    x = np.pad(point, (0, 3 - len(point)))[None]
    cells = geometry.compute_collisions_points(tree, x).links(0)
    squares = geometry.squared_distance(mesh, dimension, cells, x.repeat(len(cells), 0))
    return dict(zip(cells.tolist(), np.sqrt(squares).tolist(), strict=True))
