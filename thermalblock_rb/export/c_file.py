"""A model as one C file and its header."""

import re
import warnings
from importlib.resources import files
from string import Template

from thermalblock_rb.errors import InputError
from thermalblock_rb.export.c_text import doubles, string, strings
from thermalblock_rb.export.names import distinct, identifier
from thermalblock_rb.export.request import Request
from thermalblock_rb.files.atomic import replacing
from thermalblock_rb.online.kernel.packing import pack
from thermalblock_rb.online.kernel.source import kernel_source
from thermalblock_rb.online.models.transient import dynamics_of
from thermalblock_rb.version import __version__
from thermalblock_rb.wording import NOT_CERTIFIED

_STACK = 2**20  # bytes: what a thread has on Windows
_TRANSIENT = re.compile(r"^#transient\n(.*?)^#end\n", re.MULTILINE | re.DOTALL)


def write_c(request: Request) -> None:
    model, header = request.model, request.path.with_suffix(".h")
    if not header.name.isprintable() or re.search(r"[\"'\\]|\?\?", header.name):
        raise InputError(f"C cannot include a header that is called {header.name!r}")
    name, packed, is_transient = (
        identifier(header.stem),
        pack(model),
        dynamics_of(model) is not None,
    )
    if 8 * packed.work > _STACK:
        warnings.warn(
            f"{name}_solve takes {8 * packed.work / 2**20:.1f} MB of stack: where that is too "
            f"much, give {name}_solve_with memory of your own",
            stacklevel=2,
        )
    parameters, outputs, units = model.parameters.names, model.output_names, model.units
    notes = [
        f"in [{r.low!r}, {r.high!r}]" + ", may be a series" * (r.name in model.series_names)
        for r in model.steady.ranges
    ]
    words = {
        "name": name,
        "NAME": name.upper(),
        "header": header.name,
        "version": __version__,
        "promise": "Each bound is on the distance to the finite element solution."
        if model.certified
        else f"Its bounds are only estimates. It is {NOT_CERTIFIED}.",
        "certified": int(model.certified),
        "parameters": _places(name, "PARAMETER", dict(zip(parameters, notes, strict=True))),
        "outputs": _places(name, "OUTPUT", dict.fromkeys(outputs, "")),
        "work": packed.work,
        "run": packed.run,
        "kernel": kernel_source(transient=is_transient),
        "data": doubles(packed.data.tolist()),
        "parameter_names": strings(parameters),
        "output_names": strings(outputs),
        "parameter_units": strings(units.parameters.get(key, "") for key in parameters),
        "output_units": strings(units.outputs.get(key, "") for key in outputs),
        "lows": doubles(r.low for r in model.steady.ranges),
        "highs": doubles(r.high for r in model.steady.ranges),
        "starts": doubles(request.start.values()),
    }
    with replacing(request.path) as source, replacing(header) as declarations:
        for stream, file in ((source, "model.c.txt"), (declarations, "model.h.txt")):
            text = files("thermalblock_rb.export").joinpath(file).read_text("ascii")
            text = _TRANSIENT.sub(r"\1" if is_transient else "", text)
            stream.write(Template(text).substitute(words).encode())


def _places(name: str, kind: str, notes: dict[str, str]) -> str:
    """The members of an enumeration, and then their number."""
    prefix = f"{name.upper()}_{kind}"
    pairs = zip(distinct(notes, identifier), notes.items(), strict=True)
    lines = [f"{prefix}_{word}, /* {f'{string(k)} {n}'.rstrip()} */" for word, (k, n) in pairs]
    return "\n    ".join([*lines, f"{prefix}S"])
