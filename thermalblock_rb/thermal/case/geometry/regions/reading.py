"""Reading `[regions]`."""

import re
from typing import NamedTuple

from thermalblock_rb.thermal.case.entries.document import Entry
from thermalblock_rb.thermal.case.geometry.groups import GroupName, read_groups
from thermalblock_rb.thermal.case.geometry.regions.conditions import (
    CONDITION,
    Predicate,
    read_condition,
)

MAX_REGIONS = 1000

_KINDS = ("cells", "boundary", "surface")
_GROUPS = 'a list of groups, such as ["base", 3]'


class Region(NamedTuple):
    """What lies in any of `members`, passes `condition`, and lies in none of `excepted`."""

    table: Entry
    entry: Entry  # that of its kind
    members: list[GroupName]  # none: the condition selects from the whole mesh
    condition: Predicate | None
    excepted: list[GroupName]

    @property
    def name(self) -> str:
        return self.table.name

    @property
    def of_cells(self) -> bool:
        """Whether it is a group of cells, and not of facets."""
        return self.entry.name == "cells"

    @property
    def is_surface(self) -> bool:
        """Whether it takes the outer facets of its members, which are groups of cells."""
        return self.entry.name == "surface"

    @property
    def named_groups(self) -> list[GroupName]:
        return self.members + self.excepted


def read_regions(table: Entry) -> list[Region]:
    entries = table.children()
    if len(entries) > MAX_REGIONS:
        raise table.error(f"a case may have {MAX_REGIONS:,} regions")
    return [_region(entry) for entry in entries]


def _region(table: Entry) -> Region:
    table.allow(*_KINDS, "where", "except")
    given = table.one_of(*_KINDS)
    where = table["where"]
    kind = "material" if given.name == "cells" else "boundary"
    excepted = read_groups(table["except"], kind) if table["except"].given else []
    if given.name == "surface" or isinstance(given.value, list):
        members = read_groups(given, "material" if given.name == "surface" else kind)
        condition = read_condition(where) if where.given else None
        return Region(table, given, members, condition, excepted)
    if isinstance(given.value, str) and not re.search("[<>=]", given.value):
        raise given.expected(f"{CONDITION}, or {_GROUPS}")
    if where.given:
        raise where.error(f"this goes with {_GROUPS}; join two conditions with and")
    return Region(table, given, [], read_condition(given, f"{CONDITION}, or {_GROUPS}"), excepted)
