"""A table of parameters in, a table of results out, one batch of rows at a time."""

import os
from collections.abc import Callable, Generator, Iterable, Mapping, Sequence
from contextlib import closing, suppress
from itertools import accumulate
from pathlib import Path
from typing import cast

from thermalblock_rb.api.model import Model
from thermalblock_rb.arrays import Array
from thermalblock_rb.errors import InputError
from thermalblock_rb.files.atomic import check_writable
from thermalblock_rb.online.columns import output_columns, output_names
from thermalblock_rb.online.result import Result
from thermalblock_rb.tables.cells import Piece
from thermalblock_rb.tables.columns import Layout, write_table
from thermalblock_rb.tables.formats import (
    SHEET_ROWS,
    check_sheet_size,
    is_workbook,
    wants_workbook,
)
from thermalblock_rb.tables.header import Header
from thermalblock_rb.tables.headings.wanted import Wanted
from thermalblock_rb.tables.values import Part, read_table, read_text

_CHUNK = 2**20  # characters read at a time, to count lines


def solve_table(
    model: Model,
    source: Path,
    target: Path | None,
    fixed: Mapping[str, float],
    *,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    columns: Sequence[str] = (),
    on_result: Callable[[Result[Array]], None] = lambda _: None,
) -> None:
    """Solve at each row of `source`; `fixed` gives the parameters that have no column.

    `target` is replaced only once the last row is solved, so a CSV file may be its own.
    Without one the rows go to standard output as they come. `columns` has words of the form
    NAME=HEADING, for the parameters whose columns are called otherwise. `on_result` is given the
    result of each batch.
    """
    # Checks the names and ranges of `fixed` before any file is touched.
    model.parameters.points({entry.name: entry.low for entry in model.ranges} | dict(fixed))
    # An earlier run's results may be among the columns, and are no misspelt parameters.
    results = output_names(model.output_names, model.enclosed_names)
    wanted = Wanted(model.ranges, fixed, model.units.parameters, results, columns)
    if target is not None:
        _check_target(model, source, target)
        if wants_workbook(target) and _has_many_lines(source):
            _check_rows_fit(source, target, encoding, wanted)
        check_writable(target)
    table = read_table(source, wanted, encoding=encoding, decimal=decimal, sheet=sheet)
    with closing(table), closing(_results(model, table, fixed, on_result)) as pieces:
        write_table(pieces, target)


def _check_target(model: Model, source: Path, target: Path) -> None:
    """Refuse a target that would replace what cannot be made again."""
    if model.path is not None and os.path.realpath(target) == os.path.realpath(model.path):
        raise InputError(f"{target} is the model: give the results a file of their own")
    if is_workbook(source) and os.path.realpath(target) == os.path.realpath(source):
        raise InputError(
            f"the results would replace the workbook {source}, with its formulas and other "
            "sheets: give them a file of their own"
        )


def _check_rows_fit(source: Path, target: Path, encoding: str | None, wanted: Wanted) -> None:
    with closing(read_text(source, encoding, wanted)) as batches:
        for rows in accumulate(len(batch.lines) for _, batch in batches):
            check_sheet_size(target, rows)


def _has_many_lines(source: Path) -> bool:
    """Whether the rows are worth counting first: filling a whole sheet takes minutes."""
    with suppress(OSError):
        if source.is_file() and not is_workbook(source):
            with source.open(encoding="latin-1") as stream:
                chunks = iter(lambda: stream.read(_CHUNK), "")
                counts = accumulate(chunk.count("\n") for chunk in chunks)
                return any(count >= SHEET_ROWS for count in counts)
    return False


def _results(
    model: Model,
    table: Iterable[Part],
    fixed: Mapping[str, float],
    on_result: Callable[[Result[Array]], None],
) -> Generator[Piece, None, None]:
    layout = None
    for header, batch, values, numbers in table:
        result = _solve(model, header, batch.lines, values, fixed)
        on_result(result)
        if layout is None:
            names = ["error_bound", *output_names(model.output_names, model.enclosed_names)]
            if not model.certified:
                names.append("certified")
            layout = Layout(header, batch, names)
            yield layout.heading()
        outputs = output_columns(result.outputs, result.output_bounds, result.enclosures)
        columns = [result.error_bound, *outputs]
        if not model.certified:
            columns.append(0 * result.norm)
        yield layout.rows(layout.texts(batch, numbers), values, columns)


def _solve(
    model: Model,
    header: Header,
    lines: list[int],
    values: Mapping[str, Array],
    fixed: Mapping[str, float],
) -> Result[Array]:
    try:
        return cast("Result[Array]", model.solve({**values, **fixed}))  # arrays in, arrays out
    except InputError:
        # The model refuses a batch as a whole; the user needs the line.
        for row, line in enumerate(lines):
            point = {name: column[row] for name, column in values.items()}
            try:
                model.solve({**point, **fixed})
            except InputError as error:
                raise header.mistake(line, None, str(error)) from error
        raise
