"""Values that are just a parameter, whose unit shows that it is not what the value needs."""

import warnings
from collections.abc import Iterator
from fractions import Fraction

from thermalblock_rb.tables.units.conversion import is_convertible
from thermalblock_rb.tables.units.spelling import read_unit
from thermalblock_rb.thermal.case.case import Case
from thermalblock_rb.thermal.case.entries.document import Entry

# What each key is in SI. The power of a plane body may be given for each metre of its depth.
_SI = {
    "power": ("W", "W/m"),
    "source": ("W/m³",),
    "flux": ("W/m²",),
    "conductivity": ("W/(m K)",),
    "density": ("kg/m³",),
    "specific_heat": ("J/(kg K)",),
    "coefficient": ("W/(m² K)",),
    "conductance": ("W/(m² K)",),
    "resistance": ("m² K/W",),
}
# For keys that are per area or volume: the unit of the whole, and the mend for it.
_TOTALS = {
    "source": ("W", "give it as a power"),
    "flux": ("W", "give it as a power"),
    "coefficient": ("W/K", "divide it by the area in m²"),
    "conductance": ("W/K", "divide it by the area in m²"),
    "resistance": ("K/W", "multiply it by the area in m²"),
}


def warn_of_units(case: Case) -> None:
    """Only warn, since a case may be in any consistent units."""
    for table in ("materials", "boundaries", "contacts"):
        for entry in _texts(case.top[table]):
            if entry.name not in _SI:
                continue
            name = str(entry.value).strip("() ")
            unit = case.units.parameters.get(name)
            if unit and (mend := _mend(entry.name, name, unit)):
                remark = entry.error(
                    f"'{name}' is in {unit}, but a unit converts nothing, so its number is used as "
                    f"it is; if the case is in SI, this needs {_SI[entry.name][0]}: {mend}"
                )
                warnings.warn(str(remark), stacklevel=2)


def _texts(entry: Entry) -> Iterator[Entry]:
    """All values in quotes below an entry."""
    if isinstance(entry.value, str):
        yield entry
    elif isinstance(entry.value, dict):
        for child in entry.children():
            yield from _texts(child)
    elif isinstance(entry.value, list):
        for item in entry.items([len(entry.value)], "a list"):
            yield from _texts(item)


def _mend(key: str, name: str, unit: str) -> str | None:
    """What turns the parameter into SI, if it is not so already and its unit is known."""
    if any(is_convertible(unit, si) for si in _SI[key]):
        scale = read_unit(unit).scale
        return None if scale == 1 else f'write "{_scaled(name, scale)}"'
    if key in _TOTALS and is_convertible(unit, _TOTALS[key][0]):
        total, mend = _TOTALS[key]
        scale = read_unit(unit).scale
        return mend if scale == 1 else f'write "{_scaled(name, scale)}" for {total}, and {mend}'
    return None


def _scaled(name: str, scale: Fraction) -> str:
    if scale.numerator == 1:
        return f"{name} / {scale.denominator}"
    return f"{name} * {float(scale):.10g}"
