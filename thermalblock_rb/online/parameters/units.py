"""The units of a model's parameters, outputs and field. They are labels: nothing is converted."""

from typing import Any, NamedTuple


class Units(NamedTuple):
    """A name without a unit has no entry, and a field without one has the empty text."""

    parameters: dict[str, str]
    outputs: dict[str, str]
    field_name: str = "u"
    field: str = ""

    @staticmethod
    def stored_in(metadata: dict[str, Any]) -> "Units":
        return Units(**metadata.get("units", {"parameters": {}, "outputs": {}}))
