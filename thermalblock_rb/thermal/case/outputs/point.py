"""`point = [x, y]` or `[x, y, z]` as an output."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import numpy as np

from thermalblock_rb.errors import InputError
from thermalblock_rb.meshes.data import point_text
from thermalblock_rb.meshes.outline import Group, Outline
from thermalblock_rb.parallel.collective import anywhere
from thermalblock_rb.thermal.case.entries.document import Entry
from thermalblock_rb.thermal.case.entries.values import POSITION_ROUNDING
from thermalblock_rb.thermal.case.geometry.groups import (
    TagSet,
)
from thermalblock_rb.thermal.case.outputs.output import CaseOutput, Names

if TYPE_CHECKING:
    from thermalblock_rb.fem.outputs.kind import Output
    from thermalblock_rb.thermal.case.discretization import Discretization
    from thermalblock_rb.thermal.case.equation import HeatEquation


@dataclass(frozen=True)
class Point(CaseOutput):
    """The temperature at a point, which is given in the mesh's own units."""

    key = "point"
    is_temperature = True

    coordinates: tuple[float, ...]

    @classmethod
    def read(cls, entry: Entry, names: Names) -> Self:
        return cls(entry, tuple(x.number() for x in entry.items((2, 3), "[x, y] or [x, y, z]")))

    def check(self, group: Group, outline: Outline, fixed: TagSet) -> None:
        dim = outline.dim
        if len(self.coordinates) < dim or any(self.coordinates[dim:]):  # z = 0 is fine in 2D
            raise self.entry.expected(f"{dim} coordinates, as the mesh is {dim}D")

    def check_on_space(self, discretization: Discretization) -> None:
        from thermalblock_rb.fem.outputs.points import point_weights

        try:
            point_weights(discretization.space, self._in_metres(discretization), None, "")
        except InputError:
            outline = discretization.outline
            units = ""
            if discretization.scale != 1:
                units = " (give it in the mesh's own units, before the scale)"
            raise self.entry.error(
                f"the point {point_text(self.coordinates)} is outside the mesh, which reaches "
                f"from {point_text(outline.lowest)} to {point_text(outline.highest)}; "
                f"move it into a cell{units}; {outline.listing()}"
            ) from None
        self._check_contacts(discretization)

    def _check_contacts(self, discretization: Discretization) -> None:
        from dolfinx.geometry import squared_distance

        mesh = discretization.space.mesh
        outline = discretization.outline
        reach = max(map(abs, (*outline.lowest, *outline.highest))) * discretization.scale
        point = np.pad(self._in_metres(discretization), (0, 3 - outline.dim))
        for joint in discretization.jumps:
            facets = discretization.facets_of(joint).astype(np.int32)
            points = np.tile(point, (len(facets), 1))
            squares = squared_distance(mesh, outline.dim - 1, facets, points)
            if anywhere(mesh.comm, squares <= (POSITION_ROUNDING * reach) ** 2):
                raise self.entry.error(
                    f"there are two temperatures on the contact '{joint.contact.entry.name}'; "
                    "move the point a little into one of its sides"
                )

    def build(self, group: Group, equation: HeatEquation) -> Output:
        from thermalblock_rb.fem.outputs.point_value import PointValue

        return PointValue(self._in_metres(equation.discretization))

    def _in_metres(self, discretization: Discretization) -> list[float]:
        return [x * discretization.scale for x in self.coordinates[: discretization.outline.dim]]
