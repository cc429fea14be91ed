"""The inputs and probes of a transient model, for a run whose history is not known yet."""

from typing import NamedTuple

import numpy as np

from thermalblock_rb.online.models.transient import TransientModel
from thermalblock_rb.online.parameters.expression import Expression, names_in

# When a probe counts: always, until a series changes a weight of its output, or from then on.
ALWAYS, BEFORE, AFTER = range(3)


class Port(NamedTuple):
    """An input, which drives a run, or a probe, which reads part of an output from it."""

    weights: dict[int, Expression]  # of loads and liftings, by their number; constant in a run
    signal: Expression  # the factor of them all, which may vary in time
    owner: int = -1  # a probe's output
    use: int = ALWAYS


class _OutputTerm(NamedTuple):
    load: int
    theta: Expression
    owner: int


def inputs_of(model: TransientModel) -> list[Port]:
    """All first values together, then each bundle of loads that a series can change."""
    dynamics = model.dynamics
    series = set(model.series_names)
    thetas = [model.steady.expressions[k] for k in (*dynamics.thetas, *dynamics.liftings)]
    acts = np.append(dynamics.is_input, [True] * dynamics.system.lifted) * dynamics.nonzero
    ports = [Port({k: theta for k, theta in enumerate(thetas) if acts[k]}, 1.0)]
    for leader, members in dynamics.bundles().items():
        signal = thetas[leader]
        if not names_in(signal) & series or not acts[members].any():
            continue
        common = _without_numeric_factors(signal)
        divisor = _without(common, signal)
        weights: dict[int, Expression] = {
            k: ("/", _without(common, thetas[k]), divisor) for k in members if acts[k]
        }
        ports.append(Port(weights, signal))
    return ports


def probes_of(model: TransientModel) -> list[Port]:
    """Each output's terms together, and apart for when a series that weights them changes."""
    series = set(model.series_names)
    terms = _output_terms(model)
    varying = {term.load: term for term in terms if names_in(term.theta) & series}
    varying_outputs = {term.owner for term in varying.values()}
    together: dict[tuple[int, int, bool], Port] = {}
    for term in terms:
        if term.load in varying:
            uses = [BEFORE]
        elif term.owner in varying_outputs:
            uses = [BEFORE, AFTER]
        else:
            uses = [ALWAYS]
        for use in uses:
            # A term on Dirichlet dofs alone must not set the scale of the others.
            key = (term.owner, use, bool(model.dynamics.nonzero[term.load]))
            port = together.setdefault(key, Port({}, 1.0, term.owner, use))
            port.weights[term.load] = term.theta
    apart = [Port({term.load: 1.0}, term.theta, term.owner, AFTER) for term in varying.values()]
    return [*together.values(), *apart]


def _output_terms(model: TransientModel) -> list[_OutputTerm]:
    """Those that are not zero."""
    dynamics = model.dynamics
    return [
        _OutputTerm(k, model.steady.expressions[dynamics.thetas[k]], dynamics.owners[k])
        for k in np.flatnonzero(~dynamics.is_input).tolist()
        if dynamics.system.load_magnitudes[k].any() or dynamics.nonzero[k]
    ]


def _without_numeric_factors(expression: Expression) -> Expression:
    match expression:
        case ("*", float(), rest):
            return _without_numeric_factors(rest)
    return expression


def _without(factor: Expression, expression: Expression) -> Expression:
    """The expression with 1 in the place of `factor`."""
    if expression == factor:
        return 1.0
    if isinstance(expression, tuple):
        return (expression[0], *(_without(factor, operand) for operand in expression[1:]))
    return expression
