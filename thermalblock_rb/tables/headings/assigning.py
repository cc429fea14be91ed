"""The column of each parameter, and notes on those that are passed over."""

import difflib

from thermalblock_rb.tables.header import Header
from thermalblock_rb.tables.headings.parts import LONGEST_HEADING, key, readings
from thermalblock_rb.tables.headings.searching import search_unit
from thermalblock_rb.tables.headings.wanted import Match, Rank, Wanted
from thermalblock_rb.tables.places import note, shown
from thermalblock_rb.tables.units.conversion import is_convertible

_ALIKE = 0.8  # difflib's ratio, from which a heading may be a misspelt name
_MOST_NOTES = 10  # on columns that are passed over
_MOST_SHOWN = 20  # headings that a message lists


def assign_columns(header: Header, wanted: Wanted) -> None:
    """Sets the header's `parameters`, their `units`, and which are `chosen` and `echoed`."""
    candidates = wanted.candidates(header.names)
    found: dict[int, Match] = {}
    for name in wanted.ranges:
        best = _best_column(header, wanted, name, candidates.get(name, {}))
        if best is None:
            continue
        if best in found:
            text = f"this may be '{found[best].name}' or '{name}': spell it as one of them"
            raise header.mistake(header.line, best, text)
        found[best] = candidates[name][best]
    header.parameters = {column: found[column].name for column in sorted(found)}
    header.units = {column: match.unit for column, match in found.items() if match.unit}
    for column, match in found.items():
        if match.rank == Rank.CHOSEN:
            _take_chosen(header, column, match, wanted.units.get(match.name))
    header.echoed = {
        column
        for column, match in found.items()
        if match.rank in (Rank.CHOSEN, Rank.SYNONYM, Rank.DATE)
    }


def _take_chosen(header: Header, column: int, match: Match, target: str | None) -> None:
    """Find the unit of a column that the user chose, anywhere in its heading."""
    try:
        unit, possible_units = search_unit(header.names[column], match.name, target, match.unit)
    except ValueError as error:
        raise header.mistake(header.line, column, str(error)) from None
    header.chosen[column] = possible_units
    if unit:
        header.units[column] = unit


def _best_column(
    header: Header, wanted: Wanted, name: str, candidates: dict[int, Match]
) -> int | None:
    """The one column that gives `name`, or None if it needs none."""
    if not candidates:
        if name in wanted.needed or name in wanted.chosen:
            raise header.mistake(header.line, None, _missing(header, wanted, name))
        return None
    rank = min(match.rank for match in candidates.values())
    columns = [column for column, match in candidates.items() if match.rank == rank]
    if name in wanted.fixed:
        if rank > Rank.LOOSE:
            return None
        text = f"'{name}' is also given on the command line: leave out one of the two"
        raise header.mistake(header.line, columns[0], text)
    if unit := wanted.units.get(name):
        columns = [k for k in columns if is_convertible(candidates[k].unit, unit)] or columns
    if len(columns) > 1:
        what = "the time" if wanted.is_time(name) else f"parameter '{name}'"
        text = (
            f"{header.label(columns[0])} is {what} too: rename or remove one, "
            f"or choose with --column {name}={columns[0] + 1}"
        )
        raise header.mistake(header.line, columns[1], text)
    return columns[0]


def _missing(header: Header, wanted: Wanted, name: str) -> str:
    present = ", ".join(shown(cell) for cell in header.names[:_MOST_SHOWN])
    if name in wanted.chosen:
        return f"no column {shown(wanted.chosen[name])} among {present}: see --column"
    remedy = f"name one '{name}'" if wanted.is_time(name) else f"add one, give {name}=VALUE"
    return (
        f"no column for {wanted.ranges[name]} among {present}: "
        f"{remedy}, or choose one with --column {name}=HEADING"
    )


def note_passed_over(header: Header, wanted: Wanted) -> None:
    """Note each column that is not read, although its heading is like a parameter's name."""
    sources = {name: header.titled(column) for column, name in header.parameters.items()}
    alike = []
    for column, heading in enumerate(header.names):
        if heading and column not in header.parameters:
            name = _resembled(heading, wanted)
            if name:
                alike.append((column, name))
    for column, name in alike[:_MOST_NOTES]:
        other = "the command line" if name in wanted.fixed else "the model"
        text = f"{header.titled(column)} is not read: {name} comes from {sources.get(name, other)}"
        note(header.path, text)
    if len(alike) > _MOST_NOTES:
        note(header.path, f"nor are {len(alike) - _MOST_NOTES} more columns with such names")


def _resembled(heading: str, wanted: Wanted) -> str | None:
    """The parameter whose name a heading has, contains or misspells, if there is one."""
    if matches := wanted.matches(heading):
        # A date goes with the clock time beside it.
        return None if matches[0].rank == Rank.DATE else matches[0].name
    whole, *cuts = readings(heading)
    stem = next((reading.stem for reading in cuts if reading.bracket), whole.stem)
    if stem in wanted.outputs:
        return None
    words = "".join(c if c.isalnum() else "_" for c in key(stem[:LONGEST_HEADING]))
    keys = {key(name): name for name in wanted.ranges if not wanted.is_time(name)}
    inside = [
        text
        for text in keys
        if f"_{text}_" in f"_{words}_" or text.replace("_", "") == words.rstrip("0123456789")
    ]
    close = inside or difflib.get_close_matches(words, keys, n=1, cutoff=_ALIKE)
    return keys[max(close, key=len)] if close else None
