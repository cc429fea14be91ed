"""What a step of an FMU means for each kind of model."""

from typing import NamedTuple

import numpy as np

from thermalblock_rb.online.models.interface import ReducedModel
from thermalblock_rb.online.models.transient import TransientModel
from thermalblock_rb.online.parameters.expression import degree


class Stepping(NamedTuple):
    inputs: list[str]  # the parameters that may change from step to step
    takes_ramps: bool  # and within a step
    duration: float  # of the default experiment


def stepping_of(model: ReducedModel) -> Stepping:
    """A steady model has no memory: it is solved again whenever an input changes."""
    if isinstance(model, TransientModel):
        return Stepping(model.series_names, _has_linear_loads(model), duration=model.times[1])
    inputs = [r.name for r in model.steady.ranges if r.low < r.high]
    return Stepping(inputs, takes_ramps=True, duration=1.0)


def _has_linear_loads(model: TransientModel) -> bool:
    """Within a step the kernel's loads are linear in time, so a ramp must keep them so."""
    dynamics = model.dynamics
    loads = np.compress(dynamics.is_input & ~dynamics.is_rate, dynamics.thetas)
    expressions = [model.steady.expressions[k] for k in (*loads, *dynamics.liftings)]
    return all(degree(expression, model.series_names) <= 1 for expression in expressions)
