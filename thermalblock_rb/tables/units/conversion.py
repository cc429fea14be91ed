"""From the unit of a column to that of its parameter."""

from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

from thermalblock_rb.tables.places import shown
from thermalblock_rb.tables.units.spelling import read_unit, tidied


class Conversion(NamedTuple):
    """(factor * x + shift) / divisor, in decimals, so that 104 °F is 40 °C to the last bit."""

    factor: int = 1
    shift: int = 0
    divisor: int = 1

    def __call__(self, value: Decimal) -> float:
        return float((self.factor * value + self.shift) / self.divisor)


UNCHANGED = Conversion()


def conversion(source: str, target: str) -> Conversion:
    """The conversion between two units, or a ValueError with the reason why there is none.

    Equal texts need not be known units.
    """
    if tidied(source) == tidied(target):
        return UNCHANGED
    old = read_unit(source)
    new = read_unit(target)
    if old.powers != new.powers:
        raise ValueError(f"{shown(source)} and {shown(target)} measure different things")
    scale: Fraction = old.scale / new.scale
    shift: Fraction = (old.zero - new.zero) / new.scale
    divisor = scale.denominator * shift.denominator
    return Conversion(int(scale * divisor), int(shift * divisor), divisor)


def is_convertible(source: str, target: str) -> bool:
    try:
        conversion(source, target)
    except ValueError:
        return False
    return True


def is_same(source: str, target: str) -> bool:
    """Whether both are spellings of one unit."""
    return is_convertible(source, target) and conversion(source, target) == UNCHANGED
