"""What a kind of boundary condition provides."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, ClassVar, Protocol, Self

from thermalblock_rb.meshes.outline import Group
from thermalblock_rb.online.parameters.expression import Expression
from thermalblock_rb.thermal.case.entries.document import Entry
from thermalblock_rb.thermal.case.entries.values import Values

if TYPE_CHECKING:  # reading and checking a case need no FEniCS
    from ufl import Form
    from ufl.core.expr import Expr

    from thermalblock_rb.fem.real_types import Condition
    from thermalblock_rb.thermal.case.discretization import Surface


class Enclosable(Protocol):
    """The conditions that enclosures know. Each method is collective."""

    def hold(self, temperature: Expression, group: Group) -> None: ...

    def cool(
        self, coefficient: Expression, ambient: Expression, group: Group, entry: Entry
    ) -> None:
        """`entry` gives the coefficient."""

    def supply(self, density: Expression, group: Group) -> None:
        """Heat per area."""

    def supply_total(self, power: Expression, group: Group) -> None: ...


class BoundaryCondition(ABC):
    """One key of a `[boundaries.NAME]` table, from its text to its terms in the weak form.

    A kind either fixes the temperature and gives `dirichlet`, or gives `bilinear` and `load`.

    Attributes:
        key: The key that selects this kind.
        goes_beside: The keys of the kinds that may share a boundary with it.
        fixes_temperature: Whether it is a Dirichlet condition. Only those may lie inside the body.
        remedy: If it can keep a body's temperature from floating, the words with which a message
            proposes it: "give a boundary ...".
    """

    key: ClassVar[str]
    goes_beside: ClassVar[tuple[str, ...]] = ()
    fixes_temperature: ClassVar[bool] = False
    remedy: ClassVar[str] = ""

    @classmethod
    @abstractmethod
    def read(cls, entry: Entry, values: Values) -> Self:
        """The condition that the entry under `key` gives. `values` reads and checks its numbers."""

    @property
    @abstractmethod
    def expressions(self) -> tuple[Expression, ...]:
        """All of its values, which show what parameters it uses."""

    @property
    def cooling(self) -> Expression | None:
        """Its heat transfer coefficient. Where that is positive, the body has a steady state."""
        return None

    def dirichlet(self, surface: Surface) -> Condition:
        """The Dirichlet condition of a kind that fixes the temperature."""
        raise NotImplementedError(f"{self.key} fixes no temperature")

    def bilinear(self, u: Expr, v: Expr | float, surface: Surface) -> list[Form]:
        """Its terms of a(u, v): the heat that leaves at the temperature u, weighted with v."""
        return []

    def load(self, v: Expr | float, surface: Surface) -> list[Form]:
        """Its terms of L(v): the heat that enters at the temperature 0, weighted with v."""
        return []

    def heat_flow(self, u: Expr, surface: Surface) -> list[Form]:
        """The terms of the heat that enters at the temperature u: L(1) - a(u, 1).

        What enters through a fixed temperature is the reaction, which is not counted here.
        """
        return self.load(1.0, surface) + self.bilinear(u, -1.0, surface)

    def enclose(self, problem: Enclosable, group: Group, entry: Entry) -> None:
        """Add itself to the problem whose exact solution is enclosed. `entry` is its own."""
        raise entry.error(f"a case with {self.key} has no enclosures")
