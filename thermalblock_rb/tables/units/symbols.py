"""The units that can be converted, by the symbols and words that loggers use for them.

The list is closed on purpose. To a general library of units, a logger's `C` and `F` are a charge
and a capacitance, `W/mK` is watts per millikelvin, and `W/m2` is nothing.
"""

import operator
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cache

from scipy import constants


@dataclass(frozen=True)
class Unit:
    """A reading x is `scale * x + zero` in SI."""

    scale: Fraction = Fraction(1)
    powers: tuple[int, ...] = (0, 0, 0, 0, 0)  # of m, kg, s, K and A
    zero: Fraction = Fraction(0)

    def __mul__(self, other: "Unit") -> "Unit":
        """In a product, a degree is a difference of temperatures and has no zero of its own."""
        return Unit(self.scale * other.scale, tuple(map(operator.add, self.powers, other.powers)))

    def __pow__(self, power: int) -> "Unit":
        return Unit(self.scale**power, tuple(power * each for each in self.powers))

    def times(self, factor: float) -> "Unit":
        """A multiple of this unit. The factor counts as written, so a thousandth is exact."""
        return Unit(self.scale * Fraction(repr(factor)), self.powers)


METRE = Unit(powers=(1, 0, 0, 0, 0))
KILOGRAM = Unit(powers=(0, 1, 0, 0, 0))
SECOND = Unit(powers=(0, 0, 1, 0, 0))
KELVIN = Unit(powers=(0, 0, 0, 1, 0))
AMPERE = Unit(powers=(0, 0, 0, 0, 1))
_NEWTON = KILOGRAM * METRE * SECOND**-2
_JOULE = _NEWTON * METRE
_WATT = _JOULE * SECOND**-1
_VOLT = _WATT * AMPERE**-1
_PASCAL = _NEWTON * METRE**-2
_CELSIUS = replace(KELVIN, zero=Fraction("273.15"))
_FAHRENHEIT = Unit(Fraction(5, 9), KELVIN.powers, _CELSIUS.zero - 32 * Fraction(5, 9))

_PREFIXES = {
    "n": ("nano", constants.nano),
    "u": ("micro", constants.micro),
    "m": ("milli", constants.milli),
    "c": ("centi", constants.centi),
    "h": ("hecto", constants.hecto),
    "k": ("kilo", constants.kilo),
    "M": ("mega", constants.mega),
    "G": ("giga", constants.giga),
}
# The unit, its prefixes, and its names. With both m and M, a prefix's case is never guessed.
_PREFIXED = {
    "s": (SECOND, "num", "sec second"),
    "m": (METRE, "numckM", "metre meter"),
    "g": (KILOGRAM.times(constants.gram), "mkM", "gram"),
    "A": (AMPERE, "numkM", "amp ampere"),
    "V": (_VOLT, "umkM", "volt"),
    "W": (_WATT, "numkMG", "watt"),
    "J": (_JOULE, "umkMG", "joule"),
    "N": (_NEWTON, "mkM", "newton"),
    "Pa": (_PASCAL, "mhkMG", "pascal"),
    "bar": (_PASCAL.times(constants.bar), "mM", "bar"),
    "Ω": (_VOLT * AMPERE**-1, "umkM", "ohm"),
    "Hz": (SECOND**-1, "mkM", "hertz"),
}
_OTHERS = {
    "sek sekunde sekunden seconde secondes segundos": SECOND,
    "min mins minute minutes minuten minutos": SECOND.times(constants.minute),
    "h hr hrs hour hours stunde stunden heures horas": SECOND.times(constants.hour),
    "d day days tage jours": SECOND.times(constants.day),
    "millis millisekunden": SECOND.times(constants.milli),
    "micros": SECOND.times(constants.micro),
    "nanos": SECOND.times(constants.nano),
    "K °K kelvin": KELVIN,
    "C °C celsius": _CELSIUS,
    "F °F fahrenheit": _FAHRENHEIT,
    "in inch inches": METRE.times(constants.inch),
    "ft foot feet": METRE.times(constants.foot),
    "mil": METRE.times(constants.mil),
    "l L litre liter": (METRE**3).times(constants.litre),
    "lb": KILOGRAM.times(constants.pound),
    "Btu": _JOULE.times(constants.Btu),
    "psi": _PASCAL.times(constants.psi),
    "rpm": SECOND.times(constants.minute) ** -1,
    "% percent pct": Unit().times(constants.centi),
}


@cache
def symbols() -> dict[str, Unit]:
    """Every known unit, by each of its spellings."""
    table = {word: unit for words, unit in _OTHERS.items() for word in words.split()}
    for symbol, (unit, prefixes, names) in _PREFIXED.items():
        words = [name + plural for name in names.split() for plural in ("", "s")]
        table |= dict.fromkeys([symbol, *words], unit)
        for prefix in prefixes:
            spelt, factor = _PREFIXES[prefix]
            forms = [start + word for start in (prefix, spelt) for word in words]
            table |= dict.fromkeys([prefix + symbol, *forms], unit.times(factor))
    return table


def meanings(word: str) -> set[Unit]:
    """The unit so spelt, or else all that differ from it only in letter case."""
    exact = symbols().get(word)
    return {exact} if exact else _in_any_case().get(word.casefold(), set())


@cache
def _in_any_case() -> dict[str, set[Unit]]:
    table: dict[str, set[Unit]] = {}
    for word, unit in symbols().items():
        table.setdefault(word.casefold(), set()).add(unit)
    return table
