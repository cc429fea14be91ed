"""A CSV of parameters in, a CSV of results out, one batch of rows at a time."""

import os
import sys
from collections.abc import Generator, Iterable, Mapping
from contextlib import closing
from itertools import chain, islice
from pathlib import Path

from thermalblock_rb.api.model import Model
from thermalblock_rb.arrays import Array
from thermalblock_rb.cli.table.batches import read_batches
from thermalblock_rb.cli.table.columns import Layout
from thermalblock_rb.cli.table.decoding import read_lines
from thermalblock_rb.cli.table.header import SEARCHED_LINES, find_header
from thermalblock_rb.cli.table.numbers import NumberFormat
from thermalblock_rb.cli.table.places import mistake
from thermalblock_rb.cli.table.values import parameter_values
from thermalblock_rb.errors import InputError
from thermalblock_rb.online.reduced_model import Result
from thermalblock_rb.online.storage.atomic import check_writable, replacing


def solve_table(
    model: Model,
    source: Path,
    target: Path | None,
    fixed: Mapping[str, float],
    *,
    encoding: str | None = None,
    decimal: str | None = None,
) -> None:
    """Solve at each row of `source`; `fixed` gives the parameters that have no column.

    `target` is replaced only once the last row is solved, so it may be the source. Without
    one the rows go to standard output as they come.
    """
    # Checks the names and ranges of `fixed` before any file is touched.
    model.parameters.points({entry.name: entry.low for entry in model.ranges} | dict(fixed))
    with closing(_results(model, source, fixed, encoding, decimal)) as pieces:
        if target is None:
            _print(pieces)
            return
        if model.path is not None and os.path.realpath(target) == os.path.realpath(model.path):
            raise InputError(f"{target} is the model: give the results a file of their own")
        check_writable(target)
        with replacing(target) as stream:
            stream.writelines(piece.encode() for piece in pieces)


def _results(
    model: Model,
    source: Path,
    fixed: Mapping[str, float],
    encoding: str | None,
    decimal: str | None,
) -> Generator[str, None, None]:
    ranges = {entry.name: entry for entry in model.ranges}
    with closing(read_lines(source, encoding)) as lines:
        head = list(islice(lines, SEARCHED_LINES))
        header = find_header(source, head, model.parameters, fixed)
        numbers = NumberFormat(decimal, header.delimiter)
        layout = None
        for batch in read_batches(header, chain(head[header.line - 1 :], lines)):
            values = parameter_values(header, batch, ranges, numbers)
            result = _solve(model, source, batch.lines, values, fixed)
            if layout is None:
                layout = Layout(header, batch, model.output_names)
                yield layout.heading()
            yield layout.rows(batch, result)


def _solve(
    model: Model,
    source: Path,
    lines: list[int],
    values: Mapping[str, Array],
    fixed: Mapping[str, float],
) -> Result:
    try:
        return model.solve({**values, **fixed})
    except InputError:
        # The model refuses a batch as a whole; the user needs the line.
        for row, line in enumerate(lines):
            try:
                model.solve({**{name: column[row] for name, column in values.items()}, **fixed})
            except InputError as error:
                raise mistake(source, line, str(error)) from error
        raise


def _print(pieces: Iterable[str]) -> None:
    """UTF-8 whatever the locale, unless standard output takes only text, as in a notebook."""
    sys.stdout.flush()
    binary = getattr(sys.stdout, "buffer", None)
    for piece in pieces:
        if binary is None:
            sys.stdout.write(piece)
        else:
            binary.write(piece.encode())
        sys.stdout.flush()
