"""Reading a case file, with every check that needs no mesh."""

import math
import re
from pathlib import Path

from thermalblock_rb.errors import InputError
from thermalblock_rb.files.atomic import PathLike
from thermalblock_rb.files.text import decode, read_bytes
from thermalblock_rb.meshes.files import MED_SUFFIXES, TAGGED_SUFFIXES, XDMF_SUFFIXES
from thermalblock_rb.online.parameters.expression import Expression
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
from thermalblock_rb.thermal.case.intervals import Ranges
from thermalblock_rb.thermal.case.selections import read_regions
from thermalblock_rb.thermal.case.stretch import read_stretch
from thermalblock_rb.thermal.case.units import read_units
from thermalblock_rb.thermal.case.values import Values

MAX_BLOCKS = 10_000
MAX_PARAMETERS = 200

_KEYS_OF_FORMATS = {
    "facets": (XDMF_SUFFIXES, "an .xdmf file"),
    "attribute": (TAGGED_SUFFIXES, "an .xdmf file or a .vtu, .pvtu, .pvd or .vtk file"),
    "name": (MED_SUFFIXES, "a .med file"),
}
_STARTS_OF_MESHES = (
    *(b"$", b"<?xml", b"<Xdmf", b"<VTKFile", b"\x89HDF", b"*"),
    *(b"# vtk DataFile", b"CDF\x01", b"CDF\x02", b"MeshVersionFormatted", b"BEGIN BULK"),
)


def read_case(path: PathLike) -> Case:
    content = read_bytes(Path(path), MAX_BYTES + 1)
    if content.lstrip().startswith(_STARTS_OF_MESHES):
        raise InputError(f"{path} is a mesh; give a case file that names it under [mesh]")
    if len(content) > MAX_BYTES:
        raise InputError(f"{path}: a case file may have {MAX_BYTES:,} bytes; is this one?")
    return parse_case(decode(content), str(path))


def parse_case(source: str, origin: str) -> Case:
    """The case in the text `source`; messages call it `origin`."""
    top = parse_document(source, origin)
    top.allow(
        "mesh", "regions", "parameters", "materials", "boundaries", "outputs", "time", "stretch"
    )
    mesh = top["mesh"]
    if not mesh.given:
        raise mesh.expected('a [mesh] table, with file = "NAME.msh" or a box')
    mesh.allow("file", "facets", "attribute", "name", "box", "scale", "degree")
    degree = mesh["degree"]
    if degree.given and degree.number("1 or 2") not in (1, 2):
        raise degree.expected("1 or 2")

    parameters = top["parameters"].children()
    if len(parameters) > MAX_PARAMETERS:
        raise top["parameters"].error(f"a case may have {MAX_PARAMETERS} parameters")
    ranges = {entry.name: _range(entry) for entry in parameters}
    values = Values(ranges)
    time = _time(top, values) if top["time"].given else None
    return Case(
        top=top,
        mesh=_mesh(mesh),
        scale=mesh["scale"].positive() if mesh["scale"].given else 1.0,
        degree=degree.count() if degree.given else None,
        ranges=ranges,
        scales={entry.name: _scale(entry, ranges[entry.name][0]) for entry in parameters},
        materials=[_material(entry, values, time) for entry in top["materials"].children()],
        boundaries=[_boundary(entry, values) for entry in top["boundaries"].children()],
        outputs=_outputs(top["outputs"], ranges),
        time=time,
        stretch=read_stretch(top["stretch"], values),
        local=values.local,
        units=read_units(top),
        regions=read_regions(top["regions"]),
    )


def _mesh(mesh: Entry) -> MeshFile | Box:
    chosen = mesh.one_of("file", "box")
    file = chosen.text("a file name in quotes") if chosen.name == "file" else ""
    for key, (suffixes, files) in _KEYS_OF_FORMATS.items():
        if mesh[key].given and Path(file).suffix.lower() not in suffixes:
            raise mesh[key].error(f"this key goes with {files} only; remove it")
    if not file:
        return _box(chosen)
    given = {key: mesh[key].text("a name in quotes") for key in _KEYS_OF_FORMATS if mesh[key].given}
    return MeshFile(file, given.get("facets"), given.get("attribute"), given.get("name"))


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
        entry.allow("range", "scale", "unit")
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


def _time(top: Entry, values: Values) -> Time:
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
    initial = values.read(table["initial"]) if table["initial"].given else None
    return Time(resolution, duration, initial)


def _material(entry: Entry, values: Values, time: Time | None) -> Material:
    entry.allow("conductivity", "source", "density", "specific_heat")
    given = entry["conductivity"]
    axes = [given]
    if isinstance(given.value, list):
        axes = given.items((2, 3), "one value, or one for each axis")
    conductivity = tuple(values.read(axis, "positive") for axis in axes)
    source = values.read(entry["source"]) if entry["source"].given else 0.0
    return Material(entry, conductivity, source, _capacity(entry, values, time))


def _capacity(material: Entry, values: Values, time: Time | None) -> Expression | None:
    """A steady case needs none, but what it gives is checked all the same."""
    factors = []
    for entry in (material["density"], material["specific_heat"]):
        if entry.given:
            factors.append(values.read(entry, "positive"))
        elif time:
            raise entry.expected("every material a density and a specific_heat, for [time]")
    return ("*", *factors) if time else None


def _boundary(entry: Entry, values: Values) -> Boundary:
    kinds = ("temperature", "flux", "convection")
    entry.allow(*kinds)
    given = entry.one_of(*kinds)
    if given.name != "convection":
        value = values.read(given)
        return Boundary(entry, Flux(value) if given.name == "flux" else Temperature(value))
    given.allow("coefficient", "ambient")
    coefficient = values.read(given["coefficient"], "not negative")
    return Boundary(entry, Convection(coefficient, values.read(given["ambient"])))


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
    entry.allow(*kinds, "unit")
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
