"""A model as one C file and its header."""

import re
from collections.abc import Sequence
from importlib.resources import files
from string import Template

from thermalblock_rb.errors import InputError
from thermalblock_rb.export.c_text import doubles, string, strings
from thermalblock_rb.export.names import distinct, identifier
from thermalblock_rb.export.request import Request
from thermalblock_rb.files.atomic import replacing
from thermalblock_rb.online.kernel.packing import Packed, PackedEnclosures, pack, pack_enclosures
from thermalblock_rb.online.kernel.source import kernel_source
from thermalblock_rb.online.models.interface import ReducedModel
from thermalblock_rb.version import __version__
from thermalblock_rb.wording import NOT_CERTIFIED

_MOST_ON_STACK = 2**16  # doubles: half of the stack that a thread has on Windows
# Lines of a template that a model gets only if it has all the features that their first line names.
_OPTIONAL = re.compile(
    r"^#((?: ?(?:transient|extrema|formulas|enclosures))+)\n(.*?)^#end\n", re.MULTILINE | re.DOTALL
)


def write_c(request: Request) -> None:
    header = request.path.with_suffix(".h")
    if not header.name.isprintable() or re.search(r"[\"'\\]|\?\?", header.name):
        raise InputError(f"C cannot include a header that is called {header.name!r}")
    name = identifier(header.stem)
    packed = pack(request.model)
    enclosures = pack_enclosures(request.model)
    words = _words(request, packed, name)
    words |= {"header": header.name, "kernel": kernel_source(packed, enclosures)}
    if enclosures is not None:
        words |= _enclosure_words(request.model, enclosures, name)
    features = {
        "transient": packed.is_transient,
        "extrema": bool(request.model.extrema),
        "formulas": bool(request.model.formulas),
        "enclosures": enclosures is not None,
    }
    with replacing(request.path) as source, replacing(header) as declarations:
        source.write(_template("model.c.txt", features).substitute(words).encode())
        declarations.write(_template("model.h.txt", features).substitute(words).encode())


def _template(file: str, features: dict[str, bool]) -> Template:
    def if_wanted(section: re.Match[str]) -> str:
        return section[2] if all(features[word] for word in section[1].split()) else ""

    text = files("thermalblock_rb.export").joinpath(file).read_text("ascii")
    return Template(_OPTIONAL.sub(if_wanted, text))


def _words(request: Request, packed: Packed, name: str) -> dict[str, str | int]:
    """What the templates' placeholders stand for."""
    model = request.model
    parameters = model.parameters.names
    outputs = model.output_names
    if model.certified:
        promise = "Each bound is on the distance to the finite element solution."
    else:
        promise = f"Its bounds are only estimates. It is {NOT_CERTIFIED}."
    return {
        "name": name,
        "NAME": name.upper(),
        "version": __version__,
        "promise": promise,
        "certified": int(model.certified),
        "parameters": _enumeration(name, "PARAMETER", _parameter_notes(model)),
        "outputs": _enumeration(name, "OUTPUT", dict.fromkeys(outputs, "")),
        "work": packed.work,
        "most_on_stack": _MOST_ON_STACK,
        "run": packed.run,
        "data": doubles(packed.data.tolist()),
        "parameter_names": strings(parameters),
        "output_names": strings(outputs),
        "parameter_units": strings(model.units.parameters.get(key, "") for key in parameters),
        "output_units": strings(model.units.outputs.get(key, "") for key in outputs),
        "lows": doubles(r.low for r in model.steady.ranges),
        "highs": doubles(r.high for r in model.steady.ranges),
        "starts": doubles(request.start.values()),
    }


def _enclosure_words(
    model: ReducedModel, enclosures: PackedEnclosures, name: str
) -> dict[str, str | int]:
    notes = dict.fromkeys(enclosures.names, "")
    return {
        "enclosures": _enumeration(name, "ENCLOSURE", notes, among=model.output_names),
        "enclosure_work": enclosures.work,
        "enclosure_data": doubles(enclosures.data.tolist()),
        "enclosure_names": strings(enclosures.names),
        "enclosure_units": strings(model.units.outputs.get(key, "") for key in enclosures.names),
    }


def _parameter_notes(model: ReducedModel) -> dict[str, str]:
    notes = {r.name: f"in [{r.low!r}, {r.high!r}]" for r in model.steady.ranges}
    for name in model.series_names:
        notes[name] += ", may be a series"
    return notes


def _enumeration(name: str, kind: str, notes: dict[str, str], among: Sequence[str] = ()) -> str:
    """A member for each key of `notes`, and then their number.

    Keys that are `among` further names get the words that they have in a list of all those.
    """
    prefix = f"{name.upper()}_{kind}"
    keys = among or list(notes)
    words = dict(zip(keys, distinct(keys, identifier), strict=True))
    lines = []
    for key, note in notes.items():
        comment = f"{string(key)} {note}".rstrip()
        lines.append(f"{prefix}_{words[key]}, /* {comment} */")
    return "\n    ".join([*lines, f"{prefix}S"])
