"""What every target is asked for."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from thermalblock_rb.errors import ParameterError
from thermalblock_rb.online.reduced_model import ReducedModel


class Request(NamedTuple):
    model: ReducedModel
    path: Path
    given: dict[str, float]  # the user's values, by the names of the ranges
    start: dict[str, float]  # those, and the reference values of all other parameters
    say: Callable[[str], None]  # for a line of progress


def checked_request(
    model: ReducedModel, path: Path, values: Mapping[str, Any], say: Callable[[str], None]
) -> Request:
    box = model.parameters
    given = box.components(values)
    if any(value.ndim for value in given.values()):
        raise ParameterError("an export takes one value for a parameter, not an array")
    start = box.named(box.points(model.metadata["reference"] | given))
    return Request(model, path, {name: start[name] for name in given}, start, say)
