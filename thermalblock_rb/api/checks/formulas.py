"""A model's formulas against the formulas of full solves."""

import math

from thermalblock_rb.online.formulas.completion import Completion


def differing_formulas(built: Completion, stated: Completion) -> list[str]:
    """What a message calls each formula that a model and a problem do not share."""
    first = built.expressions
    second = stated.expressions
    return [
        f"the formula '{name}'" for name in first | second if first.get(name) != second.get(name)
    ]


def formula_error(true: float, value: float, bound: float) -> tuple[float, float]:
    """The error and the bound to report, where the true value or the model's may be NaN.

    NaN on both sides agrees. A model's NaN claims nothing, and its finite bound claims a value.
    """
    if math.isnan(value):
        return 0.0, 0.0 if math.isnan(true) else math.inf
    if math.isnan(true):
        return 0.0 if bound == math.inf else math.inf, bound
    return abs(true - value), bound
