"""Text with delimiters or spaces between its cells: the format of any file that no other claims."""

from collections.abc import Iterable
from contextlib import closing
from itertools import chain, islice
from pathlib import Path

from thermalblock_rb.tables.cells import Piece
from thermalblock_rb.tables.formats import Batches, ReadOptions, TableFormat
from thermalblock_rb.tables.header import SEARCHED_LINES
from thermalblock_rb.tables.headings.wanted import Wanted
from thermalblock_rb.tables.text.decoding import read_lines
from thermalblock_rb.tables.text.finding import find_header
from thermalblock_rb.tables.text.rows import read_batches
from thermalblock_rb.tables.text.writer import write_csv


class TextFormat(TableFormat):
    """Reads text in any common dialect, and writes CSV."""

    def reads(self, source: Path) -> bool:
        return True

    def read(self, source: Path, wanted: Wanted, options: ReadOptions) -> Batches:
        return read_text(source, options.encoding, wanted)

    def writes(self, target: Path) -> bool:
        return True

    def write(self, pieces: Iterable[Piece], target: Path) -> None:
        write_csv(pieces, target)


def read_text(source: Path, encoding: str | None, wanted: Wanted) -> Batches:
    """At least one batch of a text file's rows, each with the header."""
    with closing(read_lines(source, encoding)) as lines:
        head = list(islice(lines, SEARCHED_LINES))
        header = find_header(source, head, wanted)
        for batch in read_batches(header, chain(head[header.line - 1 :], lines), wanted):
            yield header, batch
