"""The units of a model's parameters, outputs and field. The model converts nothing."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from thermalblock_rb.errors import InputError

MAX_LABEL = 80


class Units(NamedTuple):
    """A name without a unit has no entry, and a field without one has the empty text."""

    parameters: dict[str, str]
    outputs: dict[str, str]
    field_name: str = "u"
    field: str = ""

    @property
    def field_label(self) -> str:
        return labelled(self.field_name, self.field)

    def describe(self, values: Mapping[str, float]) -> str:
        texts = (with_unit(f"{k} = {x:.6g}", self.parameters.get(k)) for k, x in values.items())
        return ", ".join(texts)


def checked_label(text: Any, what: str) -> str:
    """On one line, with plain spaces."""
    if not isinstance(text, str) or len(text) > MAX_LABEL:
        raise InputError(f"{what} is a text of at most {MAX_LABEL} characters, not {text!r:.60}")
    return " ".join(text.split())


def labelled(name: str, unit: str | None) -> str:
    return f"{name} [{unit}]" if unit else name


def with_unit(number: str, unit: str | None) -> str:
    return f"{number} {unit}" if unit else number
