"""Why a formula has no value, in words."""

import math
from collections.abc import Mapping

from thermalblock_rb.online.parameters.expression import Expression, evaluate, to_text


def why_undefined(expression: Expression, values: Mapping[str, float]) -> str:
    """Names the innermost step that is not finite at these values."""
    if not isinstance(expression, tuple):
        return f"it uses '{expression}', which has no value"
    name = expression[0]
    operands = expression[1:]
    for operand in operands:
        if not _is_defined(operand, values):
            return why_undefined(operand, values)
    first = evaluate(operands[0], values)
    last = evaluate(operands[-1], values)
    if name == "/" and last == 0:
        return f"it divides by {to_text(operands[1])}, which is 0"
    if name == "pow" and first == 0:
        return f"it divides by a power of {to_text(operands[0])}, which is 0"
    if name == "log":
        return f"it takes the logarithm of {to_text(operands[0])}, which is not positive"
    if name == "sqrt" or (name == "pow" and first < 0 and last % 1):
        return f"it takes a root of {to_text(operands[0])}, which is negative"
    if name in ("asin", "acos"):
        return f"it takes {name} of {to_text(operands[0])}, which is not between -1 and 1"
    return f"{to_text(expression)} is too large for a number"


def _is_defined(expression: Expression, values: Mapping[str, float]) -> bool:
    """Whether each of its steps is finite, since 1 / (1 / 0) has no value either."""
    operands = expression[1:] if isinstance(expression, tuple) else ()
    are_defined = all(_is_defined(operand, values) for operand in operands)
    return are_defined and math.isfinite(evaluate(expression, values))
