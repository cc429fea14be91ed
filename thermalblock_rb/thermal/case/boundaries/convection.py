"""`convection = { coefficient = VALUE, ambient = VALUE }` on a boundary."""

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
class Convection(BoundaryCondition):
    """Newton's law of cooling: the flux into the body is coefficient * (ambient - T)."""

    key = "convection"
    remedy = "convection"

    coefficient: Expression
    ambient: Expression

    @classmethod
    def read(cls, entry: Entry, values: Values) -> Self:
        entry.allow("coefficient", "ambient")
        coefficient = values.read(
            entry["coefficient"], "not negative", noun="convection coefficient"
        )
        return cls(coefficient, values.read(entry["ambient"]))

    @property
    def expressions(self) -> tuple[Expression, ...]:
        return (self.coefficient, self.ambient)

    @property
    def cooling(self) -> Expression:
        return self.coefficient

    def bilinear(self, u: Expr, v: Expr | float, surface: Surface) -> list[Form]:
        return [surface.value(self.coefficient) * u * v * surface.ds]

    def load(self, v: Expr | float, surface: Surface) -> list[Form]:
        if self.coefficient == 0.0 or self.ambient == 0.0:
            return []
        return [surface.value(self.coefficient) * surface.value(self.ambient) * v * surface.ds]

    def heat_flow(self, u: Expr, surface: Surface) -> list[Form]:
        # The sign stands with the coefficient, as it does in the fingerprints of saved models.
        return [*self.load(1.0, surface), -surface.value(self.coefficient) * u * surface.ds]

    def enclose(self, problem: Enclosable, group: Group, entry: Entry) -> None:
        problem.cool(self.coefficient, self.ambient, group, entry["coefficient"])
