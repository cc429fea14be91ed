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
    power: Expression  # the total, spread evenly
    density: Expression | None
    initial: Expression | None  # None in a steady case, or if it takes that of [time]

    @property
    def expressions(self) -> tuple[Expression, ...]:
        """The values that enter the equation."""
        in_time = [value for value in (self.capacity, self.initial) if value is not None]
        return (*self.conductivity, self.source, self.power, *in_time)


def read_material(entry: Entry, values: Values, *, is_transient: bool) -> Material:
    """A steady case has no capacity and no initial temperature, but what it gives is checked."""
    entry.allow("conductivity", "source", "power", *CAPACITY_KEYS, "initial")
    given = entry["conductivity"]
    axes = [given]
    if isinstance(given.value, list):
        axes = given.items((2, 3), "one value, or one for each axis")
    conductivity = tuple(values.read(axis, "positive") for axis in axes)
    source = values.read(entry["source"]) if entry["source"].given else 0.0
    power = values.read(entry["power"], uniform=True) if entry["power"].given else 0.0
    density, specific_heat = (_factor(entry[key], values, is_transient) for key in CAPACITY_KEYS)
    initial = values.read(entry["initial"]) if entry["initial"].given else None
    if not is_transient:
        return Material(entry, conductivity, source, None, power, density, None)
    assert density is not None
    assert specific_heat is not None
    capacity = ("*", density, specific_heat)
    return Material(entry, conductivity, source, capacity, power, density, initial)


def _factor(entry: Entry, values: Values, is_transient: bool) -> Expression | None:
    """One of the two factors of the heat capacity per volume."""
    if entry.given:
        return values.read(entry, "positive")
    if is_transient:
        raise entry.expected("every material a density and a specific_heat, for [time]")
    return None
