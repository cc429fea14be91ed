"""The kinds of boundary condition that a case file may use, and the reading of a boundary."""

from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

from thermalblock_rb.thermal.case.boundaries.condition import BoundaryCondition
from thermalblock_rb.thermal.case.boundaries.convection import Convection
from thermalblock_rb.thermal.case.boundaries.flux import Flux
from thermalblock_rb.thermal.case.boundaries.power import Power
from thermalblock_rb.thermal.case.boundaries.temperature import Temperature
from thermalblock_rb.thermal.case.entries.document import Entry
from thermalblock_rb.thermal.case.entries.values import Values

# Messages list the kinds in this order.
CONDITION_KINDS: list[type[BoundaryCondition]] = [
    Temperature,
    Flux,
    Convection,
    Power,
]


class Boundary(NamedTuple):
    """A `[boundaries.NAME]` table."""

    entry: Entry
    conditions: tuple[BoundaryCondition, ...]

    @property
    def fixes_temperature(self) -> bool:
        return any(condition.fixes_temperature for condition in self.conditions)


def read_boundary(entry: Entry, values: Values) -> Boundary:
    entry.allow(*(kind.key for kind in CONDITION_KINDS))
    given = [kind for kind in CONDITION_KINDS if entry[kind.key].given]
    if not given or not _go_together(given):
        keys = ", ".join(kind.key for kind in CONDITION_KINDS)
        has = " and ".join(kind.key for kind in given) or "none"
        raise entry.error(f"give exactly one of {keys}{_exceptions()}; it has {has}")
    return Boundary(entry, tuple(kind.read(entry[kind.key], values) for kind in given))


def _go_together(kinds: Sequence[type[BoundaryCondition]]) -> bool:
    return all(
        one.key in other.goes_beside or other.key in one.goes_beside
        for one, other in combinations(kinds, 2)
    )


def _exceptions() -> str:
    """Which kinds may share a boundary, ready to append to a message."""
    return "".join(
        f" ({kind.key} may stand beside {' or '.join(kind.goes_beside)})"
        for kind in CONDITION_KINDS
        if kind.goes_beside
    )
