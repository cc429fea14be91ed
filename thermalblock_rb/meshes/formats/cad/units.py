"""The units of length that CAD files declare."""

import math
import re

MILLIMETRE = 1e-3

# In metres, by IGES's names.
_UNITS = {
    "in": 0.0254,
    "mm": MILLIMETRE,
    "ft": 0.3048,
    "mi": 1609.344,
    "m": 1.0,
    "km": 1e3,
    "mil": 2.54e-5,
    "um": 1e-6,
    "cm": 1e-2,
    "uin": 2.54e-8,
}
# The flag 3 leaves it to the name in the next field.
_IGES_FLAGS = dict(zip(["1", "2", "4", "5", "6", "7", "8", "9", "10", "11"], _UNITS, strict=True))
_IGES_FLAG_FIELD = 13  # of the global section, from 0
_IGES_COLUMNS = 72  # of data in a line; the letter of its section follows
_HOLLERITH = re.compile(r" *(\d+)H")  # starts a string of so many characters
_SAME_UNIT = 1e-6  # files round the factor of an inch


def is_same_unit(one: float, other: float) -> bool:
    return math.isclose(one, other, rel_tol=_SAME_UNIT)


def unit_name(metres: float) -> str:
    """Such as "mm"."""
    names = (name for name, unit in _UNITS.items() if is_same_unit(unit, metres))
    return next(names, f"units of {metres:g} m")


def iges_unit(text: str) -> float:
    """The unit of an IGES file, in metres."""
    lines = [line for line in text.split("\n") if line[_IGES_COLUMNS:].startswith("G")]
    fields = _global_fields("".join(line[:_IGES_COLUMNS] for line in lines))
    if len(fields) < _IGES_FLAG_FIELD + 2:
        raise ValueError("its global section ends before the unit")
    flag, name = fields[_IGES_FLAG_FIELD : _IGES_FLAG_FIELD + 2]
    name = _IGES_FLAGS.get(flag or "1", name.lower().replace("inch", "in"))
    if name not in _UNITS:
        raise ValueError("it declares no known unit")
    return _UNITS[name]


def _global_fields(section: str) -> list[str]:
    """The first field is the separator, if that is no comma."""
    separator = section[2] if section.startswith("1H") else ","
    fields = []
    start = 0
    while start < len(section):
        string = _HOLLERITH.match(section, start)
        earliest_end = string.end() + int(string[1]) if string else start
        end = section.find(separator, earliest_end)
        if end < 0:
            end = len(section)
        fields.append(section[string.end() if string else start : end].strip())
        start = end + 1
    return fields
