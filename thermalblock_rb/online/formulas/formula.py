"""A formula as the user gives it, and as a model keeps it."""

from dataclasses import dataclass

from thermalblock_rb.errors import InputError


@dataclass(frozen=True)
class Formula:
    """An output that is arithmetic of parameters and other outputs, with a bound of its own.

    The bound covers the formula of the true outputs, wherever those lie within their bounds. It is
    infinite if the formula may then be undefined, as when a divisor may be zero. Where the formula
    has no value, the output and its bound are NaN, with a `FormulaWarning`.

    Args:
        text: Numbers, `pi`, the names of parameters and of other outputs, `+ - * / ^`, and the
            functions abs, min, max, pow, sqrt, exp, log, erf, sin, cos, tan, asin, acos, atan,
            atan2, sinh, cosh and tanh. It may name other formulas, in any order. It is only
            parsed, never run as code.

    Raises:
        InputError: `text` is no text. What it says is checked by the `Problem`.
    """

    text: str

    def __post_init__(self) -> None:
        if not isinstance(self.text, str):
            raise InputError(
                f"a formula is a text such as '(hot - cold) / p', not {self.text!r:.60}"
            )


@dataclass(frozen=True)
class FormulaOutput:
    """One formula of a problem or a model."""

    name: str
    text: str
    place: int  # among all outputs, in the user's order
