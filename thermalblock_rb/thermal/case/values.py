"""The values of a case: numbers, or arithmetic of parameters and of the position."""

import re
from collections.abc import Callable

from thermalblock_rb.errors import InputError
from thermalblock_rb.online.parameters.expression import Expression, names_in, parse
from thermalblock_rb.thermal.case.case import AXES, Sign, Value
from thermalblock_rb.thermal.case.document import Entry
from thermalblock_rb.thermal.case.intervals import (
    Ranges,
    Witness,
    find_negative,
    find_not_positive,
    find_undefined,
)

MEND_RANGE = "change the value, or narrow the range in [parameters]"

Search = Callable[[Expression, Ranges], Witness | None]


class Values:
    """Reads and checks values. Those that depend on the position wait in `local` for the mesh."""

    def __init__(self, ranges: Ranges) -> None:
        self.ranges = ranges
        self.local: list[Value] = []

    def read(self, entry: Entry, sign: Sign = "any", *, uniform: bool = False) -> Expression:
        value = Value(entry, self._parse(entry), sign)
        if names_in(value.expression) <= set(self.ranges):
            check_value(value, lambda search: search(value.expression, self.ranges))
        elif uniform:
            raise entry.error(
                f"'{entry.value}' depends on the position; use numbers and parameters only"
            )
        else:
            self.local.append(value)
        return value.expression

    def _parse(self, entry: Entry) -> Expression:
        if not isinstance(entry.value, str):
            return entry.number("a number, or arithmetic of parameters in quotes")
        # Only the axes in use, since a message lists these names as the parameters.
        axes = [a for a in AXES if a not in self.ranges and re.search(rf"\b{a}\b", entry.value)]
        try:
            return parse(entry.value, [*self.ranges, *axes])
        except InputError as error:
            raise entry.error(str(error)) from None


def check_value(value: Value, find: Callable[[Search], Witness | None]) -> None:
    """`find` runs a search over everything that the value depends on."""
    entry = value.entry
    if found := find(find_undefined):
        raise entry.error(f"'{entry.value}' is {found}; {MEND_RANGE}")
    if value.sign == "positive" and (found := find(find_not_positive)):
        what = entry.name.replace("_", " ")
        raise entry.error(f"a {what} must be positive, but is {found}; {MEND_RANGE}")
    if value.sign == "not negative" and (found := find(find_negative)):
        raise entry.error(
            f"a convection coefficient cannot be negative, but is {found}; {MEND_RANGE}"
        )
