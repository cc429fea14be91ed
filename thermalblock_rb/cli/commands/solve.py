"""The `solve` command. Only `--field` and `--plot` need DOLFINx."""

import argparse
import json
from collections.abc import Mapping
from functools import partial
from pathlib import Path

from thermalblock_rb.api.model import Model
from thermalblock_rb.cli.assignments import assignments
from thermalblock_rb.cli.ranks import field_ranks, should_print
from thermalblock_rb.cli.tolerance_notes import Excesses, load_with_note
from thermalblock_rb.errors import InputError
from thermalblock_rb.online.parameters.units import with_unit
from thermalblock_rb.online.result import Result
from thermalblock_rb.wording import NOT_CERTIFIED


def run(arguments: argparse.Namespace) -> int:
    model = load_with_note(arguments.model)
    values = assignments(arguments.values, model)
    excesses = Excesses(model)
    if arguments.table:
        _solve_table(model, values, excesses, arguments)
    else:
        _solve_once(model, values, excesses, arguments)
    excesses.report(arguments.model)
    return 0


def _solve_table(
    model: Model, fixed: Mapping[str, float], excesses: Excesses, arguments: argparse.Namespace
) -> None:
    if arguments.json or arguments.field or arguments.plot:
        raise InputError("--table does not go with --json, --field or --plot")
    if arguments.output and arguments.output.resolve() == arguments.model.resolve():
        raise InputError(f"the results would replace the model {arguments.model}")
    from thermalblock_rb.cli.sweep import solve_table

    solve_table(
        model,
        arguments.table,
        arguments.output,
        fixed,
        encoding=arguments.encoding,
        decimal=arguments.decimal,
        sheet=arguments.sheet,
        columns=arguments.column,
        on_bounds=excesses.count,
    )


def _solve_once(
    model: Model, values: Mapping[str, float], excesses: Excesses, arguments: argparse.Namespace
) -> None:
    if any(getattr(arguments, key) for key in ("output", "column", "sheet", "encoding", "decimal")):
        raise InputError("-o, --column, --sheet, --encoding and --decimal go with --table")
    result = model.solve(values)
    excesses.count(result.output_bounds)
    if arguments.field or arguments.plot:
        _write_fields(model, result, arguments.field, arguments.plot)
    if should_print():
        print(_json(result) if arguments.json else _text(result, model.units.outputs))


def _json(result: Result[float]) -> str:
    keys = ["parameters", "error_bound", "norm", "outputs", "output_bounds"]
    if not result.certified:
        keys.append("certified")
    return json.dumps({key: getattr(result, key) for key in keys})


def _text(result: Result[float], units: Mapping[str, str]) -> str:
    rows = [
        (name, with_unit(f"{value:.13g} +/- {result.output_bounds[name]:.2e}", units.get(name)))
        for name, value in result.outputs.items()
    ]
    rows.append(("norm", f"{result.norm:.13g}"))
    label = "error bound" if result.certified else "error estimate"
    share = f" ({result.error_bound / result.norm:.2e} relative)" if result.norm else ""
    rows.append((label, f"{result.error_bound:.2e}{share}"))
    if not result.certified:
        rows.append(("warning", NOT_CERTIFIED))
    width = max(len(name) for name, _ in rows)
    return "\n".join(f"{name:{width}}  {text}" for name, text in rows)


def _write_fields(
    model: Model, result: Result[float], field: Path | None, plot: Path | None
) -> None:
    comm = field_ranks()
    from thermalblock_rb.api.plots import figure_format
    from thermalblock_rb.cli.pictures import plot_field
    from thermalblock_rb.fem.storage.export import check_field_name, write_field
    from thermalblock_rb.files.atomic import check_writable
    from thermalblock_rb.parallel.collective import on_root

    if field:
        check_field_name(field)
    if plot:
        figure_format(plot)
    for path in filter(None, (field, plot)):
        on_root(comm, partial(check_writable, path))
    model.read_basis(comm)
    function = model.reconstruct(result)
    if field:
        write_field(function, field)
    if plot:
        plot_field(function, model.units.describe(result.parameters), model.units.field_label, plot)
