"""`power = VALUE` on a boundary."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

from thermalblock_rb.meshes.outline import Group
from thermalblock_rb.online.parameters.expression import Expression
from thermalblock_rb.thermal.case.boundaries.condition import BoundaryCondition, Enclosable
from thermalblock_rb.thermal.case.entries.document import Entry
from thermalblock_rb.thermal.case.entries.values import Values

if TYPE_CHECKING:
    from ufl import Form
    from ufl.core.expr import Expr

    from thermalblock_rb.thermal.case.discretization import Surface


@dataclass(frozen=True)
class Power(BoundaryCondition):
    """A total heat flow into the body, spread evenly over the boundary."""

    key = "power"
    goes_beside = ("convection",)

    value: Expression

    @classmethod
    def read(cls, entry: Entry, values: Values) -> Self:
        return cls(values.read(entry, uniform=True))

    @property
    def expressions(self) -> tuple[Expression, ...]:
        return (self.value,)

    def load(self, v: Expr | float, surface: Surface) -> list[Form]:
        if self.value == 0.0:
            return []
        return [surface.value(self.value) * surface.inverse_area() * v * surface.ds]

    def enclose(self, problem: Enclosable, group: Group, entry: Entry) -> None:
        problem.supply_total(self.value, group)
