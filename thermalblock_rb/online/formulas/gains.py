"""By how much a formula can magnify the error of each output, anywhere in the box."""

from collections.abc import Mapping

import numpy as np

from thermalblock_rb.arrays import Array
from thermalblock_rb.online.formulas.completion import Completion
from thermalblock_rb.online.parameters.enclosure import Cells, Interval, enclose
from thermalblock_rb.online.parameters.expression import Expression, names_in
from thermalblock_rb.online.parameters.ranges import ParameterSpace

Gains = dict[str, dict[str, float]]  # [formula][solved output]
_PerCell = dict[str, Array]  # the gain of each output, in each cell of the box


def largest_gains(completion: Completion, box: ParameterSpace) -> Gains:
    """Of each formula, for the outputs on which it depends.

    A gain is infinite where a factor has a pole in the box, and NaN where it depends on the
    outputs' values, as in a ratio of two outputs.
    """
    cells = Cells(box, list(completion.expressions.values()))
    factors = {name: cells.enclose(name) for name in completion.used_parameters}
    gains: dict[str, _PerCell] = {name: {name: np.ones(1)} for name in completion.solved}
    with np.errstate(all="ignore"):
        for name, expression in completion.expressions.items():
            if names_in(expression) <= factors.keys():
                factors[name] = enclose(expression, factors)
            gains[name] = _gains(expression, factors, gains)
    return {
        name: {output: _largest(gain) for output, gain in gains[name].items()}
        for name in completion.expressions
    }


def _gains(
    expression: Expression, factors: Mapping[str, Interval], known: Mapping[str, _PerCell]
) -> _PerCell:
    """`factors` encloses the parameters, and the formulas of those alone."""
    if not isinstance(expression, tuple):
        return known.get(expression, {}) if isinstance(expression, str) else {}
    name = expression[0]
    operands = expression[1:]
    parts = [_gains(operand, factors, known) for operand in operands]
    outputs = parts[0] | parts[-1]
    if name in ("+", "-", "abs", "min", "max"):
        merge = np.add if name in ("+", "-") else np.maximum
        return {own: merge(parts[0].get(own, 0.0), parts[-1].get(own, 0.0)) for own in outputs}
    if name == "*" and not parts[0]:
        return _scaled(parts[1], enclose(operands[0], factors))
    if name == "*" and not parts[1]:
        return _scaled(parts[0], enclose(operands[1], factors))
    if name == "/" and not parts[1]:
        return _scaled(parts[0], enclose(("/", 1.0, operands[1]), factors))
    return dict.fromkeys(outputs, np.full(1, np.nan))


def _scaled(gains: _PerCell, factor: Interval) -> _PerCell:
    size = np.where(factor.is_unknown(), np.inf, np.maximum(abs(factor.low), abs(factor.high)))
    return {output: np.where(size < np.inf, gain * size, np.inf) for output, gain in gains.items()}


def _largest(gain: Array) -> float:
    """A pole counts for more than a gain that is not known."""
    return np.inf if np.isinf(gain).any() else float(np.max(gain))
