"""The values of a case: numbers, or arithmetic of parameters and of the position."""

import re
from collections.abc import Callable
from typing import Literal, NamedTuple

from thermalblock_rb.errors import InputError
from thermalblock_rb.online.parameters.expression import Expression, names_in, parse
from thermalblock_rb.thermal.case.entries.document import Entry
from thermalblock_rb.thermal.case.entries.intervals import (
    Ranges,
    Witness,
    find_negative,
    find_not_positive,
    find_undefined,
)

AXES = ("x", "y", "z")
POSITION_ROUNDING = 2e-7  # of the largest coordinate: a mesh file may be in single precision
RADIUS_AND_AXIS = "in an axisymmetric case x is the radius and y the axis"
MEND_RANGE = "change the value, or narrow the range in [parameters]"

Sign = Literal["any", "positive", "not negative"]
Search = Callable[[Expression, Ranges], Witness | None]


class Value(NamedTuple):
    """An expression, with what is needed to check it and to name it in a message."""

    entry: Entry
    expression: Expression
    sign: Sign
    noun: str
    must_separate: bool  # else it can be interpolated

    def check(self, find: Callable[[Search], Witness | None]) -> None:
        """Refuse a value that is undefined somewhere, or has the wrong sign.

        `find` runs a search over everything that the value depends on.
        """
        entry = self.entry
        if found := find(find_undefined):
            raise entry.error(f"'{entry.value}' is {found}; {MEND_RANGE}")
        if self.sign == "positive" and (found := find(find_not_positive)):
            raise entry.error(f"a {self.noun} must be positive, but is {found}; {MEND_RANGE}")
        if self.sign == "not negative" and (found := find(find_negative)):
            raise entry.error(f"a {self.noun} cannot be negative, but is {found}; {MEND_RANGE}")


class Values:
    """Reads and checks values. Those that depend on the position wait in `local` for the mesh."""

    def __init__(self, ranges: Ranges) -> None:
        self.ranges = ranges
        self.local: list[Value] = []

    def read(
        self,
        entry: Entry,
        sign: Sign = "any",
        *,
        noun: str = "",
        uniform: bool = False,
        must_separate: bool = False,
    ) -> Expression:
        """The expression that an entry gives.

        Args:
            entry: A number, or arithmetic in quotes.
            sign: What must hold over the whole range of the parameters.
            noun: What a message calls the value, if not by its key.
            uniform: Refuse a value that depends on the position.
            must_separate: Whether the value can never be interpolated, like a Dirichlet value.
        """
        noun = noun or entry.name.replace("_", " ")
        value = Value(entry, self._parse(entry), sign, noun, must_separate)
        if names_in(value.expression) <= set(self.ranges):
            value.check(lambda search: search(value.expression, self.ranges))
        elif uniform:
            raise entry.error(
                f"'{entry.value}' depends on the position; use numbers and parameters only"
            )
        else:
            self.local.append(value)
        return value.expression

    def _parse(self, entry: Entry) -> Expression:
        if not isinstance(entry.value, str):
            return entry.number("a number, or arithmetic of parameters in quotes")
        # Only the axes in use, since a message lists these names as the parameters.
        axes = [a for a in AXES if a not in self.ranges and re.search(rf"\b{a}\b", entry.value)]
        try:
            return parse(entry.value, [*self.ranges, *axes])
        except InputError as error:
            raise entry.error(str(error)) from None
