"""Finding formulas that are undefined at some sample points, or must be so between them."""

from collections.abc import Mapping

import numpy as np

from thermalblock_rb.arrays import Array
from thermalblock_rb.online.formulas.completion import Completion
from thermalblock_rb.online.parameters.expression import Expression, evaluate, names_in


def undefined_formulas(completion: Completion, samples: Mapping[str, Array]) -> set[str]:
    """Those with a part that is not finite at a sample, or with a divisor that has both signs.

    `samples` has a column for each parameter, and perhaps for the solved outputs. Parts that need
    a missing column are passed over.
    """
    known = dict(samples)
    undefined: set[str] = set()
    with np.errstate(all="ignore"):
        for name, expression in completion.expressions.items():
            if names_in(expression) & undefined or _is_undefined(expression, known):
                undefined.add(name)
            elif names_in(expression) <= known.keys():
                known[name] = np.asarray(evaluate(expression, known))
    return undefined


def _is_undefined(expression: Expression, known: Mapping[str, Array]) -> bool:
    if not isinstance(expression, tuple):
        return False

    def values(part: Expression) -> Array:
        return np.ravel(evaluate(part, known) if names_in(part) <= known.keys() else [])

    name = expression[0]
    operands = expression[1:]
    if any(_is_undefined(operand, known) for operand in operands):
        return True
    divisor = np.zeros(0)
    if name == "/":
        divisor = values(operands[1])
    elif name == "tan":
        divisor = np.cos(values(operands[0]))
    elif name == "pow" and (values(operands[1]) < 0).any():
        divisor = values(operands[0])
    has_zero = (divisor <= 0).any() and (divisor >= 0).any()
    return bool(has_zero or not np.isfinite(values(expression)).all())
