"""The outputs' responses to a unit step in each source, from rest, with their bounds."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from thermalblock_rb.arrays import Array
from thermalblock_rb.online.models.transient import TransientModel
from thermalblock_rb.online.networks.inputs import Inputs
from thermalblock_rb.online.outputs.extremum import ExtremumOutput
from thermalblock_rb.online.transient.envelope import bounds_after_a_step
from thermalblock_rb.online.transient.modes import Pencil
from thermalblock_rb.online.transient.simulation import OutputInTime

_TIMES_PER_DECADE = 20  # so that a straight line between two is within 0.2% of a lag
_FEWEST_TIMES = 41  # several for each unknown of a long Foster table


class Steps(NamedTuple):
    """The last of the times is infinite, and stands for the steady state."""

    times: Array
    values: Array  # [output, source, time]
    bounds: Array


def step_responses(inputs: Inputs, slopes: Array, outputs: Mapping[int, OutputInTime]) -> Steps:
    """For the sources with these `slopes`, and outputs by their numbers in the model."""
    model = inputs.model
    if isinstance(model, TransientModel):
        return _in_time(model, inputs, slopes, outputs)
    operator = inputs.operator(list(outputs.values()))
    values, bounds = operator.outputs(operator.state(inputs.alone(slopes)))
    return Steps(np.array([math.inf]), values[..., None], bounds[..., None])


def _in_time(
    model: TransientModel, inputs: Inputs, slopes: Array, outputs: Mapping[int, OutputInTime]
) -> Steps:
    dynamics = model.dynamics
    pencil = Pencil(dynamics, inputs.theta, inputs.coercivity)
    shortest, longest = model.times
    count = math.ceil(_TIMES_PER_DECADE * math.log10(longest / shortest)) + 1
    times = np.geomspace(shortest, longest, max(count, _FEWEST_TIMES))

    ports = dynamics.input_ports(slopes)
    ports[:, : len(dynamics.is_rate)] *= ~dynamics.is_rate  # the initial state is no input
    ports, of_sources = _normalised(ports)
    readings = dynamics.output_ports(inputs.theta, max(outputs) + 1)[list(outputs)]
    readings, of_outputs = _normalised(readings)
    sources = pencil.modal(ports, adjoint=False)
    probes = pencil.modal(readings, adjoint=True)
    transfer = pencil.transfer(sources, probes)
    errors = bounds_after_a_step(pencil, sources, probes, times)

    # The last row is the steady state, where all lags have decayed.
    decays = np.vstack([np.exp(-times[:, None] * pencil.rates), np.zeros(len(pencil.rates))])
    has_extrema = any(isinstance(output, ExtremumOutput) for output in outputs.values())
    values = np.empty((len(outputs), len(ports), len(decays)))
    bounds = np.empty_like(values)
    for p, signals in enumerate(np.eye(len(ports))):
        lags = decays * transfer.drives[p]
        values[:, p] = ((transfer.gain[p] + (lags @ transfer.readings).real) * of_outputs).T
        bounds[:, p] = (errors[:, p, :-1] * of_outputs).T
        if has_extrema:
            solutions = pencil.coefficients(sources, np.tile(signals, (len(lags), 1)), lags)
            for k, output in enumerate(outputs.values()):
                if isinstance(output, ExtremumOutput):
                    values[k, p], bounds[k, p] = output.of_solution(solutions, errors[:, p, -1])
    sizes = of_sources[:, None]
    return Steps(np.append(times, math.inf), values * sizes, bounds * sizes)


def _normalised(ports: Array) -> tuple[Array, Array]:
    """Ports of size one, as the bounds expect them, and what each was divided by."""
    sizes = abs(ports).max(axis=1, initial=0.0)
    sizes[sizes == 0] = 1.0
    return ports / sizes[:, None], sizes
