"""The .html file: markup, styles, scripts, the kernel as WebAssembly, and the model's numbers."""

import json
import tomllib
from importlib.resources import files
from string import Template
from typing import NamedTuple

import numpy as np

from thermalblock_rb.arrays import Array
from thermalblock_rb.errors import InputError
from thermalblock_rb.export.compiler import compiled
from thermalblock_rb.export.field import Field, Omitted
from thermalblock_rb.export.page.cards import escaped, mesh_note, output_cards
from thermalblock_rb.export.page.field import encoded, field_data
from thermalblock_rb.export.repeats import without_repeats
from thermalblock_rb.export.request import Request
from thermalblock_rb.files.atomic import replacing
from thermalblock_rb.files.json_data import Json
from thermalblock_rb.online.caller import warn_caller
from thermalblock_rb.online.kernel.packing import Packed, PackedEnclosures, pack, pack_enclosures
from thermalblock_rb.online.kernel.source import kernel_source
from thermalblock_rb.online.models.interface import ReducedModel
from thermalblock_rb.online.models.transient import TransientModel
from thermalblock_rb.online.outputs.extremum import ExtremumOutput
from thermalblock_rb.online.parameters.ranges import Range
from thermalblock_rb.version import __version__
from thermalblock_rb.wording import NOT_CERTIFIED

_SCRIPTS = (
    *("numbers", "typing", "kernel", "address", "controls", "outputs", "chart", "curves"),
    *("body/raster", "body/field", "body/camera", "body/gestures", "body/marks", "body/view"),
    "main",
)
_SLIDER_STEPS = 200
_PLACE_SHARE = 0.01  # of a group's extent along an axis: how finely a place in it is written
_LENGTH_UNITS = {1.0: "m", 1e-2: "cm", 1e-3: "mm", 1e-6: "µm", 0.0254: "in"}  # by their metres
# Chromium holds no text of 2^29 letters or more, and the model's data are one text.
_MOST_LETTERS = 500_000_000
_MANY_LETTERS = 20_000_000  # a page with more takes seconds to open
_MANY_VECTORS = 250  # with more, a chart takes seconds, as its work grows with their cube


class _Timing(NamedTuple):
    """What the page says and does for a kind of model."""

    heading: str  # stands before "outputs" and "curve"
    field_heading: str  # and before the field's name
    time: Json  # for the script's charts in time


def _timing_of(model: ReducedModel) -> _Timing:
    if isinstance(model, TransientModel):
        time: Json = {"range": model.times, "hasInitial": model.dynamics.has_initial}
        return _Timing("Steady ", "Steady", time)
    return _Timing("", "Field:", None)


def write_page(request: Request) -> None:
    model = request.model
    field = request.field
    if isinstance(field, Omitted):
        warn_caller(f"the page shows no field: {field.reason}")
    request.say("compiling for the browser")
    timing = _timing_of(model)
    licence = _text("uplot/LICENSE.txt")
    words = {
        "title": escaped(request.path.stem),
        "summary": _summary(model),
        "version": __version__,
        "parameters": _parameter_rows(request),
        "outputs": output_cards(model),
        "mesh_note": mesh_note(model),
        "steady": timing.heading,
        "field_kind": timing.field_heading,
        "field_label": escaped(model.units.field_label),
        "peak": "hottest" if model.units.field_name == "temperature" else "highest",
        "field_hidden": "" if isinstance(field, Field) else "hidden",
        "field_note": escaped(_field_note(model, field)),
        "style": _text("uplot/uPlot.min.css") + _text("page.css"),
        "library": f"/* uPlot\n{licence}*/\n{_text('uplot/uPlot.iife.min.js')}",
        "script": "\n".join(_text(f"scripts/{name}.js") for name in _SCRIPTS),
        "data": _as_text(_data(request, timing)),
    }
    with replacing(request.path) as stream:
        stream.write(Template(_text("page.html")).substitute(words).encode(errors="replace"))
    _warn_if_slow(model, len(words["data"]))


def _warn_if_slow(model: ReducedModel, letters: int) -> None:
    if letters <= _MANY_LETTERS and model.size <= _MANY_VECTORS:
        return
    mends = ["build with a coarser tolerance", "export model.truncate(n) from Python"]
    if isinstance(model, TransientModel):
        mends.append("build a steady model")
    if model.extrema:
        mends.append("take maxima over smaller groups")
    warn_caller(
        f"the page has {letters / 1e6:.0f} MB and {model.size} vectors, so it will be slow to open "
        f"and to compute its charts. For a quicker one, {', or '.join(mends)}"
    )


def _text(name: str) -> str:
    return files("thermalblock_rb.export.page").joinpath(name).read_text("utf-8")


def _as_text(data: Json) -> str:
    """Without <, no text can end the element or open a comment in it."""
    text = json.dumps(data, allow_nan=False).replace("<", "\\u003c")
    if len(text) > _MOST_LETTERS:
        raise InputError(
            f"the page would have {len(text) / 1e6:.0f} MB, and a browser reads at most "
            f"{_MOST_LETTERS / 1e6:.0f}: take maxima over smaller groups, or fewer vectors"
        )
    return text


def _summary(model: ReducedModel) -> str:
    sizes = f"A model of {model.provenance.dofs:,} unknowns, reduced to {model.size}."
    if model.certified:
        return f"{sizes} Each ± is a bound on the distance to the finite element solution."
    return f"{sizes} <strong>Each ± is an estimate. The model is {NOT_CERTIFIED}.</strong>"


def _data(request: Request, timing: _Timing) -> Json:
    """All that the scripts know of the model."""
    model = request.model
    field = request.field
    units = model.units
    packed = pack(model, field.thetas if isinstance(field, Field) else [])
    enclosures = pack_enclosures(model)
    # A case file counts in seconds and metres. The forms of a Python problem may count in anything.
    is_case = model.provenance.is_from_case
    return {
        "kernel": encoded(memoryview(_web_assembly(packed, enclosures)), "u1"),
        "packed": packed._asdict() | {"data": _numbers(packed.data)},
        "enclosures": _enclosure_data(enclosures),
        "parameters": [_parameter_data(request, r) for r in model.steady.ranges],
        "outputs": [_output_data(model, name) for name in model.output_names],
        "moves": model.provenance.moves,
        "time": timing.time,
        "timeUnit": "s" if is_case else "",
        "lengths": _lengths(model, _drawing_scale(model)),
        "isLarge": model.size > _MANY_VECTORS,
        "field": field_data(field, model.parameters) if isinstance(field, Field) else None,
        "fieldUnit": units.field,
    }


def _numbers(data: Array) -> Json:
    values, runs = without_repeats(data)
    return {"count": len(data), "values": encoded(values, "f8"), "runs": encoded(runs, "i4")}


def _enclosure_data(enclosures: PackedEnclosures | None) -> Json:
    if enclosures is None:
        return None
    return enclosures._asdict() | {"data": _numbers(enclosures.data)}


def _web_assembly(packed: Packed, enclosures: PackedEnclosures | None) -> bytes:
    source = kernel_source(packed, enclosures) + _text("entries.c")
    flags = ["-mexec-model=reactor", f"-DTRANSIENT={int(packed.is_transient)}"]
    flags.append(f"-DENCLOSURES={int(enclosures is not None)}")
    return compiled({"kernel.c": source}, "wasm32-wasi", flags, "kernel.wasm")


def _parameter_data(request: Request, r: Range) -> Json:
    return {
        **r._asdict(),
        "unit": request.model.units.parameters.get(r.name, ""),
        "start": request.start[r.name],
        "isSeries": r.name in request.model.series_names,
    }


def _output_data(model: ReducedModel, name: str) -> Json:
    extremum = next((own for own in model.extrema if own.name == name), None)
    return {
        "name": name,
        "unit": model.units.outputs.get(name, ""),
        "place": None if extremum is None else _place_data(model, extremum),
        "formula": next((own.text for own in model.formulas if own.name == name), None),
    }


def _place_data(model: ReducedModel, extremum: ExtremumOutput) -> Json:
    """How to write its place, which is in the drawing's units, and to find that on the body."""
    extents = np.ptp(extremum.points, axis=0)
    # Across a flat group, the extent is only rounding.
    gaps = _PLACE_SHARE * np.maximum(extents, _PLACE_SHARE * extents.max())
    return {"gaps": gaps.tolist(), **_lengths(model, extremum.length_unit)}


def _lengths(model: ReducedModel, scale: float) -> dict[str, Json]:
    """A unit of this many of the mesh's own, with its name."""
    unit = _LENGTH_UNITS.get(scale, f"\N{MULTIPLICATION SIGN} {scale:.12g} m")
    return {"scale": scale, "unit": unit if model.provenance.is_from_case else ""}


def _drawing_scale(model: ReducedModel) -> float:
    """That of the outputs' places, or else the case's `scale`, or else 1."""
    if model.extrema:
        return model.extrema[0].length_unit
    try:
        scale = float(tomllib.loads(str((model.provenance.recipe or {})["text"]))["mesh"]["scale"])
    except (KeyError, TypeError, ValueError):
        return 1.0
    return scale if 0 < scale < np.inf else 1.0


def _parameter_rows(request: Request) -> str:
    rows = []
    for k, r in enumerate(request.model.steady.ranges):
        name = escaped(r.name)
        unit = escaped(request.model.units.parameters.get(r.name, ""))
        fixed = " disabled" if r.low == r.high else ""
        keypad = "decimal" if r.low >= 0 else "text"  # a phone's decimal keypad may have no minus
        rows.append(
            f'<div class="parameter"><label for="p{k}"><b>{name}</b> <span>{unit}</span></label>'
            # Browsers drop the comma from a box of type number, and 1,5 becomes 15.
            f'<input id="p{k}" type="text" name="{name}" inputmode="{keypad}" spellcheck="false" '
            f'autocomplete="off" aria-errormessage="problem"{fixed}>'
            f'<input type="range" max="{_SLIDER_STEPS}" aria-label="{name}" '
            f'autocomplete="off"{fixed}>'
            f"<small>{r.low:.12g}</small><small>{r.high:.12g}</small>"
            '<p class="remark" role="status"></p></div>'
        )
    return "\n".join(rows) or "<p>This model has none.</p>"


def _field_note(model: ReducedModel, field: Field | Omitted) -> str:
    if isinstance(field, Omitted):
        return f"The field is left out: {field.reason}."
    note = "A picture, with no bound."
    if model.provenance.is_axisymmetric:
        note += " It is half a section of a body of revolution, with the radius to the right."
    if field.values.shape[2] > 1:
        note += " It shows the field's length."
    if len(field.simplices) < field.simplices_in_all:
        note += f" The surface is thinned to {len(field.simplices):,} of its "
        note += f"{field.simplices_in_all:,} pieces."
    return note
