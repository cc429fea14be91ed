"""Finding the header row of a text file, and its delimiter."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from thermalblock_rb.errors import InputError
from thermalblock_rb.tables.header import SEARCHED_LINES, Header
from thermalblock_rb.tables.headings.assigning import assign_columns
from thermalblock_rb.tables.headings.parts import COMMENT_MARKS, starts_with_digit
from thermalblock_rb.tables.headings.wanted import Wanted
from thermalblock_rb.tables.text.splitting import (
    SPACES,
    spaced_names,
    split_delimited,
    split_spaced,
)

# The first wins for a table of one column, where a comma can only be a decimal mark.
_DELIMITERS = ";,\t|"
_LONGEST_SPACED = 20_000  # characters of a header whose names are separated by spaces
_HAS_NUMBER = re.compile(r'(?:^|[\s;,|"])[+-]?\.?\d')


class _Merit(NamedTuple):
    """How good a header a line would make. The fields are compared in their order."""

    fits_the_data: bool
    needed: int  # how many it names of those that need a column
    is_delimited: bool  # a title has spaces too
    is_no_comment: bool
    named: int


class _Candidate(NamedTuple):
    """A line, cut by one delimiter, that may be the header."""

    merit: _Merit
    start: int
    delimiter: str
    names: list[str]
    columns: list[int]  # those that name something


def find_header(path: Path, lines: Sequence[str], wanted: Wanted) -> Header:
    """The first row that names the most parameters; what stands above it is a title."""
    best = None
    for start, line in enumerate(lines):
        if best and best.merit.needed == len(wanted.needed) and _is_data(line, best):
            break
        found = _candidates(lines, start, wanted)
        rival = max(found, key=lambda each: (each.merit, len(each.names)), default=None)
        if rival and (best is None or rival.merit > best.merit):
            best = rival
    if best is None:
        raise _no_header(path, lines, wanted)
    header = Header(path, best.start + 1, best.delimiter, best.names, {})
    assign_columns(header, wanted)
    return header


def _candidates(lines: Sequence[str], start: int, wanted: Wanted) -> Iterator[_Candidate]:
    """The ways to cut the line `start` so that it names something."""
    line = lines[start]
    is_comment = _is_comment(lines[start])
    cuts = [(delimiter, split_delimited(lines[start:], delimiter)) for delimiter in _DELIMITERS]
    if len(line) <= _LONGEST_SPACED:
        cuts += [(SPACES, names) for names in spaced_names(line)]
    for delimiter, names in cuts:
        named = wanted.candidates(names)
        if not named:
            continue
        columns = sorted({column for each in named.values() for column in each})
        below = (text for text in lines[start + 1 :] if not _is_comment(text))
        row = next((text for text in below if _HAS_NUMBER.search(text)), None)
        fits = row is None or _fits(row, delimiter, names, columns)
        if row is not None and not fits and is_comment:
            # savetxt takes its header as one text, whatever separates the numbers.
            others = (d for d in _DELIMITERS + SPACES if len(_cells(row, d, names)) == len(names))
            if other := next(others, None):
                delimiter = other
                fits = True
        needed = len(named.keys() & wanted.needed)
        merit = _Merit(fits, needed, delimiter != SPACES, not is_comment, len(named))
        yield _Candidate(merit, start, delimiter, names, columns)


def _is_comment(line: str) -> bool:
    return line.lstrip().startswith(COMMENT_MARKS)


def _cells(line: str, delimiter: str, names: list[str]) -> list[str]:
    if delimiter == SPACES:
        return split_spaced(line, len(names))
    return split_delimited([line], delimiter)


def _fits(row: str, delimiter: str, names: list[str], columns: list[int]) -> bool:
    """Whether a row of data has the cells that this header asks for."""
    count = len(_cells(row, delimiter, names))
    return count == len(names) if delimiter == SPACES else count > columns[-1]


def _is_data(line: str, header: _Candidate) -> bool:
    cells = _cells(line, header.delimiter, header.names)
    return all(k < len(cells) and starts_with_digit(cells[k]) for k in header.columns)


def _no_header(path: Path, lines: Sequence[str], wanted: Wanted) -> InputError:
    if not any(line.strip() for line in lines):
        ranges = ", ".join(map(str, wanted.ranges.values()))
        return InputError(f"{path} is empty: its first row should name the columns ({ranges})")
    return InputError(
        f"{path}: no header row in the first {SEARCHED_LINES} lines. It names the columns "
        f"({', '.join(wanted.ranges)}), separated by commas, semicolons, tabs or spaces. "
        "For other headings, give --column NAME=HEADING"
    )
