"""A subcircuit in which each input and each output is a voltage."""

from thermalblock_rb.errors import ParameterError
from thermalblock_rb.export.request import Request
from thermalblock_rb.export.spice.elements import elements
from thermalblock_rb.export.spice.subcircuit import labelled, pin_names, write_subcircuit
from thermalblock_rb.online.models.transient import TransientModel
from thermalblock_rb.online.transient.statespace import initial_names


def write_signals(request: Request) -> None:
    model = request.model
    assert isinstance(model, TransientModel)  # by `require_known_in_time`
    linear = model.linear_system(request.given)
    if found := initial_names(model.dynamics, model.steady.expressions) & set(linear.input_names):
        raise ParameterError(f"'{min(found)}' sets the initial state, so it has no pin: give it")
    inputs = pin_names("in", linear.input_names)
    outputs = pin_names("out", linear.output_names)
    ranges = {r.name: f", from {r.low!r} to {r.high!r}" for r in model.steady.ranges}
    meanings = [labelled(k, model.units.parameters) + ranges[k] for k in linear.input_names]
    meanings += [labelled(k, model.units.outputs) for k in linear.output_names]
    has_initial = model.dynamics.has_initial
    write_subcircuit(
        request,
        ["Each pin's voltage against node 0 is its value. Inputs draw no current."],
        dict(zip([*inputs, *outputs], meanings, strict=True)),
        elements(linear, inputs, outputs, has_initial=has_initial),
        has_initial=has_initial,
    )
