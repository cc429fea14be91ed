"""Small pieces of text for people."""

import difflib
import math
from collections.abc import Collection, Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal

_LISTED = 30  # items that a message names before it counts the rest
_LABEL_WIDTH = 15
_WIDTH_DIGITS = 2  # so rounding an interval outwards widens it by less than a fifth
_LONE_DIGITS = 7  # of an end, where no width says how many
_PLAIN_POWERS = range(-4, 9)  # of ten, at which an interval is written without exponents
_ALL_DIGITS = 20  # two more than the ends of an interval between neighbouring floats need

NOT_CERTIFIED = "not certified: an interpolation's error was only estimated, on samples"


def table(title: str, rows: dict[str, str]) -> str:
    """A title, and below it an indented line for each label with its text."""
    lines = [f"  {label:{_LABEL_WIDTH}} {text}" for label, text in rows.items()]
    return "\n".join([title, *lines])


def aligned(rows: list[list[str]]) -> str:
    """Rows of cells as lines, with each column as wide as its widest cell."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def listing(items: Sequence[object], separator: str = ", ") -> str:
    """The items for a message: the first of a long list, or "none"."""
    words = [str(item) for item in items[:_LISTED]]
    if len(items) > _LISTED:
        words.append(f"and {len(items) - _LISTED} more")
    return separator.join(words) or "none"


def suggest(word: str, known: Collection[str]) -> str:
    """A hint for a misspelt word, ready to append to a message."""
    close = difflib.get_close_matches(word, list(known), n=1)
    return f" (did you mean '{close[0]}'?)" if close else ""


def rounded_outwards(low: float, high: float) -> tuple[str, str]:
    """An interval's ends, to the digits that its width justifies. The texts hold the interval."""
    exact = Context(_ALL_DIGITS)
    if not (math.isfinite(low) and math.isfinite(high) and low < high):
        return _lone_end(low, ROUND_FLOOR), _lone_end(high, ROUND_CEILING)
    lower, upper = Decimal.from_float(low), Decimal.from_float(high)
    step = Decimal(f"1e{exact.subtract(upper, lower).adjusted() + 1 - _WIDTH_DIGITS}")
    lower = lower.quantize(step, ROUND_FLOOR, exact)
    upper = upper.quantize(step, ROUND_CEILING, exact)
    size = max(lower.copy_abs(), upper.copy_abs())
    return _written(lower, size), _written(upper, size)


def _lone_end(end: float, rounding: str) -> str:
    if not math.isfinite(end):
        return str(float(end))
    rounded = Context(_LONE_DIGITS, rounding).create_decimal_from_float(end)
    return _written(rounded, rounded)


def _written(number: Decimal, size: Decimal) -> str:
    """All its digits, with an exponent if numbers of that size need one."""
    if not number:
        return "0"
    return f"{number:f}" if size.adjusted() in _PLAIN_POWERS else f"{number:e}"
