"""`point = [x, y]` or `[x, y, z]` as an output."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

from thermalblock_rb.errors import InputError
from thermalblock_rb.meshes.data import point_text
from thermalblock_rb.meshes.outline import Group, Outline
from thermalblock_rb.thermal.case.entries.document import Entry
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

    def build(self, group: Group, equation: HeatEquation) -> Output:
        from thermalblock_rb.fem.outputs.point_value import PointValue

        return PointValue(self._in_metres(equation.discretization))

    def _in_metres(self, discretization: Discretization) -> list[float]:
        return [x * discretization.scale for x in self.coordinates[: discretization.outline.dim]]
