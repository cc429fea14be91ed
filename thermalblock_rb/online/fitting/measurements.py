"""The measured values of outputs and their uncertainties, checked."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from thermalblock_rb.arrays import Array
from thermalblock_rb.errors import InputError
from thermalblock_rb.given import checked_floats
from thermalblock_rb.online.parameters.values import by_name
from thermalblock_rb.online.queries import OnlineModel
from thermalblock_rb.wording import suggest

_LARGEST = 1e300  # a value beyond this counts as infinite


class Measurements(NamedTuple):
    """In the order of the model's outputs, so that the user's order does not change the answer."""

    names: list[str]
    values: Array
    uncertainties: Array  # all zero if none were given


def read_measurements(
    model: OnlineModel, measured: Mapping[str, float], uncertainty: Mapping[str, float] | None
) -> Measurements:
    by_output = _by_output(model, measured, "measured")
    names = list(by_output)
    values = np.array(list(by_output.values()))
    if uncertainty is None:
        return Measurements(names, values, np.zeros(len(names)))
    given = _by_output(model, uncertainty, "uncertainty") if by_name(uncertainty) else {}
    if list(given) != names or min(given.values()) <= 0:
        raise InputError(
            f"give a positive uncertainty for each measurement, by name: {', '.join(names)}"
        )
    return Measurements(names, values, np.array(list(given.values())))


def _by_output(model: OnlineModel, values: Mapping[str, float], what: str) -> dict[str, float]:
    known = model.output_names
    listed = f"the model has {', '.join(known) or 'no outputs'}"
    given = by_name(values)
    if not given:
        raise InputError(f"give the {what} value of at least one output, by name: {listed}")
    numbers = {}
    for name, value in given.items():
        if name not in known:
            hint = suggest(str(name), known)
            if name in model.parameters.names:
                hint = " (it is a parameter: fix it to hold it at a value)"
            raise InputError(f"unknown output '{name}'{hint}; {listed}")
        numbers[name] = _finite_number(value, f"the {what} value of '{name}'")
    return {name: numbers[name] for name in known if name in numbers}


def _finite_number(value: object, label: str) -> float:
    number = checked_floats(value, label)
    if number.size > 1:
        raise InputError(f"{label} has {number.size} entries: a fit takes one steady value of each")
    if isinstance(value, str) or number.size != 1 or not abs(number.item()) < _LARGEST:
        raise InputError(f"{label} is {value!r:.60}, not a finite number")
    return number.item()
