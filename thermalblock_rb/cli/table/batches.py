"""The rows below the header, in batches of bounded size."""

import csv
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from thermalblock_rb.cli.table.decoding import MAX_ROW, TOO_LONG
from thermalblock_rb.cli.table.header import Header
from thermalblock_rb.cli.table.places import mistake, shown

BATCH_ROWS = 4096
_BATCH_CHARACTERS = 1_000_000


class Batch(NamedTuple):
    lines: list[int]  # where each row starts
    columns: list[tuple[str, ...]]  # one for each cell of the header


def read_batches(header: Header, lines: Iterable[str]) -> Iterator[Batch]:
    """At least one batch, from the lines that start with the header's. Empty rows are left out."""
    width = len(header.names)
    numbers: list[int] = []
    rows: list[list[str]] = []
    total = 0

    def batch() -> Batch:
        return Batch(numbers, list(zip(*rows, strict=True)) if rows else [()] * width)

    for line, row, size in _records(header, lines):
        if line == header.line or not "".join(row).strip():
            continue
        if len(rows) == BATCH_ROWS or total > _BATCH_CHARACTERS:
            yield batch()
            numbers, rows, total = [], [], 0
        numbers.append(line)
        rows.append(row if len(row) == width else _to_width(header, line, row))
        total += max(size, width)
    yield batch()


def _records(header: Header, lines: Iterable[str]) -> Iterator[tuple[int, list[str], int]]:
    """Each row with its first line and its length in characters."""
    start, size = header.line, 0

    def counted() -> Iterator[str]:
        nonlocal size
        for line in lines:
            size += len(line)
            if size > MAX_ROW:
                raise mistake(header.path, start, TOO_LONG)
            yield line

    # Without `strict`, a stray quote would silently swallow the rows after it.
    reader = csv.reader(counted(), delimiter=header.delimiter, skipinitialspace=True, strict=True)
    try:
        for row in reader:
            yield start, row, size
            start, size = header.line + reader.line_num, 0
    except csv.Error as error:
        if "field limit" in str(error):
            text = f"a cell may have at most {csv.field_size_limit():,} characters"
        else:
            text = "a cell that starts with a quote must end with one"
        raise mistake(header.path, start, f"{text}: look for a stray quote") from None


def _to_width(header: Header, line: int, row: list[str]) -> list[str]:
    """Spreadsheets add or leave out empty cells at the end of a row."""
    width = len(header.names)
    for column in range(width, len(row)):
        if row[column].strip():
            raise header.mistake(
                line,
                column,
                f"{shown(row[column])} lies beyond the header's {width} columns: "
                f"put quotes around any cell that contains {header.delimiter!r}",
            )
    return row[:width] + [""] * (width - len(row))
