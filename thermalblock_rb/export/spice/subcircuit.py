"""What all subcircuits share: their pins' names, their header and their file."""

import json
from collections.abc import Iterable, Mapping

from thermalblock_rb.export.names import distinct, identifier
from thermalblock_rb.export.request import Request
from thermalblock_rb.files.atomic import replacing
from thermalblock_rb.version import __version__


def write_subcircuit(
    request: Request,
    remarks: list[str],
    pins: Mapping[str, str],
    elements: Iterable[str],
    *,
    has_initial: bool,
) -> None:
    """The header has the `remarks`, and the meaning of each of the `pins`."""
    units = request.model.units.parameters
    name = identifier(request.path.stem)
    header = [
        f"A reduced model, exported by thermalblock-rb {__version__}.",
        "It carries no bound: the simulator's time steps add an error that is not known here.",
        f"It starts from {'its initial state' if has_initial else 'the operating point'}.",
        *remarks,
        *(f"  {pin}: {meaning}" for pin, meaning in pins.items()),
        *(f"  fixed at {value!r}: {labelled(k, units)}" for k, value in request.given.items()),
    ]
    lines = [f"* {line}" for line in header]
    lines += [" ".join([".subckt", name, *pins]), *elements, f".ends {name}"]
    with replacing(request.path) as stream:
        stream.write("".join(f"{line}\n" for line in lines).encode())


def pin_names(prefix: str, names: list[str]) -> list[str]:
    """With a prefix no pin is one of SPICE's words, such as gnd, time or value."""
    return [f"{prefix}_{word}" for word in distinct(names, identifier, key=str.lower)]


def labelled(name: str, units: Mapping[str, str]) -> str:
    return " in ".join(quoted(text) for text in (name, units.get(name)) if text)


def quoted(text: str) -> str:
    """Readable, as in "°C", with escapes for all that could end a comment's line."""
    letters = json.dumps(text, ensure_ascii=False)
    return "".join(c if c.isprintable() else json.dumps(c).strip('"') for c in letters)
