"""The steps of `simulate`. Only `--field` needs DOLFINx."""

import argparse
import os
from collections.abc import Mapping
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

import numpy as np

from thermalblock_rb.api.model import Model
from thermalblock_rb.arrays import Array, Indices
from thermalblock_rb.cli.arguments import FRAMES
from thermalblock_rb.cli.assignments import assignments
from thermalblock_rb.cli.mesh_advice import advice_for_histories, note_beside_table
from thermalblock_rb.cli.ranks import field_ranks
from thermalblock_rb.cli.simulation.history_table import HistoryTable, read_table_option
from thermalblock_rb.cli.tolerance_notes import load_with_note
from thermalblock_rb.errors import InputError
from thermalblock_rb.files.atomic import check_writable
from thermalblock_rb.online.columns import output_columns
from thermalblock_rb.online.storage.modelfile import beside
from thermalblock_rb.online.transient.simulation import Run
from thermalblock_rb.tables.columns import write_table
from thermalblock_rb.tables.formats import wants_workbook
from thermalblock_rb.tables.places import note

MAX_FRAMES = 5000  # readers hold the XML of all frames in memory


class _Frames(NamedTuple):
    times: Array
    coefficients: Array  # [time, basis vector]
    point: Array  # the parameters that give the body its shape


def run(arguments: argparse.Namespace) -> int:
    model = load_with_note(arguments.model)
    if model.times is None:
        raise InputError(
            f"{arguments.model} is a steady model: build it from a case with a [time] table, "
            "or in Python with rb.reduce(problem, times=(shortest, longest))"
        )
    fixed = assignments(arguments.values, model)
    # Checks the names and ranges of `fixed` before any file is touched.
    model.parameters.points({entry.name: entry.low for entry in model.ranges} | fixed)
    if arguments.field:
        _simulate_with_field(model, fixed, arguments)
    elif arguments.frames is not None:
        raise InputError("--frames goes with --field")
    else:
        _check_targets(arguments)
        _simulate(model, fixed, arguments)
    note_beside_table(arguments.model, advice_for_histories(model))
    return 0


def _check_targets(arguments: argparse.Namespace) -> None:
    """Refuse files that would replace an input or each other, or cannot be written."""
    targets = {"the results": arguments.output, "the picture": arguments.plot}
    if arguments.field:
        targets["the field"] = arguments.field
        targets["the field's data"] = arguments.field.with_suffix(".h5")
    taken = {
        os.path.realpath(arguments.model): "the model",
        os.path.realpath(beside(arguments.model, ".basis")): "the model's basis",
        os.path.realpath(arguments.table): "the history",
    }
    for role, path in targets.items():
        if path:
            other = taken.setdefault(os.path.realpath(path), role)
            if other != role:
                raise InputError(f"{role} would replace {other}, {path}: give another name")
    wants_workbook(arguments.output)  # refuses a format that cannot be written
    if arguments.plot:
        from thermalblock_rb.api.plots import figure_format

        figure_format(arguments.plot)
    for path in filter(None, targets.values()):
        check_writable(path)


def _simulate(
    model: Model, fixed: Mapping[str, float], arguments: argparse.Namespace
) -> tuple[Run, float]:
    """Run the history, and write its table and its picture. Also gives the run's origin in time."""
    with closing(HistoryTable(model, fixed)) as history:
        read_table_option(history, arguments)
        values = history.constants | history.series
        result = model.simulate(history.times.elapsed, values, substeps=arguments.substeps)
        if arguments.plot:
            from thermalblock_rb.cli.simulation.curves import plot_history

            plot_history(model, history, result, arguments.plot, arguments.substeps)
        columns = output_columns(result.outputs, result.output_bounds)
        write_table(history.with_results(columns), arguments.output)
    return result, history.times.origin


def _simulate_with_field(
    model: Model, fixed: Mapping[str, float], arguments: argparse.Namespace
) -> None:
    """Rank 0 runs the history; all ranks turn its coefficients into fields."""
    comm = field_ranks()
    from thermalblock_rb.fem.storage.export import check_field_name, write_series
    from thermalblock_rb.parallel.collective import on_root

    most = FRAMES if arguments.frames is None else arguments.frames
    if not 1 <= most <= MAX_FRAMES:
        raise InputError(f"--frames must be from 1 to {MAX_FRAMES:,}, not {most}")
    check_field_name(arguments.field)
    on_root(comm, lambda: _check_targets(arguments))
    basis = model.read_basis(comm)

    def run_history() -> _Frames:
        result, origin = _simulate(model, fixed, arguments)
        times = _frame_times(result.times, most, arguments.field)
        # What shapes the body is constant in a run, so the first values serve all frames.
        first = {name: values[0] for name, values in result.parameters.items()}
        return _Frames(
            origin + times, result.coefficients_at(times), model.parameters.points(first)
        )

    times, rows, point = on_root(comm, run_history)
    space = basis.moved_space(point) if model.provenance.moves else basis.space
    write_series(space, times.tolist(), lambda i: basis.function(rows[i], space), arguments.field)


def _frame_times(times: Array, most: int, path: Path) -> Array:
    """Evenly chosen rows, with the last among them. A jump's two rows make one frame."""
    distinct: Array = np.unique(times)
    if len(distinct) <= most:
        return distinct
    note(path, f"it holds {most:,} of the {len(distinct):,} times, evenly chosen (see --frames)")
    rows: Indices = np.linspace(len(distinct) - 1, 0, most).round().astype(int)
    return distinct[rows[::-1]]
