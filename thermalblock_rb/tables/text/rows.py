"""The rows below the header of a text file, in batches of bounded size."""

import csv
from collections.abc import Iterable, Iterator
from itertools import islice

from thermalblock_rb.tables.batches import BATCH_ROWS, Batch
from thermalblock_rb.tables.header import Header
from thermalblock_rb.tables.headings.parts import COMMENT_MARKS
from thermalblock_rb.tables.headings.remarks import Remarks
from thermalblock_rb.tables.headings.wanted import Wanted
from thermalblock_rb.tables.places import mistake, shown
from thermalblock_rb.tables.text.decoding import MAX_ROW, TOO_LONG
from thermalblock_rb.tables.text.splitting import (
    SPACES,
    split_delimited,
    split_spaced,
    without_padding,
)

_BATCH_CHARACTERS = 1_000_000  # so that a batch of long rows stays small

# A row with its first line and its length in characters. A plain tuple is quickest to make.
_Record = tuple[int, list[str], int]


def read_batches(header: Header, lines: Iterable[str], wanted: Wanted) -> Iterator[Batch]:
    """At least one batch of the rows of data, from the lines that start with the header's."""
    width = len(header.names)
    remarks = Remarks(header, wanted)
    numbers: list[int] = []
    rows: list[list[str]] = []
    total = 0

    def batch() -> Batch:
        return Batch(numbers, list(zip(*rows, strict=True)) if rows else [()] * width)

    if header.delimiter == SPACES:
        records = _spaced(header, lines)
    else:
        records = _delimited(header, lines, remarks)
    for line, row, size in records:
        if not "".join(row).strip() or remarks.passes_over(line, row):
            continue
        if len(rows) == BATCH_ROWS or total > _BATCH_CHARACTERS:
            yield batch()
            numbers = []
            rows = []
            total = 0
        numbers.append(line)
        rows.append(row if len(row) == width else _to_width(header, line, row))
        total += max(size, width)
    yield batch()


def _spaced(header: Header, lines: Iterable[str]) -> Iterator[_Record]:
    for number, line in enumerate(islice(lines, 1, None), header.line + 1):
        yield number, split_spaced(line, len(header.names)), len(line)


def _delimited(header: Header, lines: Iterable[str], remarks: Remarks) -> Iterator[_Record]:
    """The rows of a file with delimiters, where a cell in quotes may span lines."""
    start = header.line
    size = 0
    delimiter = header.delimiter

    def counted() -> Iterator[str]:
        nonlocal start, size
        for number, line in enumerate(lines, header.line):
            in_quotes = size > 0
            if not in_quotes:
                start = number
                # A comment's quotes need not be in pairs, so the reader must not see it.
                if number > header.line and line.lstrip().startswith(COMMENT_MARKS):
                    cells = split_delimited([line], delimiter)
                    if remarks.is_comment(cells) and remarks.passes_over(number, cells):
                        continue
            size += len(line)
            if size > MAX_ROW:
                raise mistake(header.path, start, TOO_LONG)
            yield without_padding(line, delimiter, in_quotes=in_quotes)

    # Without `strict`, a stray quote would silently swallow the rows after it.
    reader = csv.reader(counted(), delimiter=delimiter, skipinitialspace=True, strict=True)
    try:
        for row in reader:
            if start > header.line:
                yield start, row, size
            size = 0
    except csv.Error as error:
        if "field limit" in str(error):
            text = f"a cell may have at most {csv.field_size_limit():,} characters"
        else:
            text = "a cell that starts with a quote must end with one"
        raise mistake(header.path, start, f"{text}: look for a stray quote") from None


def _to_width(header: Header, line: int, row: list[str]) -> list[str]:
    """The row as wide as the header. Spreadsheets add or leave out empty cells at its end."""
    width = len(header.names)
    if header.delimiter == SPACES:  # nothing shows which of the cells is missing
        text = (
            f"the header has {width} columns, but this row has {len(row)}: with spaces between "
            "cells, fill each cell, and put quotes around any that contains a space"
        )
        raise header.mistake(line, None, text)
    for column in range(width, len(row)):
        if row[column].strip():
            raise header.mistake(
                line,
                column,
                f"{shown(row[column])} lies beyond the header's {width} columns: "
                f"put quotes around any cell that contains {header.delimiter!r}",
            )
    return row[:width] + [""] * (width - len(row))
