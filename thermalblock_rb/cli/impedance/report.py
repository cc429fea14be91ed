"""An `Impedance` as text and as JSON. With `terms`, each has Foster tables of that length."""

import json
import textwrap

import numpy as np

from thermalblock_rb.arrays import Array
from thermalblock_rb.files.json_data import Json
from thermalblock_rb.online.networks.foster import Foster
from thermalblock_rb.online.networks.impedance import Impedance
from thermalblock_rb.wording import aligned

_WIDTH = 100  # of a line of prose
_MOST_COLUMNS = 8  # with more sources, each gets a line with its largest entries
_LARGEST_SHOWN = 3
_MOST_TABLES = 12  # with more curves, couplings get no Foster table in the text


def as_text(found: Impedance, terms: int | None, last_note: str) -> str:
    is_wide = len(found.source_names) > _MOST_COLUMNS
    parts = [_largest_entries(found) if is_wide else _matrix(found)]
    if terms is not None:
        parts.append(_foster_tables(found, terms))
    notes = [
        textwrap.fill(f"note: {own}", _WIDTH, subsequent_indent="  ", break_on_hyphens=False)
        for own in (*found.notes, last_note)
    ]
    return "\n\n".join(filter(None, [*parts, "\n".join(notes)]))


def as_json(found: Impedance, terms: int | None) -> str:
    """Arrays are nested as in `Impedance`, and so are the Foster tables."""
    data: dict[str, Json] = {
        key: getattr(found, key)
        for key in ("parameters", "output_names", "source_names", "unit", "notes", "certified")
    }
    arrays = ["resistances", "resistance_bounds"]
    if terms is not None:
        arrays += ["times", "curves", "curve_bounds", "is_own"]
        tables = found.foster(terms)
        data["foster"] = [
            [_table_as_json(tables[output, source]) for source in found.source_names]
            for output in found.output_names
        ]
    return json.dumps(data | {key: getattr(found, key).tolist() for key in arrays})


def _table_as_json(table: Foster) -> Json:
    return {key: np.asarray(value).tolist() for key, value in table._asdict().items()}


def _title(found: Impedance) -> str:
    if found.unit:
        return f"Thermal resistances [{found.unit}]"
    return "Steady rise per unit of each source"


def _bound_heading(found: Impedance) -> str:
    return "largest bound" if found.certified else "largest estimate"


def _printed_bound(values: Array, bounds: Array) -> str:
    """The largest, with what printing the values takes off them."""
    printed = np.array([float(f"{value:.6g}") for value in values])
    return f"{(bounds + abs(printed - values)).max():.2e}"


def _matrix(found: Impedance) -> str:
    rows = [["output", *found.source_names, _bound_heading(found)]]
    for name, values, bounds in zip(
        found.output_names, found.resistances, found.resistance_bounds, strict=True
    ):
        rows.append([name, *(f"{value:.6g}" for value in values), _printed_bound(values, bounds)])
    return f"{_title(found)}\n{aligned(rows)}"


def _largest_entries(found: Impedance) -> str:
    shown = min(_LARGEST_SHOWN, len(found.output_names))
    rows = [["source", *["output", "rise"] * shown, _bound_heading(found)]]
    for name, values, bounds in zip(
        found.source_names, found.resistances.T, found.resistance_bounds.T, strict=True
    ):
        largest = np.argsort(-abs(values), kind="stable")[:shown]
        cells = [cell for k in largest for cell in (found.output_names[k], f"{values[k]:.6g}")]
        rows.append([name, *cells, _printed_bound(values, bounds)])
    return f"{_title(found)}: the largest of each source; --json has all\n{aligned(rows)}"


def _foster_tables(found: Impedance, terms: int) -> str:
    is_shown = found.is_own | (found.is_own.size <= _MOST_TABLES)
    # A source without a temperature of its own has at least that of its hottest output.
    hottest = abs(found.resistances).argmax(axis=0)
    is_shown[hottest, np.arange(len(hottest))] |= ~is_shown.any(axis=0)
    places = [(o, s) for s, o in np.argwhere(is_shown.T)]
    tables = found.foster(
        terms, [(found.output_names[o], found.source_names[s]) for o, s in places]
    )
    word = "bound" if found.certified else "estimate"
    rows = [["source", "output", "", *map(str, range(1, terms + 1)), "fit error", word]]
    for at, ((output, source), table) in zip(places, tables.items(), strict=True):
        resistances = [f"{value:.6g}" for value in table.resistances]
        taus = [f"{value:.6g}" for value in table.time_constants]
        share = "" if table.relative_error is None else f"{table.relative_error:.1%}"
        bound = f"{found.curve_bounds[at].max():.2e}"
        rows.append([source, output, "R", *resistances, f"{table.error:.2e}", bound])
        rows.append(["", "", "tau", *taus, share, ""])
    legend = (
        f"The fit error is the largest difference from the curve, from t = {found.times[0]:g} to "
        f"{found.times[-1]:g}, and below it the largest in percent of the curve. It is measured, "
        f"and is no bound. The last column is the curve's own largest {word}."
    )
    if not is_shown.all():
        legend += " --json also has the tables of the other couplings."
    title = "Foster tables: Zth(t) is about the sum of R (1 - exp(-t / tau))"
    return "\n".join([title, aligned(rows), textwrap.fill(legend, _WIDTH)])
