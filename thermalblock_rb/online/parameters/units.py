"""The units of a model's parameters, outputs and field. The model converts nothing."""

from collections.abc import Mapping
from typing import NamedTuple

from thermalblock_rb.errors import InputError

MAX_LABEL = 80  # characters


class Units(NamedTuple):
    """The labels that a model's numbers are shown with.

    Attributes:
        parameters: The unit of each parameter that has one, by name.
        outputs: The unit of each output that has one, by name.
        field_name: What the solution is called.
        field: The solution's unit, or the empty text.
    """

    parameters: dict[str, str]
    outputs: dict[str, str]
    field_name: str = "u"
    field: str = ""

    @property
    def field_label(self) -> str:
        """The solution's name with its unit, as in "T [C]"."""
        return labelled(self.field_name, self.field)

    def describe(self, values: Mapping[str, float]) -> str:
        """Values of parameters as one line of text, with their units."""
        texts = (with_unit(f"{k} = {x:.6g}", self.parameters.get(k)) for k, x in values.items())
        return ", ".join(texts)


def checked_label(text: object, what: str) -> str:
    """A unit or a name that a user gave, on one line and with plain spaces."""
    if not isinstance(text, str) or len(text) > MAX_LABEL:
        raise InputError(f"{what} is a text of at most {MAX_LABEL} characters, not {text!r:.60}")
    return " ".join(text.split())


def labelled(name: str, unit: str | None) -> str:
    return f"{name} [{unit}]" if unit else name


def with_unit(number: str, unit: str | None) -> str:
    return f"{number} {unit}" if unit else number
