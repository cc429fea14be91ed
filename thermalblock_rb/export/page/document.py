"""The .html file: markup, styles, scripts, the kernel as WebAssembly, and the model's numbers."""

import html
import json
import warnings
from importlib.resources import files
from string import Template
from typing import Any

from thermalblock_rb.export.compiler import compiled
from thermalblock_rb.export.names import distinct
from thermalblock_rb.export.page.field import Field, Omitted, encoded, field_data
from thermalblock_rb.export.request import Request
from thermalblock_rb.files.atomic import replacing
from thermalblock_rb.online.kernel.packing import pack
from thermalblock_rb.online.kernel.source import kernel_source
from thermalblock_rb.online.models.transient import dynamics_of
from thermalblock_rb.version import __version__
from thermalblock_rb.wording import NOT_CERTIFIED

_SCRIPTS = (
    *("numbers", "typing", "kernel", "address", "controls", "outputs", "chart", "curves"),
    *("body/raster", "body/field", "body/camera", "body/gestures", "body/view", "main"),
)


def write_page(request: Request, field: Field | Omitted) -> None:
    model, has_field = request.model, isinstance(field, Field)
    if isinstance(field, Omitted):
        warnings.warn(f"the page shows no field: {field.reason}", stacklevel=2)
    request.say("compiling for the browser")
    licence = _text("uplot/LICENSE.txt")
    words = {
        "title": _escaped(request.path.stem),
        "summary": f"A model of {model.provenance.dofs:,} unknowns, reduced to {model.size}. "
        + (
            "Each ± is a bound on the distance to the finite element solution."
            if model.certified
            else f"<strong>Each ± is an estimate. The model is {NOT_CERTIFIED}.</strong>"
        ),
        "version": __version__,
        "parameters": _parameter_rows(request),
        "outputs": _output_rows(request),
        "steady": "Steady " if dynamics_of(model) else "",
        "field_kind": "Steady" if dynamics_of(model) else "Field:",
        "field_label": _escaped(model.units.field_label),
        "peak": "hottest" if model.units.field_name == "temperature" else "highest",
        "field_hidden": "" if has_field else "hidden",
        "field_note": _escaped(_field_note(field)),
        "style": _text("uplot/uPlot.min.css") + _text("page.css"),
        "library": f"/* uPlot\n{licence}*/\n{_text('uplot/uPlot.iife.min.js')}",
        "script": "\n".join(_text(f"scripts/{name}.js") for name in _SCRIPTS),
        # Without <, no text can end the element or open a comment in it.
        "data": json.dumps(_data(request, field), allow_nan=False).replace("<", "\\u003c"),
    }
    with replacing(request.path) as stream:
        stream.write(Template(_text("page.html")).substitute(words).encode(errors="replace"))


def _text(name: str) -> str:
    return files("thermalblock_rb.export.page").joinpath(name).read_text("utf-8")


def _escaped(text: str) -> str:
    return html.escape(text).replace("\r", "&#13;")


def _data(request: Request, field: Field | Omitted) -> dict[str, Any]:
    model, units, dynamics = request.model, request.model.units, dynamics_of(request.model)
    packed = pack(model, field.thetas if isinstance(field, Field) else [])
    source = kernel_source(transient=dynamics is not None) + _text("entries.c")
    flags = ["-mexec-model=reactor", f"-DTRANSIENT={int(dynamics is not None)}"]
    kernel = compiled({"kernel.c": source}, "wasm32-wasi", flags, "kernel.wasm")
    # A case file counts in seconds and metres. The forms of a Python problem may count in anything.
    is_case = model.provenance.is_from_case
    return {
        "kernel": encoded(memoryview(kernel), "u1"),
        "packed": packed._asdict() | {"data": encoded(packed.data, "f8")},
        "parameters": [
            r._asdict()
            | {"unit": units.parameters.get(r.name, ""), "start": request.start[r.name]}
            | {"isSeries": r.name in model.series_names}
            for r in model.steady.ranges
        ],
        "outputs": [{"name": k, "unit": units.outputs.get(k, "")} for k in model.output_names],
        "time": dynamics and {"range": dynamics.times, "hasInitial": dynamics.has_initial},
        "timeUnit": "s" if is_case else "",
        "lengthUnit": "m" if is_case else "",
        "field": field_data(field, model.parameters) if isinstance(field, Field) else None,
        "fieldUnit": units.field,
    }


def _parameter_rows(request: Request) -> str:
    rows = []
    for k, r in enumerate(request.model.steady.ranges):
        name, unit = _escaped(r.name), _escaped(request.model.units.parameters.get(r.name, ""))
        fixed = " disabled" * (r.low == r.high)
        keypad = "decimal" if r.low >= 0 else "text"  # a phone's decimal keypad may have no minus
        rows.append(
            f'<div class="parameter"><label for="p{k}"><b>{name}</b> <span>{unit}</span></label>'
            # Browsers drop the comma from a box of type number, and 1,5 becomes 15.
            f'<input id="p{k}" type="text" name="{name}" inputmode="{keypad}" spellcheck="false" '
            f'autocomplete="off" aria-errormessage="problem"{fixed}>'
            f'<input type="range" max="200" aria-label="{name}" autocomplete="off"{fixed}>'
            f"<small>{r.low:.12g}</small><small>{r.high:.12g}</small>"
            '<p class="remark" role="status"></p></div>'
        )
    return "\n".join(rows) or "<p>This model has none.</p>"


def _output_rows(request: Request) -> str:
    names, units = request.model.output_names, request.model.units.outputs
    bounds = distinct([*names, *(f"{name}_bound" for name in names)])[len(names) :]
    return "\n".join(
        f'<div class="result"><dt><b>{name}</b> <span>{unit}</span></dt>'
        f'<dd><output name="{name}" aria-live="off"></output></dd>'
        f'<dd>± <output name="{bound}" aria-live="off"></output></dd></div>'
        for name, bound, unit in (
            map(_escaped, (name, bound, units.get(name, "")))
            for name, bound in zip(names, bounds, strict=True)
        )
    )


def _field_note(field: Field | Omitted) -> str:
    if isinstance(field, Omitted):
        return f"The field is left out: {field.reason}."
    note = "A picture, with no bound."
    if field.values.shape[2] > 1:
        note += " It shows the field's length."
    if len(field.simplices) < field.simplices_in_all:
        note += f" The surface is thinned to {len(field.simplices):,} of its "
        note += f"{field.simplices_in_all:,} pieces."
    return note
