"""A unit from its text, such as `mW`, `Deg C`, `W/m2K` or `W m-1 K-1`."""

import re
import unicodedata
from functools import lru_cache

from thermalblock_rb.online.parameters.units import MAX_LABEL
from thermalblock_rb.tables.places import shown
from thermalblock_rb.tables.units.symbols import KELVIN, Unit, meanings

_LOOKALIKES = str.maketrans("\xba\u02da\xb5\u03bc\u2212\u207b", "°°uu--")
# `oF` is a unit, and `of` a word.
_DEGREES = re.compile(
    r"(?i)(?:°|deg(?:rees?)?\.?|\b(?-i:o(?!f)|O(?![Ff])))[ _]?([CFK])(?:elsius|ahrenheit|elvin)?\b"
)
# These say how a value was measured, and leave its size alone. `peak` would not.
QUALIFIER = re.compile(r"(?i:rms|eff|dc|ac|avg|mean)")
_QUALIFIED = re.compile(rf"(?:,? |[,_]){QUALIFIER.pattern}$|(?<=[AVW])(?i:rms|eff)$")
_FACTOR = re.compile(r"(°?[^\W\d_]+|%)(?:\^?([+-]?[1-4]))?[\s*·\u22c5._()-]*")
# Products that are written without a space. In a denominator, mK is no millikelvin.
_JOINED = re.compile(r"(k?W|N)([cm]?m|s|h)")
_JOINED_BELOW = re.compile(r"([cm]?m|k?g|ft)([KC])")


class AmbiguousUnit(ValueError):
    """The letter case leaves open whether a prefix is milli or mega."""


def tidied(text: str) -> str:
    """One spelling for the many ways to write degrees, micro, powers and 'per', less 'rms'."""
    text = unicodedata.normalize("NFKC", text.translate(_LOOKALIKES)).replace("**", "^")
    text = re.sub(r"[ _]per[ _]", "/", " ".join(text.split()))
    text = _QUALIFIED.sub("", text)
    return _DEGREES.sub(lambda match: f"°{match[1].upper()}", text)


@lru_cache(1024)
def read_unit(text: str) -> Unit:
    """The unit that a text names, or a ValueError. All after a slash divides, as in `W/m K`."""
    unknown = ValueError(f"{shown(text)} is not a unit that is known here")
    if len(text) > MAX_LABEL:
        raise unknown
    above, *below = tidied(text).split("/")
    if above == "mK" and not below:
        return KELVIN.times(0.001)
    factors = [] if above.strip() == "1" and below else _factors(above, _JOINED, unknown)
    for part in below:
        factors += [(word, -power) for word, power in _factors(part, _JOINED_BELOW, unknown)]
    options = [meanings(word) for word, _ in factors]
    if not all(options):
        raise unknown
    product = Unit()
    for (word, power), (unit, *others) in zip(factors, options, strict=True):
        if others:
            raise AmbiguousUnit(f"the letter case of {shown(word)} leaves its prefix open")
        if len(factors) == 1 and power == 1:
            return unit  # with its zero
        product *= unit**power
    return product


def is_unit(text: str) -> bool:
    """Whether the text is meant as a unit, even if it cannot be told which."""
    try:
        read_unit(text)
    except ValueError as error:
        return isinstance(error, AmbiguousUnit)
    return True


def _factors(text: str, joined: re.Pattern[str], unknown: ValueError) -> list[tuple[str, int]]:
    """The words of a product with their powers. `joined` matches two that are written as one."""
    factors: list[tuple[str, int]] = []
    rest = text.lstrip(" (")
    while match := _FACTOR.match(rest):
        pair = joined.fullmatch(match[1])
        *first, last = pair.groups() if pair else [match[1]]
        factors += [(word, 1) for word in first]
        factors.append((last, int(match[2] or 1)))
        rest = rest[match.end() :]
    if rest or not factors:
        raise unknown
    return factors
