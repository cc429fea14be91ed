"""Reading `[materials]`."""

from typing import NamedTuple

from thermalblock_rb.online.parameters.expression import Expression
from thermalblock_rb.thermal.case.entries.document import Entry
from thermalblock_rb.thermal.case.entries.values import Values

CAPACITY_KEYS = ("density", "specific_heat")


class Material(NamedTuple):
    """A `[materials.NAME]` table."""

    entry: Entry
    conductivity: tuple[Expression, ...]  # one, or one for each axis
    source: Expression
    capacity: Expression | None  # density times specific heat; None in a steady case

    @property
    def expressions(self) -> tuple[Expression, ...]:
        """The values that enter the equation."""
        steady = (*self.conductivity, self.source)
        return steady if self.capacity is None else (*steady, self.capacity)


def read_material(entry: Entry, values: Values, *, is_transient: bool) -> Material:
    entry.allow("conductivity", "source", *CAPACITY_KEYS)
    given = entry["conductivity"]
    axes = [given]
    if isinstance(given.value, list):
        axes = given.items((2, 3), "one value, or one for each axis")
    conductivity = tuple(values.read(axis, "positive") for axis in axes)
    source = values.read(entry["source"]) if entry["source"].given else 0.0
    return Material(entry, conductivity, source, _capacity(entry, values, is_transient))


def _capacity(material: Entry, values: Values, is_transient: bool) -> Expression | None:
    """The heat capacity per volume. A steady case has none, but what it gives is checked."""
    factors = []
    for key in CAPACITY_KEYS:
        entry = material[key]
        if entry.given:
            factors.append(values.read(entry, "positive"))
        elif is_transient:
            raise entry.expected("every material a density and a specific_heat, for [time]")
    if not is_transient:
        return None
    density, specific_heat = factors
    return ("*", density, specific_heat)
