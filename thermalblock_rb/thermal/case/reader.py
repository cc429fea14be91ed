"""Reading a case file, with every check that needs no mesh."""

import math
import re
from pathlib import Path

from thermalblock_rb.errors import InputError
from thermalblock_rb.online.parameters.expression import Expression, parse
from thermalblock_rb.online.storage.atomic import PathLike
from thermalblock_rb.thermal.case.case import (
    Boundary,
    Box,
    Case,
    Convection,
    Flux,
    HeatFlow,
    Material,
    Mean,
    MeshFile,
    Point,
    Temperature,
    Time,
)
from thermalblock_rb.thermal.case.document import MAX_BYTES, Entry, parse_document
from thermalblock_rb.thermal.case.intervals import (
    Ranges,
    find_negative,
    find_not_positive,
    find_undefined,
)
from thermalblock_rb.thermal.case.mesh.files import XDMF_SUFFIXES
from thermalblock_rb.thermal.case.text import decode, read_bytes

MAX_BLOCKS = 10_000
MAX_PARAMETERS = 200

_MEND_RANGE = "change the value, or narrow the range in [parameters]"


def read_case(path: PathLike) -> Case:
    content = read_bytes(Path(path), MAX_BYTES + 1)
    if content.startswith((b"$MeshFormat", b"<?xml", b"<Xdmf")):
        raise InputError(f"{path} is a mesh; give a case file that names it under [mesh]")
    if len(content) > MAX_BYTES:
        raise InputError(f"{path}: a case file may have {MAX_BYTES:,} bytes; is this one?")
    return parse_case(decode(content), str(path))


def parse_case(source: str, origin: str) -> Case:
    """The case in the text `source`; messages call it `origin`."""
    top = parse_document(source, origin)
    top.allow("mesh", "parameters", "materials", "boundaries", "outputs", "time")
    mesh = top["mesh"]
    if not mesh.given:
        raise mesh.expected('a [mesh] table, with file = "NAME.msh" or a box')
    mesh.allow("file", "facets", "attribute", "box", "scale", "degree")
    degree = mesh["degree"]
    if degree.given and degree.number("1 or 2") not in (1, 2):
        raise degree.expected("1 or 2")

    parameters = top["parameters"].children()
    if len(parameters) > MAX_PARAMETERS:
        raise top["parameters"].error(f"a case may have {MAX_PARAMETERS} parameters")
    ranges = {entry.name: _range(entry) for entry in parameters}
    time = _time(top, ranges) if top["time"].given else None
    return Case(
        top=top,
        mesh=_mesh(mesh),
        scale=mesh["scale"].positive() if mesh["scale"].given else 1.0,
        degree=degree.count() if degree.given else None,
        ranges=ranges,
        scales={entry.name: _scale(entry, ranges[entry.name][0]) for entry in parameters},
        materials=[_material(entry, ranges, time) for entry in top["materials"].children()],
        boundaries=[_boundary(entry, ranges) for entry in top["boundaries"].children()],
        outputs=_outputs(top["outputs"], ranges),
        time=time,
    )


def _mesh(mesh: Entry) -> MeshFile | Box:
    chosen = mesh.one_of("file", "box")
    file = chosen.text("a file name in quotes") if chosen.name == "file" else ""
    extras = [mesh["facets"], mesh["attribute"]]
    for extra in extras:
        if extra.given and Path(file).suffix.lower() not in XDMF_SUFFIXES:
            raise extra.error("this key goes with an .xdmf file only; remove it")
    if not file:
        return _box(chosen)
    facets, attribute = (
        entry.text("a name in quotes") if entry.given else None for entry in extras
    )
    return MeshFile(file, facets, attribute)


def _box(box: Entry) -> Box:
    box.allow("blocks", "cells", "size")
    blocks = tuple(n.count() for n in box["blocks"].items((2, 3), "[m, n] or [m, n, p]"))
    if math.prod(blocks) > MAX_BLOCKS:
        raise box["blocks"].error(f"a box may have {MAX_BLOCKS:,} blocks")
    axes = len(blocks)

    def per_axis(entry: Entry) -> list[Entry]:
        if type(entry.value) in (int, float, str):
            return [entry] * axes
        return entry.items([axes], f"one number, or {axes} as for the blocks")

    cells = tuple(n.count() for n in per_axis(box["cells"]))
    size = (
        tuple(x.positive() for x in per_axis(box["size"])) if box["size"].given else (1.0,) * axes
    )
    fitting = tuple(-(-n // m) * m for n, m in zip(cells, blocks, strict=True))
    if fitting != cells:
        raise box["cells"].error(
            f"block edges would cut cells; use multiples of the blocks, such as {list(fitting)}"
        )
    return Box(size, blocks, cells)


def _check_name(entry: Entry) -> None:
    if not re.fullmatch(r"[^\W\d]\w*", entry.name):
        raise entry.error("a name has letters, digits and _, and starts with no digit; rename it")
    if entry.name == "error_bound":
        raise entry.error("results have a column of this name; rename it")


def _range(entry: Entry) -> tuple[float, float]:
    _check_name(entry)
    if isinstance(entry.value, dict):
        entry.allow("range", "scale")
        entry = entry["range"]
    low, high = (end.number() for end in entry.items([2], "a range [lowest, highest]"))
    if low > high:
        raise entry.error(f"the lowest value comes first; write [{high:g}, {low:g}]")
    return low, high


def _scale(entry: Entry, low: float) -> str:
    if not isinstance(entry.value, dict) or not entry["scale"].given:
        return "linear"
    scale = entry["scale"].choice("linear", "log")
    if scale == "log" and low <= 0:
        raise entry.error(
            'a "log" range must be positive; raise its lowest value or drop the scale'
        )
    return scale


def _value(entry: Entry, ranges: Ranges) -> Expression:
    if not isinstance(entry.value, str):
        return entry.number("a number, or arithmetic of parameters in quotes")
    try:
        expression = parse(entry.value, ranges)
    except InputError as error:
        raise entry.error(str(error)) from None
    if found := find_undefined(expression, ranges):
        raise entry.error(f"'{entry.value}' is {found}; {_MEND_RANGE}")
    return expression


def _positive(entry: Entry, ranges: Ranges) -> Expression:
    value = _value(entry, ranges)
    if found := find_not_positive(value, ranges):
        what = entry.name.replace("_", " ")
        raise entry.error(f"a {what} must be positive, but is {found}; {_MEND_RANGE}")
    return value


def _time(top: Entry, ranges: Ranges) -> Time:
    table = top["time"]
    table.allow("resolution", "duration", "initial")
    for key, which in (("resolution", "shortest"), ("duration", "longest")):
        if not table[key].given:
            raise table[key].expected(f"the {which} time of interest")
    resolution, duration = table["resolution"].positive(), table["duration"].positive()
    if duration <= resolution:
        raise table["duration"].expected(f"a time above the resolution of {resolution:g}")
    for entry in (top["parameters"]["time"], *top["outputs"].children()):
        if entry.given and entry.name == "time":
            raise entry.error("a history has a column of this name; rename it")
    initial = _value(table["initial"], ranges) if table["initial"].given else None
    return Time(resolution, duration, initial)


def _material(entry: Entry, ranges: Ranges, time: Time | None) -> Material:
    entry.allow("conductivity", "source", "density", "specific_heat")
    given = entry["conductivity"]
    axes = [given]
    if isinstance(given.value, list):
        axes = given.items((2, 3), "one value, or one for each axis")
    conductivity = tuple(_positive(axis, ranges) for axis in axes)
    source = _value(entry["source"], ranges) if entry["source"].given else 0.0
    return Material(entry, conductivity, source, _capacity(entry, ranges, time))


def _capacity(material: Entry, ranges: Ranges, time: Time | None) -> Expression | None:
    """A steady case needs none, but what it gives is checked all the same."""
    factors = []
    for entry in (material["density"], material["specific_heat"]):
        if entry.given:
            factors.append(_positive(entry, ranges))
        elif time:
            raise entry.expected("every material a density and a specific_heat, for [time]")
    return ("*", *factors) if time else None


def _boundary(entry: Entry, ranges: Ranges) -> Boundary:
    kinds = ("temperature", "flux", "convection")
    entry.allow(*kinds)
    given = entry.one_of(*kinds)
    if given.name != "convection":
        value = _value(given, ranges)
        return Boundary(entry, Flux(value) if given.name == "flux" else Temperature(value))
    given.allow("coefficient", "ambient")
    coefficient = _value(given["coefficient"], ranges)
    if found := find_negative(coefficient, ranges):
        raise given["coefficient"].error(
            f"a convection coefficient cannot be negative, but is {found}; {_MEND_RANGE}"
        )
    return Boundary(entry, Convection(coefficient, _value(given["ambient"], ranges)))


def _outputs(table: Entry, ranges: Ranges) -> dict[str, Mean | Point | HeatFlow]:
    columns = {*ranges, *(f"{entry.name}_bound" for entry in table.children()), "error_bound"}
    for entry in table.children():
        _check_name(entry)
        for column in (entry.name, f"{entry.name}_bound"):
            if column in ranges or column == "error_bound" or entry.name in columns:
                raise entry.error(f"results would have two columns '{column}'; rename the output")
    return {entry.name: _output(entry) for entry in table.children()}


def _output(entry: Entry) -> Mean | Point | HeatFlow:
    kinds = ("mean", "point", "heat_flow")
    entry.allow(*kinds)
    given = entry.one_of(*kinds)
    if given.name == "point":
        return Point(given, tuple(x.number() for x in given.items((2, 3), "[x, y] or [x, y, z]")))
    if given.name == "heat_flow":
        return HeatFlow(given, _group(given))
    if not isinstance(given.value, dict):
        return Mean(given, _group(given), None)
    given.allow("material", "boundary")
    group = given.one_of("material", "boundary")
    return Mean(given, _group(group), group.name)


def _group(entry: Entry) -> str:
    return str(entry.value) if type(entry.value) is int else entry.text("a group's name or number")
