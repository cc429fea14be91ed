"""The inputs and probes of a transient model, for a run whose history is not known yet."""

from typing import NamedTuple

import numpy as np

from thermalblock_rb.online.parameters.expression import Expression, names_in
from thermalblock_rb.online.reduced_model import ReducedModel
from thermalblock_rb.online.transient.dynamics import Dynamics


class Port(NamedTuple):
    """Constant weights of loads and liftings, by their number, times a signal."""

    weights: dict[int, Expression]
    signal: Expression
    owner: int = -1


def inputs_of(model: ReducedModel, dynamics: Dynamics) -> list[Port]:
    """All first values together, then each bundle that a series can change."""
    thetas = [model.expressions[k] for k in (*dynamics.thetas, *dynamics.liftings)]
    acts = np.append(dynamics.is_input, [True] * dynamics.system.lifted) * dynamics.live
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
    """Each output's constant terms together, and each term that a series weights by itself."""
    constant: dict[tuple[int, bool], Port] = {}
    varying = []
    for k in np.flatnonzero(~dynamics.is_input).tolist():
        theta, owner = model.expressions[dynamics.thetas[k]], dynamics.owners[k]
        if not (dynamics.system.load_magnitudes[k].any() or dynamics.live[k]):
            continue
        if names_in(theta) & set(model.series_names):
            varying.append(Port({k: 1.0}, theta, owner))
        else:  # a term on Dirichlet dofs alone must not set the scale of the others
            key = owner, bool(dynamics.live[k])
            constant.setdefault(key, Port({}, 1.0, owner)).weights[k] = theta
    return [*constant.values(), *varying]


def _without(factor: Expression, expression: Expression) -> Expression:
    if expression == factor:
        return 1.0
    if isinstance(expression, tuple):
        return (expression[0], *(_without(factor, operand) for operand in expression[1:]))
    return expression
