"""Small pieces of text for people."""

import difflib
from collections.abc import Collection, Sequence

_LISTED = 30  # items that a message names before it counts the rest
_LABEL_WIDTH = 15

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
