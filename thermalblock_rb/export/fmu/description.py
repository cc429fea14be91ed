"""An FMU's variables, and its modelDescription.xml."""

import re
from typing import NamedTuple
from xml.etree import ElementTree

import numpy as np

from thermalblock_rb.export.names import distinct
from thermalblock_rb.export.request import Request
from thermalblock_rb.online.models.interface import ReducedModel
from thermalblock_rb.online.models.transient import dynamics_of
from thermalblock_rb.online.parameters.expression import degree
from thermalblock_rb.version import __version__
from thermalblock_rb.wording import NOT_CERTIFIED

_NOT_IN_XML = re.compile("[\x00-\x1f\ud800-\udfff\ufffe\uffff]")


class Variable(NamedTuple):
    """Its value reference is its place: parameters, outputs, their bounds, the error's bound."""

    name: str
    causality: str
    description: str
    real: dict[str, str]  # the attributes of its element Real


def variables_of(request: Request) -> list[Variable]:
    model, units, variables = request.model, request.model.units, []
    kind = "bound" if model.certified else "estimate, not a bound,"

    def unit(text: str | None) -> dict[str, str]:
        return {"unit": _fit(text)} if text else {}

    for r in model.steady.ranges:
        varies = r.name in model.series_names if dynamics_of(model) else r.low < r.high
        numbers = {"min": repr(r.low), "max": repr(r.high), "start": repr(request.start[r.name])}
        real = unit(units.parameters.get(r.name)) | numbers
        variables.append(Variable(r.name, "input" if varies else "parameter", "", real))
    own = {name: unit(units.outputs.get(name)) for name in model.output_names}
    variables += [Variable(name, "output", "", real) for name, real in own.items()]
    for name, real in own.items():
        meaning = f"{kind} of the distance of {name} to its finite element value"
        variables.append(Variable(f"{name}_bound", "output", meaning, real))
    variables.append(Variable("error_bound", "output", f"{kind} of the field's error", {}))
    names = distinct((v.name for v in variables), _fit, reserved=["time"])  # that is FMI's own
    return [v._replace(name=name) for v, name in zip(variables, names, strict=True)]


def takes_ramps(model: ReducedModel) -> bool:
    """Within a step the kernel's loads are linear in time, so they must be linear in the inputs."""
    if (dynamics := dynamics_of(model)) is None:
        return True
    places = [
        *np.compress(dynamics.is_input & ~dynamics.is_rate, dynamics.thetas),
        *dynamics.liftings,
    ]
    return all(degree(model.steady.expressions[k], model.series_names) <= 1 for k in places)


def model_description(request: Request, variables: list[Variable], name: str, guid: str) -> bytes:
    model, add = request.model, ElementTree.SubElement
    kind = "A transient" if dynamics_of(model) else "A steady"
    root = ElementTree.Element(
        "fmiModelDescription",
        fmiVersion="2.0",
        modelName=_fit(request.path.stem),
        guid=guid,
        description=f"{kind} reduced model, "
        + ("with error bounds" if model.certified else NOT_CERTIFIED),
        generationTool=f"thermalblock-rb {__version__}",
        variableNamingConvention="flat",
    )
    abilities = [
        "canHandleVariableCommunicationStepSize",
        "canGetAndSetFMUstate",
        "canNotUseMemoryManagementFunctions",
    ]
    abilities += ["canInterpolateInputs"] * takes_ramps(model)
    unit = add(root, "CoSimulation", dict.fromkeys(abilities, "true"), modelIdentifier=name)
    add(add(unit, "SourceFiles"), "File", name=f"{name}.c")
    if units := sorted({v.real["unit"] for v in variables if "unit" in v.real}):
        definitions = add(root, "UnitDefinitions")
        definitions.extend([ElementTree.Element("Unit", name=text) for text in units])
    add(add(root, "LogCategories"), "Category", name="logStatusError")
    duration = model.times[1] if model.times else 1.0
    add(root, "DefaultExperiment", startTime="0", stopTime=repr(duration))
    listed = add(root, "ModelVariables")
    for k, v in enumerate(variables):
        entry = add(listed, "ScalarVariable", name=v.name, valueReference=str(k))
        entry.set("causality", v.causality)
        entry.set("variability", "fixed" if v.causality == "parameter" else "continuous")
        entry.attrib |= {"description": _fit(v.description)} if v.description else {}
        add(entry, "Real", v.real)
    structure = add(root, "ModelStructure")
    for section in (add(structure, "Outputs"), add(structure, "InitialUnknowns")):
        for k in range(len(model.steady.ranges), len(variables)):
            add(section, "Unknown", index=str(k + 1))
    ElementTree.indent(root)
    return bytes(ElementTree.tostring(root, encoding="UTF-8", xml_declaration=True))


def _fit(text: str) -> str:
    return _NOT_IN_XML.sub(" ", text) or "_"
