"""`temperature = VALUE` on a boundary."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

from thermalblock_rb.meshes.outline import Group
from thermalblock_rb.online.parameters.expression import Expression
from thermalblock_rb.thermal.case.boundaries.condition import BoundaryCondition, Enclosable
from thermalblock_rb.thermal.case.entries.document import Entry
from thermalblock_rb.thermal.case.entries.values import Values

if TYPE_CHECKING:
    from thermalblock_rb.fem.real_types import Condition
    from thermalblock_rb.thermal.case.discretization import Surface


@dataclass(frozen=True)
class Temperature(BoundaryCondition):
    """A fixed temperature."""

    key = "temperature"
    fixes_temperature = True
    remedy = "a temperature"

    value: Expression

    @classmethod
    def read(cls, entry: Entry, values: Values) -> Self:
        return cls(values.read(entry, must_separate=True))

    @property
    def expressions(self) -> tuple[Expression, ...]:
        return (self.value,)

    def dirichlet(self, surface: Surface) -> Condition:
        return surface.held_at(self.value)

    def enclose(self, problem: Enclosable, group: Group, entry: Entry) -> None:
        problem.hold(self.value, group)
