"""Coefficient functions as a list of elementary steps, for `evaluate` in coefficients.c."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from thermalblock_rb.online.kernel.kinds import UnknownKindError
from thermalblock_rb.online.parameters.expression import Expression

# Those that `operation` in coefficients.c knows, in the order of their codes.
OPERATIONS = (
    *("+", "-", "*", "/", "pow", "sqrt", "exp", "log", "sin", "cos", "tan", "sinh", "cosh", "tanh"),
    *("asin", "acos", "atan", "atan2", "erf", "abs", "min", "max", "<", "<=", "==", "where"),
)
_CODES = {name: code for code, name in enumerate(OPERATIONS)}
_STEP_LENGTH = 4  # RB_STEP_LENGTH


class Steps(NamedTuple):
    record: list[float]
    values: int  # the kernel keeps this many: the parameters, the numbers and the steps' results


def steps_of(
    expressions: Sequence[Expression], names: Sequence[str], results: Sequence[str] = ()
) -> Steps:
    """A part that several expressions share is computed once.

    `names` are those of the values that the kernel is given. If `results` names the expressions,
    each may use those before it.
    """
    require_known_operations(expressions)
    computed: dict[str, int] = {}
    numbers: dict[str, int] = {}  # by their text, which tells 0 from -0
    steps: dict[tuple[int, ...], int] = {}
    for part in _parts(expressions):
        if not isinstance(part, tuple | str):
            numbers.setdefault(repr(float(part)), len(names) + len(numbers))

    def place(expression: Expression) -> int:
        if isinstance(expression, str):
            return computed[expression] if expression in computed else names.index(expression)
        if not isinstance(expression, tuple):
            return numbers[repr(float(expression))]
        step = [_CODES[expression[0]], *map(place, expression[1:])]
        step += [step[1]] * (_STEP_LENGTH - len(step))  # as `enclosed_step` expects
        return steps.setdefault(tuple(step), len(names) + len(numbers) + len(steps))

    places = []
    for k, expression in enumerate(expressions):
        places.append(place(expression))
        if results:
            computed[results[k]] = places[k]
    record = [len(numbers), len(steps), *map(float, numbers)]
    for step in steps:
        record += step
    return Steps([*record, *places], len(names) + len(numbers) + len(steps))


def require_known_operations(
    expressions: Iterable[Expression], known: Sequence[str] = OPERATIONS
) -> None:
    """Raise UnknownKindError for an operation that the kernel does not have."""
    for part in _parts(expressions):
        if isinstance(part, tuple) and part[0] not in known:
            raise UnknownKindError(f"the C kernel does not know the operation {part[0]}")


def _parts(expressions: Iterable[Expression]) -> Iterator[Expression]:
    """Each expression, followed by the parts of its operands."""
    waiting = list(expressions)[::-1]
    while waiting:
        part = waiting.pop()
        yield part
        if isinstance(part, tuple):
            waiting.extend(reversed(part[1:]))
