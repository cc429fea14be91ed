"""Telling a user that a bound leaves out the mesh's error, and how to get that error."""

import sys
from pathlib import Path

from thermalblock_rb.api.model import Model
from thermalblock_rb.cli.ranks import should_print
from thermalblock_rb.tables.places import note
from thermalblock_rb.wording import listing

_AT_A_POINT = "verify --mesh NAME=VALUE..."
_IN_A_HISTORY = "verify --mesh --table IN.csv"


def advice_for_outputs(model: Model) -> str | None:
    """What follows "the mesh's error is" for steady queries. None if all outputs are enclosed."""
    enclosed = set(model.enclosed_names)
    if enclosed:
        others = [name for name in model.output_names if name not in enclosed]
        return _advice(model, _AT_A_POINT, f" of {listing(others)}") if others else None
    advice = _advice(model, _AT_A_POINT)
    if model.reduced.could_enclose and model.output_names:
        advice += ", or enclose means and heat flows with build --enclose"
    return advice


def advice_for_histories(model: Model) -> str:
    """The same for runs in time, which have no enclosures."""
    return _advice(model, _IN_A_HISTORY)


def advice_for_impedances(model: Model) -> str:
    """The same for resistances and their curves, which have none either."""
    return _advice(model, _AT_A_POINT)


def note_beside_table(path: Path, advice: str | None) -> None:
    """A table has no room for it. A script's log would have it each time, so it needs a reader."""
    if advice and sys.stderr.isatty() and should_print():
        note(path, f"the mesh's error is {advice}")


def _advice(model: Model, command: str, whose: str = "") -> str:
    fact = f"not in the {'bounds' if model.certified else 'estimates'}{whose}"
    if not model.output_names:  # it is estimated for outputs alone
        return fact
    if model.provenance.recipe is None:  # no file holds the forms
        command = "rb.estimate_mesh_error(model, finer=problem)"
    return f"{fact}: estimate it with {command}"
