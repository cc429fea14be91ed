"""The `impedance` command. It needs no DOLFINx."""

import argparse
from collections.abc import Iterator

import numpy as np

from thermalblock_rb.cli.assignments import assignments
from thermalblock_rb.cli.impedance.report import as_json, as_text
from thermalblock_rb.cli.mesh_advice import advice_for_impedances
from thermalblock_rb.cli.tolerance_notes import load_with_note
from thermalblock_rb.errors import InputError
from thermalblock_rb.files.atomic import check_writable
from thermalblock_rb.online.columns import output_columns, output_names
from thermalblock_rb.online.networks.foster import DEFAULT_TERMS
from thermalblock_rb.online.networks.impedance import Impedance
from thermalblock_rb.tables.cells import Piece
from thermalblock_rb.tables.columns import write_table


def run(arguments: argparse.Namespace) -> int:
    model = load_with_note(arguments.model)
    values = assignments(arguments.values, model)
    for path in filter(None, (arguments.output, arguments.plot)):
        if path.resolve() == arguments.model.resolve():
            raise InputError(f"the results would replace the model {arguments.model}")
        check_writable(path)
    terms = arguments.foster
    if terms is None and model.times is not None:
        terms = DEFAULT_TERMS
    found = model.impedance(values)
    remark = f"the mesh's error is {advice_for_impedances(model)}"
    report = as_json(found, terms) if arguments.json else as_text(found, terms, remark)
    if arguments.plot:
        from thermalblock_rb.cli.impedance.picture import plot_impedance

        plot_impedance(model, found, arguments.plot)
    if arguments.output:
        write_table(_curves(found) if len(found.times) else _matrix(found), arguments.output)
    print(report)
    return 0


def _curves(found: Impedance) -> Iterator[Piece]:
    columns = found.table()
    yield Piece([[name] for name in columns], len(found.times))
    yield Piece(list(columns.values()), len(found.times))


def _matrix(found: Impedance) -> Iterator[Piece]:
    """A row for each output, in which each source has a resistance and its bound."""
    count = len(found.output_names)
    resistances = dict(zip(found.source_names, found.resistances.T, strict=True))
    bounds = dict(zip(found.source_names, found.resistance_bounds.T, strict=True))
    headings = ["output", *output_names(found.source_names)]
    columns = output_columns(resistances, bounds)
    if not found.certified:
        headings.append("certified")
        columns.append(np.zeros(count))
    yield Piece([[name] for name in headings], count)
    yield Piece([found.output_names, *columns], count)
