"""`point = [x, y]` or `[x, y, z]` as an output."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

from thermalblock_rb.errors import InputError
from thermalblock_rb.meshes.data import point_text
from thermalblock_rb.meshes.outline import Group, Outline
from thermalblock_rb.thermal.case.entries.document import Entry
from thermalblock_rb.thermal.case.entries.values import POSITION_ROUNDING
from thermalblock_rb.thermal.case.geometry.groups import (
    TagSet,
)
from thermalblock_rb.thermal.case.outputs.output import CaseOutput, Names

if TYPE_CHECKING:
    from thermalblock_rb.fem.outputs.kind import Output
    from thermalblock_rb.fem.outputs.points import PointWeights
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
            found = point_weights(discretization.space, self._in_metres(discretization), None, "")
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
        self._check_contacts(discretization, found)

    def _check_contacts(self, discretization: Discretization, found: PointWeights) -> None:
        """Refuse a point on a contact, and warn of one that a curved contact leaves in doubt."""
        from thermalblock_rb.thermal.case.outputs.nearness import nearness

        mesh = discretization.space.mesh
        outline = discretization.outline
        reach = max(map(abs, (*outline.lowest, *outline.highest))) * discretization.scale
        for joint in discretization.jumps:
            name = joint.contact.entry.name
            sides = discretization.sides
            face = sides.between(joint.first.tags, joint.second.tags)
            near = nearness(mesh, sides, face, found.point, POSITION_ROUNDING * reach)
            if near.is_on_flat_facet or (near.doubt and found.is_ambiguous):
                raise self.entry.error(
                    f"there are two temperatures on the contact '{name}'; "
                    "move the point a little into one of its sides"
                )
            if not near.doubt:
                continue
            tags = mesh.comm.allgather(None if found.cell is None else sides.own[found.cell, 0])
            side = "neither of its sides"
            for group, cells in zip(
                joint.contact.between, (joint.first, joint.second), strict=True
            ):
                if cells.tags.intersection(tags):
                    side = f"'{group.word}'"
            if mesh.comm.rank == 0:
                first, second = joint.contact.side_names
                remark = self.entry.error(
                    f"this point reads the temperature in {side}, but lies within "
                    f"{near.doubt / discretization.scale:.2g} of the curved contact '{name}', "
                    "which the mesh follows only roughly; if the other side is meant, move the "
                    f'point further into it, or take a mean or max of "{first}" or "{second}"'
                )
                warnings.warn(str(remark), stacklevel=2)

    def build(self, group: Group, equation: HeatEquation) -> Output:
        from thermalblock_rb.fem.outputs.point_value import PointValue

        return PointValue(self._in_metres(equation.discretization))

    def _in_metres(self, discretization: Discretization) -> list[float]:
        return [x * discretization.scale for x in self.coordinates[: discretization.outline.dim]]
