"""What a kind of output provides."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, ClassVar, NamedTuple, Protocol, Self, TypeVar

from thermalblock_rb.arrays import Mask
from thermalblock_rb.meshes.outline import Group, Outline
from thermalblock_rb.online.formulas.formula import Formula
from thermalblock_rb.online.parameters.expression import Expression
from thermalblock_rb.online.provenance import NOT_ITS_KIND
from thermalblock_rb.thermal.case.entries.document import Entry
from thermalblock_rb.thermal.case.geometry.groups import GroupName, TagSet, find_group, whole_body
from thermalblock_rb.thermal.case.materials import Material

if TYPE_CHECKING:  # reading and checking a case need no FEniCS
    from thermalblock_rb.fem.outputs.kind import Output
    from thermalblock_rb.thermal.case.discretization import Discretization
    from thermalblock_rb.thermal.case.equation import HeatEquation


Dual = TypeVar("Dual", covariant=True)


class NotEnclosedError(Exception):
    """Why an output has no enclosure, in words that can follow its name and a colon."""


class Duals(Protocol[Dual]):
    """The outputs that enclosures know. Each method is collective, and may raise that error."""

    equation: HeatEquation

    def mean(self, group: Group) -> Dual: ...

    def amount(self, densities: list[tuple[Expression, Group]]) -> Dual:
        """The sum of these integrals."""

    def inflow(self, group: Group) -> Dual:
        """The heat that enters through outer facets, or through those of given temperature."""

    def crossing(self, face: Mask) -> Dual:
        """The heat that leaves the cells of a face through it."""


class Names(NamedTuple):
    """The names in a case that an output may refer to."""

    parameters: tuple[str, ...]
    outputs: tuple[str, ...]


@dataclass(frozen=True)
class CaseOutput(ABC):
    """One entry of `[outputs]`, from its text to the output that `Problem` takes.

    The methods are called in the order in which they stand here.

    Attributes:
        key: The key that selects this kind.
        is_temperature: Whether it has the unit of the field, which is then labelled with it.
        entry: The entry under `key`, which messages point to.
        group: The group that it is taken over, or None for the whole body.
    """

    key: ClassVar[str]
    is_temperature: ClassVar[bool]

    entry: Entry
    group: GroupName | None = field(default=None, kw_only=True)

    @classmethod
    @abstractmethod
    def read(cls, entry: Entry, names: Names) -> Self:
        """The output that the entry under `key` asks for."""

    @property
    def named_groups(self) -> list[GroupName]:
        """All groups that it names. A kind with further ones finds those with `find_group`."""
        return [] if self.group is None else [self.group]

    def locate(self, outline: Outline) -> Group:
        """Its group in this mesh."""
        if self.group is None:
            return whole_body(outline)
        return find_group(self.entry, self.group, outline)

    def check(self, group: Group, outline: Outline, fixed: TagSet) -> None:
        """Refuse what does not suit this mesh. `fixed` tags the facets of given temperature."""
        return

    def expressions(self, materials: Sequence[Material]) -> list[Expression]:
        """The values that it adds to the problem, which show what parameters it uses."""
        return []

    def check_on_space(self, discretization: Discretization) -> None:
        """Refuse what shows only on the DOLFINx mesh, before any form is compiled. Collective."""
        return

    @abstractmethod
    def build(self, group: Group, equation: HeatEquation) -> Output | Formula:
        """The output for `Problem`. Collective. What it needs of FEniCS is imported in here."""

    def dual(self, group: Group, duals: Duals[Dual]) -> Dual:
        """The problem that encloses it. Collective. Raises NotEnclosedError if there is none."""
        raise NotEnclosedError(NOT_ITS_KIND)
