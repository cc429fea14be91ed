"""The inputs and probes of a transient model, for a run whose history is not known yet."""

from typing import NamedTuple

import numpy as np

from thermalblock_rb.online.models.interface import ReducedModel
from thermalblock_rb.online.parameters.expression import Expression, names_in
from thermalblock_rb.online.transient.dynamics import Dynamics

# When a probe counts: always, until a series changes a weight of its output, or from then on.
ALWAYS, BEFORE, AFTER = range(3)


class Port(NamedTuple):
    """Constant weights of loads and liftings, by their number, times a signal."""

    weights: dict[int, Expression]
    signal: Expression
    owner: int = -1
    use: int = ALWAYS


def inputs_of(model: ReducedModel, dynamics: Dynamics) -> list[Port]:
    """All first values together, then each bundle that a series can change."""
    thetas = [model.steady.expressions[k] for k in (*dynamics.thetas, *dynamics.liftings)]
    acts = np.append(dynamics.is_input, [True] * dynamics.system.lifted) * dynamics.nonzero
    ports = [Port({k: theta for k, theta in enumerate(thetas) if acts[k]}, 1.0)]
    for leader, members in dynamics.bundles().items():
        signal = common = thetas[leader]
        while isinstance(common, tuple) and common[0] == "*" and isinstance(common[1], float):
            common = common[2]
        if names_in(signal) & set(model.series_names) and acts[members].any():
            below = _without(common, signal)
            weights = {k: ("/", _without(common, thetas[k]), below) for k in members if acts[k]}
            ports.append(Port(dict(weights), signal))
    return ports


def probes_of(model: ReducedModel, dynamics: Dynamics) -> list[Port]:
    """Each output's terms together, and apart for when a series that weights them changes."""
    terms = [
        (k, model.steady.expressions[dynamics.thetas[k]], dynamics.owners[k])
        for k in np.flatnonzero(~dynamics.is_input).tolist()
        if dynamics.system.load_magnitudes[k].any() or dynamics.nonzero[k]
    ]
    varying = {k: owner for k, theta, owner in terms if names_in(theta) & set(model.series_names)}
    together: dict[tuple[int, int, bool], Port] = {}
    for k, theta, owner in terms:
        uses = (
            [BEFORE] if k in varying else [BEFORE, AFTER] if owner in varying.values() else [ALWAYS]
        )
        for use in uses:  # a term on Dirichlet dofs alone must not set the scale of the others
            key = owner, use, bool(dynamics.nonzero[k])
            together.setdefault(key, Port({}, 1.0, owner, use)).weights[k] = theta
    apart = [Port({k: 1.0}, theta, owner, AFTER) for k, theta, owner in terms if k in varying]
    return [*together.values(), *apart]


def _without(factor: Expression, expression: Expression) -> Expression:
    if expression == factor:
        return 1.0
    if isinstance(expression, tuple):
        return (expression[0], *(_without(factor, operand) for operand in expression[1:]))
    return expression
