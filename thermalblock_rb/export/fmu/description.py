"""An FMU's variables, and its modelDescription.xml."""

import re
from collections.abc import Iterator
from typing import NamedTuple
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

from thermalblock_rb.export.fmu.stepping import stepping_of
from thermalblock_rb.export.names import distinct
from thermalblock_rb.export.request import Request
from thermalblock_rb.version import __version__
from thermalblock_rb.wording import NOT_CERTIFIED

_NOT_IN_XML = re.compile("[\x00-\x1f\ud800-\udfff\ufffe\uffff]")


class Variable(NamedTuple):
    """Its value reference is its place.

    The order is: parameters, outputs, their bounds, the error's bound, low ends, high ends.
    """

    name: str
    causality: str
    description: str
    real: dict[str, str]  # the attributes of its element Real


def variables_of(request: Request) -> list[Variable]:
    variables = [*_parameters(request), *_results(request), *_ends(request)]
    names = distinct((v.name for v in variables), _fit, reserved=["time"])  # that is FMI's own
    return [v._replace(name=name) for v, name in zip(variables, names, strict=True)]


def _parameters(request: Request) -> Iterator[Variable]:
    model = request.model
    inputs = stepping_of(model).inputs
    for r in model.steady.ranges:
        numbers = {"min": repr(r.low), "max": repr(r.high), "start": repr(request.start[r.name])}
        real = _unit(model.units.parameters.get(r.name)) | numbers
        yield Variable(r.name, "input" if r.name in inputs else "parameter", "", real)


def _results(request: Request) -> Iterator[Variable]:
    model = request.model
    kind = "bound" if model.certified else "estimate, not a bound,"
    units = {name: _unit(model.units.outputs.get(name)) for name in model.output_names}
    texts = {own.name: f"{own.text}; NaN where that has no value" for own in model.formulas}
    for name, unit in units.items():
        yield Variable(name, "output", texts.get(name, ""), unit)
    for name, unit in units.items():
        meaning = f"{kind} of the distance of {name} to its finite element value"
        yield Variable(f"{name}_bound", "output", meaning, unit)
    yield Variable("error_bound", "output", f"{kind} of the field's error", {})


def _ends(request: Request) -> Iterator[Variable]:
    model = request.model
    names = [] if model.enclosed is None else model.enclosed.names
    for end, side in (("low", "least"), ("high", "most")):
        for name in names:
            meaning = f"{name} of the exact solution, on the body as meshed, is at {side} this"
            yield Variable(f"{name}_{end}", "output", meaning, _unit(model.units.outputs.get(name)))


def _unit(text: str | None) -> dict[str, str]:
    return {"unit": _fit(text)} if text else {}


def model_description(request: Request, variables: list[Variable], name: str, guid: str) -> bytes:
    """The XML file, with its sections in the order that the standard prescribes."""
    model = request.model
    stepping = stepping_of(model)
    promise = "with error bounds" if model.certified else NOT_CERTIFIED
    root = Element(
        "fmiModelDescription",
        fmiVersion="2.0",
        modelName=_fit(request.path.stem),
        guid=guid,
        description=f"A {model.kind} reduced model, {promise}",
        generationTool=f"thermalblock-rb {__version__}",
        variableNamingConvention="flat",
    )
    _add_co_simulation(root, name, takes_ramps=stepping.takes_ramps)
    _add_units(root, variables)
    categories = SubElement(root, "LogCategories")
    SubElement(categories, "Category", name="logStatusError")
    if model.formulas:
        SubElement(categories, "Category", name="logStatusWarning")
    SubElement(root, "DefaultExperiment", startTime="0", stopTime=repr(stepping.duration))
    _add_variables(root, variables)
    _add_structure(root, outputs=range(len(model.steady.ranges), len(variables)))
    ElementTree.indent(root)
    return bytes(ElementTree.tostring(root, encoding="UTF-8", xml_declaration=True))


def _add_co_simulation(root: Element, name: str, *, takes_ramps: bool) -> None:
    abilities = [
        "canHandleVariableCommunicationStepSize",
        "canGetAndSetFMUstate",
        "canNotUseMemoryManagementFunctions",
    ]
    if takes_ramps:
        abilities.append("canInterpolateInputs")
    unit = SubElement(root, "CoSimulation", dict.fromkeys(abilities, "true"), modelIdentifier=name)
    SubElement(SubElement(unit, "SourceFiles"), "File", name=f"{name}.c")


def _add_units(root: Element, variables: list[Variable]) -> None:
    units = sorted({v.real["unit"] for v in variables if "unit" in v.real})
    if units:
        SubElement(root, "UnitDefinitions").extend([Element("Unit", name=text) for text in units])


def _add_variables(root: Element, variables: list[Variable]) -> None:
    listed = SubElement(root, "ModelVariables")
    for k, variable in enumerate(variables):
        entry = SubElement(listed, "ScalarVariable", name=variable.name, valueReference=str(k))
        entry.set("causality", variable.causality)
        entry.set("variability", "fixed" if variable.causality == "parameter" else "continuous")
        if variable.description:
            entry.set("description", _fit(variable.description))
        SubElement(entry, "Real", variable.real)


def _add_structure(root: Element, outputs: range) -> None:
    structure = SubElement(root, "ModelStructure")
    for title in ("Outputs", "InitialUnknowns"):
        section = SubElement(structure, title)
        for k in outputs:
            SubElement(section, "Unknown", index=str(k + 1))  # these count from one


def _fit(text: str) -> str:
    """Not empty, and without the characters that XML forbids."""
    return _NOT_IN_XML.sub(" ", text) or "_"
