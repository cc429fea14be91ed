"""The `solve` command. Only `--field` and `--plot` need DOLFINx."""

import argparse
import json
import math
from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np

from thermalblock_rb.api.model import Model
from thermalblock_rb.arrays import Array
from thermalblock_rb.cli.assignments import assignments
from thermalblock_rb.cli.mesh_advice import advice_for_outputs, note_beside_table
from thermalblock_rb.cli.ranks import field_ranks, should_print
from thermalblock_rb.cli.tolerance_notes import Excesses, load_with_note
from thermalblock_rb.errors import InputError
from thermalblock_rb.online.parameters.units import with_unit
from thermalblock_rb.online.result import Result
from thermalblock_rb.wording import NOT_CERTIFIED, rounded_outwards

_ROUND_OFF = 1e-12  # of a place's largest coordinate
_ENCLOSURES_HOLD = "proved to hold the exact solution on the body as meshed"


def run(arguments: argparse.Namespace) -> int:
    model = load_with_note(arguments.model)
    values = assignments(arguments.values, model)
    if arguments.section is not None and not arguments.plot:
        raise InputError("--section goes with --plot OUT.png, which then shows that cut")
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
        on_result=excesses.count,
    )
    note_beside_table(arguments.model, advice_for_outputs(model))


def _solve_once(
    model: Model, values: Mapping[str, float], excesses: Excesses, arguments: argparse.Namespace
) -> None:
    if any(getattr(arguments, key) for key in ("output", "column", "sheet", "encoding", "decimal")):
        raise InputError("-o, --column, --sheet, --encoding and --decimal go with --table")
    section = None if arguments.section is None else _section(arguments.section)
    result = model.solve(values)
    excesses.count(result)
    if arguments.field or arguments.plot:
        _write_fields(model, result, arguments.field, arguments.plot, section)
    if should_print():
        print(_json(result) if arguments.json else _text(model, result))


def _section(word: str) -> dict[str, float]:
    axis, _, text = (part.strip() for part in word.lower().partition("="))
    with suppress(ValueError):
        if axis in ("x", "y", "z") and math.isfinite(float(text)):
            return {axis: float(text)}
    raise InputError(
        f"--section takes x, y or z with a position in the drawing's units, such as z=4.4, "
        f"not '{word}'"
    )


def _json(result: Result[float]) -> str:
    answer: dict[str, object] = {
        "parameters": result.parameters,
        "error_bound": _finite(result.error_bound),
        "norm": _finite(result.norm),
        "outputs": {name: _finite(value) for name, value in result.outputs.items()},
        "output_bounds": {name: _finite(bound) for name, bound in result.output_bounds.items()},
        "enclosures": {name: list(map(_finite, ends)) for name, ends in result.enclosures.items()},
    }
    if locations := result.locations:
        answer["locations"] = {name: place.tolist() for name, place in locations.items()}
    if not result.certified:
        answer["certified"] = False
    return json.dumps(answer)


def _finite(number: float) -> float | None:
    """JSON has no NaN and no infinity."""
    return number if math.isfinite(number) else None


def _text(model: Model, result: Result[float]) -> str:
    """An enclosure stands in place of a value, whose many digits hold only on this mesh."""
    units = model.units.outputs
    locations = result.locations
    rows = [(name, _interval(*ends, units.get(name))) for name, ends in result.enclosures.items()]
    if rows:
        rows.append(("enclosures", _ENCLOSURES_HOLD))
    for name, value in result.outputs.items():
        if name in result.enclosures:
            continue
        text = with_unit(f"{value:.13g} +/- {result.output_bounds[name]:.2e}", units.get(name))
        rows.append((name, f"{text} at {_place(locations[name])}" if name in locations else text))
    rows.append(("norm", f"{result.norm:.13g}"))
    label = "error bound" if result.certified else "error estimate"
    share = f" ({result.error_bound / result.norm:.2e} relative)" if result.norm else ""
    rows.append((label, f"{result.error_bound:.2e}{share}"))
    if not result.certified:
        rows.append(("warning", NOT_CERTIFIED))
    if advice := advice_for_outputs(model):
        rows.append(("mesh error", advice))
    width = max(len(name) for name, _ in rows)
    return "\n".join(f"{name:{width}}  {text}" for name, text in rows)


def _interval(low: float, high: float, unit: str | None) -> str:
    if math.isnan(low) or math.isnan(high):
        return "nan"
    return with_unit(" to ".join(rounded_outwards(low, high)), unit)


def _place(coordinates: Array) -> str:
    """A coordinate that is zero but for round-off is written as 0."""
    is_zero = abs(coordinates) <= _ROUND_OFF * abs(coordinates).max()
    return f"({', '.join(f'{x:.6g}' for x in np.where(is_zero, 0.0, coordinates))})"


def _write_fields(
    model: Model,
    result: Result[float],
    field: Path | None,
    plot: Path | None,
    section: Mapping[str, float] | None,
) -> None:
    comm = field_ranks()
    from thermalblock_rb.api.plots import figure_format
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
    if plot:  # first, so that a refused section leaves no file
        from thermalblock_rb.thermal import picture

        picture.plot(model, result, plot, section=section)
    if field:
        write_field(model.reconstruct(result), field)
