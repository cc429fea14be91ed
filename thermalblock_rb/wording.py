"""Small pieces of text for people."""

import difflib
from collections.abc import Collection, Sequence

_LISTED = 30

NOT_CERTIFIED = "not certified: an interpolation's error was only estimated, on samples"


def table(title: str, rows: dict[str, str]) -> str:
    return "\n".join([title, *(f"  {label:15} {text}" for label, text in rows.items())])


def aligned(rows: list[list[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def listing(items: Sequence[object], separator: str = ", ") -> str:
    more = [f"and {len(items) - _LISTED} more"] * (len(items) > _LISTED)
    return separator.join([*map(str, items[:_LISTED]), *more]) or "none"


def suggest(word: str, known: Collection[str]) -> str:
    """A hint for a misspelt word, ready to append to a message."""
    close = difflib.get_close_matches(word, list(known), n=1)
    return f" (did you mean '{close[0]}'?)" if close else ""
