"""One line as cells: between delimiters, or between runs of spaces."""

import csv
import re
from collections.abc import Sequence
from functools import cache

from thermalblock_rb.tables.headings.parts import COMMENT_MARKS

SPACES = " "  # as a delimiter, any run of spaces and tabs
_QUOTED = r'"(?:[^"]|"")*+"'
_WORD = re.compile(rf"{_QUOTED}(?!\S)|\S+")
# A unit in brackets belongs to the name before it, and may hold spaces.
_BRACKETS = r"\[[^\[\]]*+\]|\((?:[^()]|\([^()]*+\))*+\)"
_UNIT = re.compile(rf"{_QUOTED}(?!\S)|(?:{_BRACKETS}|\S)+")
_NAME = re.compile(rf"{_QUOTED}(?!\S)|(?:\s*+(?:{_BRACKETS})|\s/\s|\S)+")
_CLOCK = re.compile(r"(?:\S+T)?\d+:\d\d.*")
_DATE = re.compile(r"\d+[-/.]\w+[-/.]\d+")
_AFTER_CLOCK = re.compile(r"[AaPp][Mm]|Z|[A-Z]{3,4}|[+-][01]\d:?[034][05]")


def split_delimited(lines: Sequence[str], delimiter: str) -> list[str]:
    """The first row of these lines, however it is quoted."""
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        return [cell.strip() for cell in next(reader, [])]
    except csv.Error:
        return []


def without_padding(line: str, delimiter: str, *, in_quotes: bool) -> str:
    """The line without spaces after closing quotes. `in_quotes` says that it continues a cell."""
    if '" ' not in line and '"\t' not in line:
        return line
    start = '"' if in_quotes else ""
    return _padded(delimiter).sub(r"\1", start + line)[len(start) :]


@cache
def _padded(delimiter: str) -> re.Pattern[str]:
    mark = re.escape(delimiter)
    return re.compile(rf'(?<![^{mark}])( *+"(?:[^"]|"")*+(?:"|\Z))[^\S\n{mark}]*')


def spaced_names(line: str) -> list[list[str]]:
    """The two ways to cut a header: at each space, or only where several spaces align it."""
    line = line.strip()
    if line.startswith(COMMENT_MARKS):
        line = line.lstrip("#%/").lstrip()
    words = [_unquoted(word.strip()) for word in _NAME.findall(line)]
    return [words, [_unquoted(name) for name in re.split(r"\s{2,}|\t", line)]]


def split_spaced(line: str, width: int) -> list[str]:
    """The cells of a row. Where it has more than `width`, a time stamp's parts become one."""
    if "(" in line or "[" in line:
        cells = [_unquoted(word) for word in _UNIT.findall(line)]
    elif '"' in line:
        cells = [_unquoted(word) for word in _WORD.findall(line)]
    else:
        cells = line.split()
    if len(cells) <= width:
        return cells
    if not cells[0].startswith(COMMENT_MARKS):
        comments = (k for k in range(width, len(cells)) if cells[k].startswith("#"))
        del cells[next(comments, len(cells)) :]
    _join_time_stamp(cells, width)
    return cells


def _join_time_stamp(cells: list[str], width: int) -> None:
    """Join the first clock time with its AM, zone and date, while there are too many cells."""
    clock = next((k for k, cell in enumerate(cells) if _CLOCK.fullmatch(cell)), None)
    if clock is None:
        return
    has_date = clock > 0 and bool(_DATE.fullmatch(cells[clock - 1]))
    while len(cells) > max(width, clock + 1) and _AFTER_CLOCK.fullmatch(cells[clock + 1]):
        cells[clock : clock + 2] = [" ".join(cells[clock : clock + 2])]
    if len(cells) > width and has_date:
        cells[clock - 1 : clock + 1] = [" ".join(cells[clock - 1 : clock + 1])]


def _unquoted(word: str) -> str:
    is_quoted = len(word) > 1 and word[0] == word[-1] == '"'
    return word[1:-1].replace('""', '"') if is_quoted else word
