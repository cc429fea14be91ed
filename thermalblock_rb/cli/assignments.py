"""Words of the form NAME=VALUE."""

from collections.abc import Sequence

from thermalblock_rb.api.model import Model
from thermalblock_rb.errors import InputError


def assignments(words: Sequence[str], model: Model) -> dict[str, float]:
    """The values by name. The model's ranges serve only to say what a value should be."""
    ranges = {entry.name: f": give {entry}" for entry in model.ranges}
    values = {}
    for word in words:
        name, equals, text = (part.strip() for part in word.rpartition("="))
        if not equals or not name:
            raise InputError(f"'{word}' is not of the form NAME=VALUE")
        if name in values:
            raise InputError(f"'{name}' is given twice")
        try:
            values[name] = float(text)
        except ValueError:
            raise InputError(f"{name} = '{text}' is not a number{ranges.get(name, '')}") from None
    return values
