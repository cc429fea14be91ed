"""`mean = GROUP` as an output."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

from thermalblock_rb.meshes.outline import Group
from thermalblock_rb.thermal.case.entries.document import Entry
from thermalblock_rb.thermal.case.geometry.groups import (
    read_any_group,
)
from thermalblock_rb.thermal.case.outputs.output import CaseOutput, Dual, Duals, Names

if TYPE_CHECKING:
    from thermalblock_rb.fem.outputs.kind import Output
    from thermalblock_rb.thermal.case.equation import HeatEquation


@dataclass(frozen=True)
class Mean(CaseOutput):
    """The mean temperature over a material or a boundary."""

    key = "mean"
    is_temperature = True

    @classmethod
    def read(cls, entry: Entry, names: Names) -> Self:
        return cls(entry, group=read_any_group(entry))

    def build(self, group: Group, equation: HeatEquation) -> Output:
        return equation.discretization.mean(group)

    def dual(self, group: Group, duals: Duals[Dual]) -> Dual:
        return duals.mean(group)
