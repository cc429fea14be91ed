"""The names and units that a case gives its parameters and outputs."""

import re

from thermalblock_rb.errors import InputError
from thermalblock_rb.online.parameters.units import checked_label
from thermalblock_rb.thermal.case.entries.document import Entry


def check_name(entry: Entry) -> None:
    """A name must be able to stand in arithmetic, and to head a column of results."""
    if not re.fullmatch(r"[^\W\d]\w*", entry.name):
        raise entry.error("a name has letters, digits and _, and starts with no digit; rename it")
    if entry.name == "error_bound":
        raise entry.error("results have a column of this name; rename it")


def read_units(table: Entry) -> dict[str, str]:
    """The unit of each item of the table that has one."""
    units = {}
    for item in table.children():
        entry = item["unit"]
        if entry.given:
            try:
                units[item.name] = checked_label(entry.value, "a unit")
            except InputError as error:
                raise entry.error(str(error)) from None
    return {name: unit for name, unit in units.items() if unit}
