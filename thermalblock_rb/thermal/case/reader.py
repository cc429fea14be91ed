"""Reading a case file, with every check that needs no mesh."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from thermalblock_rb.errors import InputError
from thermalblock_rb.files.atomic import PathLike
from thermalblock_rb.files.text import decode, read_bytes
from thermalblock_rb.meshes.files import CAD_SUFFIXES
from thermalblock_rb.online.parameters.units import Units
from thermalblock_rb.thermal.case.boundaries.kinds import read_boundary
from thermalblock_rb.thermal.case.case import Case, Time
from thermalblock_rb.thermal.case.entries.document import MAX_BYTES, Entry, parse_document
from thermalblock_rb.thermal.case.entries.labels import check_name, read_units
from thermalblock_rb.thermal.case.entries.values import Values
from thermalblock_rb.thermal.case.geometry.contacts import read_contacts
from thermalblock_rb.thermal.case.geometry.regions.reading import read_regions
from thermalblock_rb.thermal.case.geometry.source import read_source
from thermalblock_rb.thermal.case.geometry.stretch import read_stretch
from thermalblock_rb.thermal.case.materials import Material, read_material
from thermalblock_rb.thermal.case.outputs.kinds import read_outputs, read_tolerances
from thermalblock_rb.thermal.case.outputs.output import CaseOutput

MAX_PARAMETERS = 200

_START_OF_ARCHIVES = b"PK"
_STARTS_OF_DRAWINGS = (b"ISO-10303-21", b"DBRep_DrawableShape", b"CASCADE Topology")
_STARTS_OF_MESHES = (
    *(b"$", b"<?xml", b"<Xdmf", b"<VTKFile", b"\x89HDF", b"*"),
    *(b"# vtk DataFile", b"CDF\x01", b"CDF\x02", b"MeshVersionFormatted", b"BEGIN BULK"),
)


def read_case(path: PathLike) -> Case:
    content = read_bytes(Path(path), MAX_BYTES + 1)
    if content.lstrip().startswith(_STARTS_OF_MESHES):
        raise InputError(f"{path} is a mesh; give a case file that names it under [mesh]")
    if Path(path).suffix.lower() in CAD_SUFFIXES or content.lstrip().startswith(
        _STARTS_OF_DRAWINGS
    ):
        raise InputError(
            f"{path} is a drawing; give a case file that names it under [mesh], "
            f'with file = "{Path(path).name}"'
        )
    if content.startswith(_START_OF_ARCHIVES) and Path(path).suffix == ".npz":
        raise InputError(f"{path} is a model, not a case file: open it with rb.load")
    if len(content) > MAX_BYTES:
        raise InputError(f"{path}: a case file may have {MAX_BYTES:,} bytes; is this one?")
    return parse_case(decode(content), str(path))


def parse_case(text: str, origin: str) -> Case:
    """The case in this text; messages call it `origin`."""
    top = parse_document(text, origin)
    top.allow(
        *("mesh", "regions", "parameters", "materials", "boundaries", "contacts"),
        *("outputs", "time", "stretch"),
    )
    mesh = top["mesh"]
    if not mesh.given:
        raise mesh.expected('a [mesh] table, with file = "NAME.msh" or a box')
    mesh.allow(
        "file", "facets", "attribute", "name", "size", "box", "scale", "degree", "axisymmetric"
    )
    degree = mesh["degree"]
    if degree.given and degree.number("1 or 2") not in (1, 2):
        raise degree.expected("1 or 2")

    parameters = top["parameters"].children()
    if len(parameters) > MAX_PARAMETERS:
        raise top["parameters"].error(f"a case may have {MAX_PARAMETERS} parameters")
    ranges = {entry.name: _range(entry) for entry in parameters}
    values = Values(ranges)
    time = _time(top, values) if top["time"].given else None
    source = read_source(mesh)
    scale = mesh["scale"].positive() if mesh["scale"].given else 1.0
    scales = {entry.name: _scale(entry, ranges[entry.name][0]) for entry in parameters}
    materials = [
        read_material(entry, values, is_transient=time is not None)
        for entry in top["materials"].children()
    ]
    if time is not None and time.initial is None:
        _check_initials(materials)
    boundaries = [read_boundary(entry, values) for entry in top["boundaries"].children()]
    outputs = read_outputs(top["outputs"], ranges)
    return Case(
        top=top,
        mesh=source,
        scale=scale,
        degree=degree.count() if degree.given else None,
        ranges=ranges,
        scales=scales,
        materials=materials,
        boundaries=boundaries,
        outputs=outputs,
        output_tols=read_tolerances(top["outputs"]),
        time=time,
        stretch=read_stretch(top["stretch"], values),
        local=values.local,
        units=_units(top, outputs),
        regions=read_regions(top["regions"]),
        is_axisymmetric=mesh["axisymmetric"].given and mesh["axisymmetric"].flag(),
        contacts=read_contacts(top["contacts"], values),
    )


def _range(entry: Entry) -> tuple[float, float]:
    check_name(entry)
    if isinstance(entry.value, dict):
        entry.allow("range", "scale", "unit")
        entry = entry["range"]
    low, high = (end.number() for end in entry.items([2], "a range [lowest, highest]"))
    if low > high:
        raise entry.error(f"the lowest value comes first; write [{high:g}, {low:g}]")
    return low, high


def _scale(entry: Entry, low: float) -> str:
    if not entry["scale"].given:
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
    resolution = table["resolution"].positive()
    duration = table["duration"].positive()
    if duration <= resolution:
        raise table["duration"].expected(f"a time above the resolution of {resolution:g}")
    for entry in (top["parameters"]["time"], *top["outputs"].children()):
        if entry.given and entry.name == "time":
            raise entry.error("a history has a column of this name; rename it")
    initial = values.read(table["initial"]) if table["initial"].given else None
    return Time(resolution, duration, initial)


def _check_initials(materials: Sequence[Material]) -> None:
    """Without an `initial` in [time], either all materials have their own or none has."""
    given = [material for material in materials if material.initial is not None]
    for material in materials:
        if given and material.initial is None:
            raise material.entry["initial"].expected(
                f"this material an initial temperature, as '{given[0].entry.name}' has one, "
                "or give [time] one for all that have none"
            )


def _units(top: Entry, outputs: Mapping[str, CaseOutput]) -> Units:
    """The case's units. The field has that of the outputs that are temperatures, if they agree."""
    of_parameters = read_units(top["parameters"])
    of_outputs = read_units(top["outputs"])
    of_temperatures = {unit for name, unit in of_outputs.items() if outputs[name].is_temperature}
    of_field = of_temperatures.pop() if len(of_temperatures) == 1 else ""
    return Units(of_parameters, of_outputs, "temperature", of_field)
