"""A subcircuit in which a current is heat and a voltage is a temperature."""

from collections.abc import Iterator
from typing import NamedTuple

from thermalblock_rb.export.request import Request
from thermalblock_rb.export.spice.elements import elements
from thermalblock_rb.export.spice.subcircuit import labelled, pin_names, quoted, write_subcircuit
from thermalblock_rb.online.caller import warn_caller
from thermalblock_rb.online.models.interface import ReducedModel
from thermalblock_rb.online.models.transient import TransientModel
from thermalblock_rb.online.networks.pins import network
from thermalblock_rb.online.networks.uniform import is_one_watt
from thermalblock_rb.online.transient.statespace import initial_names
from thermalblock_rb.wording import listing

_REMARKS = [
    "A current is heat in W, and a voltage against node 0 is a temperature in the model's scale.",
    "A heat_ pin takes the source's heat, and has the mean temperature of what that heats.",
    "A temp_ pin takes the surroundings' temperature, and gives off the heat that leaves to them.",
    "An out_ pin shows an output as a voltage, and is no part of the thermal network.",
    "Heat that leaves to a temperature which is fixed passes through no pin.",
]


class _Pin(NamedTuple):
    """A thermal pin, and how it is joined to the linear system."""

    name: str
    meaning: str
    given: str  # the node whose voltage is the input
    answered: str  # the node that the system drives with the conjugate quantity
    elements: list[str]


def write_thermal(request: Request) -> None:
    model = request.model
    system, watts = network(model, request.given)
    pins = list(_thermal_pins(model, system.input_names, watts))
    output_names = system.output_names[len(pins) :]
    outputs = pin_names("out", output_names)
    meanings = {pin.name: pin.meaning for pin in pins}
    for pin, name in zip(outputs, output_names, strict=True):
        meanings[pin] = labelled(name, model.units.outputs)

    if left_out := [repr(name) for name in model.output_names if name not in output_names]:
        warn_caller(f"a subcircuit leaves out formulas and what is not linear: {listing(left_out)}")
    if scaled := [f"{k!r} is {own:.6g} W" for k, own in watts.items() if not is_one_watt(own)]:
        warn_caller(f"a pin's current is in watts, and in the model one of {listing(scaled)}")
    has_initial = _keeps_initial_state(model, system.input_names)
    given = [pin.given for pin in pins]
    answered = [*(pin.answered for pin in pins), *outputs]
    lines = [line for pin in pins for line in pin.elements]
    lines += elements(system, given, answered, has_initial=has_initial)
    write_subcircuit(request, _REMARKS, meanings, lines, has_initial=has_initial)


def _thermal_pins(model: ReducedModel, names: list[str], watts: dict[str, float]) -> Iterator[_Pin]:
    as_heats = pin_names("heat", names)
    as_temperatures = pin_names("temp", names)
    for k, name in enumerate(names):
        node = f"w{k + 1}"
        if name in watts:
            pin = as_heats[k]
            meaning = f"the source {quoted(name)}"
            if not is_one_watt(watts[name]):
                meaning += f", of which one unit is {watts[name]!r} W"
            # The current is measured on its way to the node that has the temperature.
            lines = [f"V{node} {pin} {node}t 0", f"H{node} {node} 0 V{node} 1"]
            yield _Pin(pin, meaning, node, f"{node}t", lines)
        else:
            pin = as_temperatures[k]
            meaning = f"the temperature {labelled(name, model.units.parameters)}"
            yield _Pin(pin, meaning, pin, node, [f"G{node} 0 {pin} {node} 0 1"])


def _keeps_initial_state(model: ReducedModel, inputs: list[str]) -> bool:
    """A state that depends on a pin is not known before the circuit is solved."""
    if not isinstance(model, TransientModel) or not model.dynamics.has_initial:
        return False
    found = initial_names(model.dynamics, model.steady.expressions) & set(inputs)
    if found:
        warn_caller(
            f"the initial state depends on '{min(found)}', which is a pin, so the subcircuit "
            "starts from the operating point instead"
        )
    return not found
