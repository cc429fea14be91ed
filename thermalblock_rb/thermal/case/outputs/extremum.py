"""`max = GROUP` and `min = GROUP` as outputs."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

from thermalblock_rb.meshes.outline import Group
from thermalblock_rb.thermal.case.entries.document import Entry
from thermalblock_rb.thermal.case.geometry.groups import read_any_group
from thermalblock_rb.thermal.case.outputs.output import CaseOutput, Names

if TYPE_CHECKING:
    from thermalblock_rb.fem.outputs.kind import Output
    from thermalblock_rb.thermal.case.equation import HeatEquation


@dataclass(frozen=True)
class _Extreme(CaseOutput):
    is_temperature = True

    @classmethod
    def read(cls, entry: Entry, names: Names) -> Self:
        return cls(entry, group=read_any_group(entry))

    def build(self, group: Group, equation: HeatEquation) -> Output:
        from thermalblock_rb.fem.outputs.extremum import Maximum, Minimum

        kind = {"max": Maximum, "min": Minimum}[self.key]
        discretization = equation.discretization
        return kind(discretization.measure_of(group), length_unit=discretization.scale)


class Highest(_Extreme):
    """The highest nodal temperature of a material or a boundary."""

    key = "max"


class Lowest(_Extreme):
    """The lowest nodal temperature of a material or a boundary."""

    key = "min"
