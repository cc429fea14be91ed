"""Coefficient functions as a list of elementary steps, each shared part computed once."""

from collections.abc import Sequence

from thermalblock_rb.online.parameters.expression import OPERATIONS, Expression

_CODES = {name: code for code, name in enumerate(OPERATIONS)}


def steps_of(expressions: Sequence[Expression], names: Sequence[str]) -> tuple[list[float], int]:
    """What `evaluate` in coefficients.c reads, and the number of values that it makes."""
    numbers: dict[str, int] = {}  # by their text, which tells 0 from -0
    steps: dict[tuple[int, ...], int] = {}

    def collect(expression: Expression) -> None:
        if isinstance(expression, tuple):
            for operand in expression[1:]:
                collect(operand)
        elif not isinstance(expression, str):
            numbers.setdefault(repr(float(expression)), len(names) + len(numbers))

    def place(expression: Expression) -> int:
        if isinstance(expression, str):
            return names.index(expression)
        if not isinstance(expression, tuple):
            return numbers[repr(float(expression))]
        step = (_CODES[expression[0]], *map(place, expression[1:]), 0, 0)[:4]
        return steps.setdefault(step, len(names) + len(numbers) + len(steps))

    collect(("", *expressions))
    places = [place(expression) for expression in expressions]
    content = [len(numbers), len(steps), *map(float, numbers), *(x for s in steps for x in s)]
    return [*content, *places], len(names) + len(numbers) + len(steps)
