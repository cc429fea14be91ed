"""`mass`, `volume` and `area` as outputs. They do not depend on the temperature.

Each is a `Flow` whose form lacks the test function, so its bound is the rounding of that integral.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar, Self

from thermalblock_rb.meshes.outline import Group
from thermalblock_rb.online.parameters.expression import Expression
from thermalblock_rb.thermal.case.entries.document import Entry
from thermalblock_rb.thermal.case.geometry.groups import read_group
from thermalblock_rb.thermal.case.materials import Material
from thermalblock_rb.thermal.case.outputs.output import CaseOutput, Dual, Duals, Names

if TYPE_CHECKING:
    from thermalblock_rb.fem.outputs.kind import Output
    from thermalblock_rb.thermal.case.equation import HeatEquation


@dataclass(frozen=True)
class _Size(CaseOutput):
    """The integral of one over a group."""

    is_temperature = False
    group_kind: ClassVar[str]

    @classmethod
    def read(cls, entry: Entry, names: Names) -> Self:
        return cls(entry, group=read_group(entry, cls.group_kind))

    def build(self, group: Group, equation: HeatEquation) -> Output:
        from thermalblock_rb.fem.outputs.flow import Flow

        discretization = equation.discretization
        return Flow(discretization.value(1.0) * discretization.measure_of(group))

    def dual(self, group: Group, duals: Duals[Dual]) -> Dual:
        return duals.amount([(1.0, group)])


@dataclass(frozen=True)
class Volume(_Size):
    """The volume of a group of cells."""

    key = "volume"
    group_kind = "material"


@dataclass(frozen=True)
class Area(_Size):
    """The area of a group of facets."""

    key = "area"
    group_kind = "boundary"


@dataclass(frozen=True)
class Mass(CaseOutput):
    """The mass of a group of cells, which may span several materials."""

    key = "mass"
    is_temperature = False

    @classmethod
    def read(cls, entry: Entry, names: Names) -> Self:
        return cls(entry, group=read_group(entry, "material"))

    def expressions(self, materials: Sequence[Material]) -> list[Expression]:
        return [material.density for material in materials if material.density is not None]

    def build(self, group: Group, equation: HeatEquation) -> Output:
        from thermalblock_rb.fem.outputs.flow import Flow
        from thermalblock_rb.thermal.case.equation import sum_of

        densities = self._densities(group, equation)
        value = equation.discretization.value
        return Flow(sum_of([value(density) * dx for density, dx in equation.by_value(densities)]))

    def dual(self, group: Group, duals: Duals[Dual]) -> Dual:
        return duals.amount(self._densities(group, duals.equation))

    def _densities(self, group: Group, equation: HeatEquation) -> list[tuple[Expression, Group]]:
        """That of each material, with its cells in the group."""
        densities = []
        for material, cells in equation.materials:
            shared = cells.tags & group.tags
            if not shared:
                continue
            if material.density is None:
                raise material.entry["density"].expected(
                    f"this material a density, for the output '{self.entry.keys[1]}'"
                )
            densities.append((material.density, cells._replace(tags=shared)))
        return densities
