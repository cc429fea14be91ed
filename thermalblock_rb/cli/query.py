"""The commands that need only the model file: `solve`, `export`, `info` and `fit`."""

import argparse
import json
from collections.abc import Sequence
from pathlib import Path

from thermalblock_rb.api.model import Model, load
from thermalblock_rb.cli.ranks import field_ranks, is_speaker, leave_the_launcher
from thermalblock_rb.errors import InputError
from thermalblock_rb.online.parameters.units import with_unit
from thermalblock_rb.online.reduced_model import Result
from thermalblock_rb.wording import NOT_CERTIFIED


def assignments(words: Sequence[str], model: Model) -> dict[str, float]:
    ranges = {entry.name: f": give {entry}" for entry in model.ranges}
    values = {}
    for word in words:
        name, equals, text = (part.strip() for part in word.rpartition("="))
        if not equals or not name:
            raise InputError(f"'{word}' is not of the form NAME=VALUE")
        if name in values:
            raise InputError(f"'{name}' is given twice")
        try:
            values[name] = float(text)
        except ValueError:
            raise InputError(f"{name} = '{text}' is not a number{ranges.get(name, '')}") from None
    return values


def run_solve(arguments: argparse.Namespace) -> int:
    model = load(arguments.model)
    values = assignments(arguments.values, model)
    if arguments.table:
        if arguments.json or arguments.field or arguments.plot:
            raise InputError("--table does not go with --json, --field or --plot")
        if arguments.output and arguments.output.resolve() == arguments.model.resolve():
            raise InputError(f"the results would replace the model {arguments.model}")
        from thermalblock_rb.cli.sweep import solve_table

        options = {key: getattr(arguments, key) for key in ("encoding", "decimal", "sheet")}
        options["columns"] = arguments.column
        solve_table(model, arguments.table, arguments.output, values, **options)
        return 0
    if any(getattr(arguments, key) for key in ("output", "column", "sheet", "encoding", "decimal")):
        raise InputError("-o, --column, --sheet, --encoding and --decimal go with --table")

    result = model.solve(values)
    if arguments.field or arguments.plot:
        _write_fields(model, result, arguments.field, arguments.plot)
    if is_speaker():
        keys = ["parameters", "error_bound", "norm", "outputs", "output_bounds"]
        keys += [] if result.certified else ["certified"]
        print(
            json.dumps({key: getattr(result, key) for key in keys})
            if arguments.json
            else _text(result)
        )
    return 0


def _text(result: Result) -> str:
    units = result.model.units.outputs
    share = f" ({result.error_bound / result.norm:.2e} relative)" if result.norm else ""
    rows = [
        (name, with_unit(f"{value:.13g} +/- {result.output_bounds[name]:.2e}", units.get(name)))
        for name, value in result.outputs.items()
    ]
    label = "error bound" if result.certified else "error estimate"
    rows += [("norm", f"{result.norm:.13g}"), (label, f"{result.error_bound:.2e}{share}")]
    rows += [] if result.certified else [("warning", NOT_CERTIFIED)]
    width = max(len(name) for name, _ in rows)
    return "\n".join(f"{name:{width}}  {text}" for name, text in rows)


def _write_fields(model: Model, result: Result, field: Path | None, plot: Path | None) -> None:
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
    on_root(comm, lambda: list(map(check_writable, filter(None, (field, plot)))))
    model.read_basis(comm)
    function = model.reconstruct(result)
    if field:
        write_field(function, field)
    if plot:
        plot_field(function, model.units.describe(result.parameters), model.units.field_label, plot)


def run_export(arguments: argparse.Namespace) -> int:
    model = load(arguments.model)
    values = assignments(arguments.values, model)
    if arguments.output.resolve() == arguments.model.resolve():
        raise InputError(f"the export would replace the model {arguments.model}")
    leave_the_launcher()  # a page's field starts MPI
    model.export(arguments.output, values, progress=True)
    return 0


def run_info(arguments: argparse.Namespace) -> int:
    if arguments.model.suffix != ".npz":  # the mesh readers are slow to import
        from thermalblock_rb.cli.mesh_info import describe_mesh, is_mesh

        if is_mesh(arguments.model):
            print(describe_mesh(arguments.model, arguments.json))
            return 0
    model = load(arguments.model)
    print(json.dumps(model.info(), indent=2) if arguments.json else model)
    return 0


def run_fit(arguments: argparse.Namespace) -> int:
    from thermalblock_rb.cli import fit

    model = load(arguments.model)
    measured, fixed, uncertainty = (
        assignments(words, model)
        for words in (arguments.values, arguments.fix, arguments.uncertainty)
    )
    fit.run_fit(model, measured, fixed, as_json=arguments.json, uncertainty=uncertainty)
    return 0
