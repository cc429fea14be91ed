"""Each input with its conjugate: a source with a temperature, and a temperature with a heat.

See "Thermal pins" in docs/theory/networks.md.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from thermalblock_rb.arrays import UNIT, Array
from thermalblock_rb.errors import InputError, ParameterError
from thermalblock_rb.online.models.interface import ReducedModel
from thermalblock_rb.online.models.transient import TransientModel
from thermalblock_rb.online.networks.inputs import Inputs
from thermalblock_rb.online.networks.uniform import uniform_state, watts_of
from thermalblock_rb.online.outputs.linear import LinearOutput
from thermalblock_rb.online.parameters.expression import degree
from thermalblock_rb.online.parameters.values import Values
from thermalblock_rb.online.transient.modes import Pencil
from thermalblock_rb.online.transient.statespace import LinearSystem, in_modes
from thermalblock_rb.wording import listing

_NO_HEAT = 256 * UNIT  # a total below this share of its magnitude is lost in the load's own error


class Network(NamedTuple):
    """A linear system whose inputs are heats in watts, and temperatures.

    Its first outputs go with the inputs. That of a source is the temperature of what it heats,
    and that of a temperature is the heat that leaves the body there. The model's own follow.
    """

    system: LinearSystem
    watts: dict[str, float]  # for each source, the heat of one unit of its parameter


class _Body(NamedTuple):
    """The model as a linear system, and how its states x make up the solution."""

    system: LinearSystem  # with the model's own outputs
    modes: Array  # [state, trial vector]
    capacity: Array  # [trial vector, trial vector]


def network(model: ReducedModel, values: Values) -> Network:
    """The model at `values`. Raises InputError unless each other parameter can have a pin."""
    if not model.has_energy_bound:
        raise InputError(
            "thermal pins need a symmetric problem, as conduction is: with advection, heat also "
            "leaves where there is no pin"
        )
    inputs = Inputs(model, values)
    if not inputs.names:
        raise ParameterError("no pin is left: give no value to the heats and temperatures to wire")
    uniform = uniform_state(inputs)
    watts = watts_of(inputs, uniform)
    _require_pins(inputs, uniform, watts)
    scales = np.array([watts.get(name, 1.0) for name in inputs.names])
    slopes = inputs.slopes / scales[:, None]
    outputs = dict(_linear_outputs(inputs))
    if isinstance(model, TransientModel):
        body = _in_time(model, inputs, slopes, outputs)
    else:
        body = _at_rest(inputs, scales, list(outputs.values()))
    return Network(_with_conjugates(inputs, slopes, uniform, body), watts)


def _require_pins(inputs: Inputs, uniform: Array | None, watts: dict[str, float]) -> None:
    labels = inputs.labels
    loads = inputs.loads(inputs.slopes)

    def refuse(names: list[str], reason: str) -> None:
        if names:
            raise ParameterError(f"no thermal pin for {listing(list(map(repr, names)))}: {reason}")

    sources = [k for k, own in zip(inputs.names, inputs.is_temperature, strict=True) if not own]
    temperatures = [name for name in inputs.names if name not in sources]
    refuse(
        [name for name in inputs.names if name not in labels.heats | labels.temperatures],
        "the model does not say whether that is a heat or a temperature. Give it a value, or "
        "build the model with the unit W, K or °C on it",
    )
    refuse(
        [name for name in temperatures if name not in labels.plain_temperatures],
        "a pin's temperature must be the parameter itself, and no formula of it. Give it a value",
    )
    refuse(
        [name for name in sources if name not in watts],
        "the model does not show how many watts that is. Give it a value, or state it as a "
        "power, with the unit W",
    )
    if uniform is None:
        refuse(
            [k for k in temperatures if loads[inputs.names.index(k)].any()],
            "the model cannot hold a uniform temperature, and so cannot tell the heat that leaves "
            "there. Give it a value, or build the model again with an output that is a "
            "temperature, and with a parameter for each fixed temperature",
        )
        return
    _, of_loads, _ = inputs.model.steady.primal.coefficient_slices()
    magnitudes = inputs.model.steady.primal.load_magnitudes @ abs(uniform)
    sizes = dict(zip(inputs.names, abs(inputs.slopes[:, of_loads]) @ magnitudes, strict=True))
    refuse(
        [name for name in sources if abs(watts[name]) <= _NO_HEAT * sizes[name]],
        "its heat sums to nothing. Give it a value",
    )


def _linear_outputs(inputs: Inputs) -> Iterator[tuple[int, LinearOutput]]:
    """Those that are linear in the solution and the inputs together, with their numbers."""
    for number, output in enumerate(inputs.model.steady.outputs):
        if isinstance(output, LinearOutput):
            highest = np.where(output.magnitudes.any(axis=1), 0, 1)
            stored = [degree(theta, inputs.names) for theta in inputs.stored_terms(number)]
            if np.all(inputs.degrees(output) <= highest) and not any(stored):
                yield number, output


def _in_time(
    model: TransientModel, inputs: Inputs, slopes: Array, outputs: dict[int, LinearOutput]
) -> _Body:
    pencil = Pencil(model.dynamics, inputs.theta, inputs.coercivity)
    system = in_modes(pencil, inputs.theta, slopes, outputs, inputs.names)
    modes = np.pad(pencil.right.T.real, ((0, 0), (model.dynamics.system.lifted, 0)))
    return _Body(system, modes, pencil.m)


def _at_rest(inputs: Inputs, scales: Array, outputs: list[LinearOutput]) -> _Body:
    """A system without states. Its outputs are corrected by their duals, as those of `solve`."""
    # Steps as large as the ranges, so that a difference keeps its digits.
    ranges = {r.name: max(-r.low, r.high) for r in inputs.model.parameters.ranges}
    steps = np.array([ranges[name] for name in inputs.names])
    rows = inputs.theta + inputs.slopes * steps[:, None]
    operator = inputs.operator(list(outputs))
    values, _ = operator.outputs(operator.state(np.vstack([rows, inputs.theta])))
    gains = (values[:, :-1] - values[:, -1:]) / (steps * scales)
    width = inputs.model.steady.primal.width
    system = LinearSystem(
        a=np.zeros((0, 0)),
        b=np.zeros((0, len(steps))),
        c=np.zeros((len(outputs), 0)),
        d=gains,
        rate=np.zeros_like(gains),
        offsets=values[:, -1],
        start=np.zeros(0),
        input_names=inputs.names,
        output_names=[output.name for output in outputs],
    )
    return _Body(system, np.zeros((0, width)), np.zeros((width, width)))


def _with_conjugates(
    inputs: Inputs, slopes: Array, uniform: Array | None, body: _Body
) -> LinearSystem:
    """With the load f and the lifting g of an input, that is f(u) - g . (M u' + A u - F)."""
    system = body.system
    rows = np.vstack([slopes, inputs.theta])  # the inputs, and last what is there without them
    loads = inputs.loads(rows)
    liftings = inputs.liftings(rows)
    stiffness = np.tensordot(inputs.theta_a, inputs.model.steady.primal.matrices, 1)
    of_values = loads[:-1] - liftings[:-1] @ stiffness
    of_rates = -liftings[:-1] @ body.capacity

    steady = inputs.operator([]).coefficients(inputs.alone(rows))
    # u = x modes + w followers + steady[-1], for the inputs w.
    followers = steady[:-1] + (system.b / np.diag(system.a)[:, None]).T @ body.modes
    direct = liftings[:-1] @ loads.T
    of_state_rates = of_rates @ body.modes.T
    c = of_values @ body.modes.T + of_state_rates @ system.a
    d = of_values @ followers.T + of_state_rates @ system.b + direct[:, :-1]
    if uniform is not None:  # an ambient gives h A T to the body, and takes f(u) from it
        d -= np.diag(inputs.is_temperature * (loads[:-1] @ uniform))
    return system._replace(
        c=np.vstack([c, system.c]),
        d=np.vstack([d, system.d]),
        rate=np.vstack([of_rates @ followers.T, system.rate]),
        offsets=np.append(of_values @ steady[-1] + direct[:, -1], system.offsets),
        output_names=[*inputs.names, *system.output_names],
    )
