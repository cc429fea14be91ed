"""The `export` command."""

import argparse

from thermalblock_rb.cli.assignments import assignments
from thermalblock_rb.cli.ranks import leave_the_launcher
from thermalblock_rb.cli.tolerance_notes import load_with_note
from thermalblock_rb.errors import InputError


def run(arguments: argparse.Namespace) -> int:
    model = load_with_note(arguments.model)
    values = assignments(arguments.values, model)
    if arguments.output.resolve() == arguments.model.resolve():
        raise InputError(f"the export would replace the model {arguments.model}")
    leave_the_launcher()  # a page's field starts MPI
    model.export(arguments.output, values, thermal_pins=arguments.thermal_pins, progress=True)
    return 0
