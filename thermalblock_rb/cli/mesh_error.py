"""The steps of `verify --mesh`."""

import argparse
import json
import math
from collections.abc import Mapping
from contextlib import closing
from dataclasses import asdict, replace

from thermalblock_rb.api.checks.mesh_error.report import MeshChange, MeshEnclosure, MeshEstimate
from thermalblock_rb.api.model import Model
from thermalblock_rb.arrays import PerQuery
from thermalblock_rb.cli.assignments import assignments
from thermalblock_rb.cli.session import WORLD, long_run
from thermalblock_rb.cli.simulation.history_table import HistoryTable, read_table_option
from thermalblock_rb.errors import InputError
from thermalblock_rb.parallel.collective import on_root
from thermalblock_rb.tables.times.column import Times
from thermalblock_rb.thermal.mesh_error import estimate_mesh_error

TABLE_OPTIONS = ("column", "sheet", "encoding", "decimal", "date_order", "substeps")


def report_mesh_error(model: Model, arguments: argparse.Namespace) -> None:
    """Collective."""
    fixed = assignments(arguments.values, model)
    _check_options(model, arguments)
    values: Mapping[str, PerQuery] | None = fixed or None
    times = None
    if arguments.table:
        times, values = on_root(WORLD, lambda: _read_history(model, fixed, arguments))
    with long_run() as progress:
        report = estimate_mesh_error(
            model,
            values,
            t=times.elapsed if times else None,
            substeps=1 if arguments.substeps is None else arguments.substeps,
            samples=arguments.samples,
            seed=arguments.seed,
            progress=progress,
        )
    if times:  # as `simulate` writes them
        for name, own in report.estimates_in_time.items():
            report.estimates_in_time[name] = replace(own, time=times.origin + (own.time or 0.0))
    if WORLD.rank == 0:
        print(_json(report) if arguments.json else report)


def _check_options(model: Model, arguments: argparse.Namespace) -> None:
    if arguments.samples is not None and (arguments.values or arguments.table):
        given = "--table" if arguments.table else "NAME=VALUE"
        raise InputError(
            f"--samples draws points at random, and {given} says which to use: give one of them"
        )
    if arguments.table and model.times is None:
        raise InputError(
            f"--table is a history, but {arguments.model} is a steady model: give its operating "
            "point as NAME=VALUE"
        )
    for key in TABLE_OPTIONS:
        if not arguments.table and getattr(arguments, key) not in (None, []):
            raise InputError(f"--{key.replace('_', '-')} goes with --table")


def _read_history(
    model: Model, fixed: dict[str, float], arguments: argparse.Namespace
) -> tuple[Times, dict[str, PerQuery]]:
    # A misspelt name would otherwise show as a missing column.
    model.parameters.points({entry.name: entry.low for entry in model.ranges} | fixed)
    with closing(HistoryTable(model, fixed)) as history:
        read_table_option(history, arguments)
        return history.times, history.constants | history.series


def _json(report: MeshEstimate) -> str:
    return json.dumps(
        {
            "points": report.points,
            "origins": report.origins,
            "enclosures": _figures(report.enclosures),
            "estimates": _figures(report.estimates),
            "history": report.history,
            "estimates_in_time": _figures(report.estimates_in_time),
            "certified": report.certified,
        }
    )


def _figures(figures: Mapping[str, MeshChange | MeshEnclosure]) -> dict[str, dict[str, object]]:
    """JSON has no NaN and no infinity."""
    return {
        name: {
            key: None if isinstance(value, float) and not math.isfinite(value) else value
            for key, value in asdict(own).items()
        }
        for name, own in figures.items()
    }
