"""Which of a model's parameters and outputs are heats and temperatures, in its author's words.

A model from a case holds the case's text, which says so. Any other model has only its units.
"""

import re
import tomllib
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from thermalblock_rb.errors import ModelFileError
from thermalblock_rb.online.models.interface import ReducedModel

WATT = "W"

_HEAT_UNIT = re.compile(r"[µμumkM]?W(\s*/\s*[cm]?m\^?[23²³]?)?")
_TEMPERATURE_UNIT = re.compile(r"(°|º|deg(rees?)?)?\s*[CFK]|℃|kelvin|celsius", re.IGNORECASE)
_AXES = {"x", "y", "z"}
_HEAT_KEYS = ("source", "flux", "power")
_TEMPERATURE_KEYS = ("temperature", "ambient")
_TEMPERATURE_OUTPUTS = {"mean", "point", "max", "min"}


class Labels(NamedTuple):
    """A name that is in none of these sets is of an unknown kind."""

    heats: set[str]  # the parameters that stand in a source or a flux
    watts: dict[str, float]  # of one unit, for those heats that are said to be in watts
    temperatures: set[str]  # those that stand in an ambient or a fixed temperature,
    plain_temperatures: set[str]  # and those of them that are that temperature, and nothing else
    temperature_outputs: set[str]
    other_outputs: set[str]
    can_be_uniform: bool | None  # whether the fixed temperatures can all be 1; None if not known


def labels_of(model: ReducedModel) -> Labels:
    recipe = model.provenance.recipe
    if recipe is None or not model.provenance.is_from_case:
        return _from_units(model)
    try:
        case = tomllib.loads(str(recipe.get("text")))
    except (tomllib.TOMLDecodeError, RecursionError):
        raise ModelFileError("the model's case is damaged: build the model again") from None
    return _from_case(model, case)


def _from_units(model: ReducedModel) -> Labels:
    units = model.units

    def matching(pattern: re.Pattern[str], own: dict[str, str]) -> set[str]:
        return {name for name, unit in own.items() if pattern.fullmatch(unit)}

    temperatures = matching(_TEMPERATURE_UNIT, units.parameters)
    outputs = matching(_TEMPERATURE_UNIT, units.outputs)
    others = {name for name, unit in units.outputs.items() if unit} - outputs
    if _TEMPERATURE_UNIT.fullmatch(units.field):
        outputs |= {output.name for output in model.extrema} - others
    heats = matching(_HEAT_UNIT, units.parameters)
    return Labels(heats, _in_watts(model), temperatures, temperatures, outputs, others, None)


def _from_case(model: ReducedModel, case: dict[str, object]) -> Labels:
    names = set(model.parameters.names)
    plain = Counter[tuple[str, str]]()  # how often a key's whole value is a parameter
    within = Counter[tuple[str, str]]()  # and how often the parameter is only a part of it
    values = list(_values([case.get("materials"), case.get("boundaries")]))
    for key, text in values:
        for name in names & _words(text):
            (plain if text.strip(" ()") == name else within)[key, name] += 1

    def under(keys: tuple[str, ...], uses: Counter[tuple[str, str]]) -> set[str]:
        return {name for key, name in uses if key in keys}

    heats = under(_HEAT_KEYS, plain + within)
    powers = heats - under(_HEAT_KEYS, within) - under(("source", "flux"), plain)
    outputs = case.get("outputs")
    temperature_outputs = {
        name
        for name, entry in (outputs.items() if isinstance(outputs, dict) else [])
        if isinstance(entry, dict) and _TEMPERATURE_OUTPUTS.intersection(entry)
    }
    return Labels(
        heats=heats,
        watts=_in_watts(model) | {name: float(plain["power", name]) for name in powers},
        temperatures=under(_TEMPERATURE_KEYS, plain + within),
        plain_temperatures=under(_TEMPERATURE_KEYS, plain)
        - under(_TEMPERATURE_KEYS, within)
        - heats,
        temperature_outputs=temperature_outputs,
        other_outputs=set(model.output_names) - temperature_outputs,
        can_be_uniform=_can_be_uniform(
            [text for key, text in values if key == "temperature"], names
        ),
    )


def _can_be_uniform(fixed: list[str], names: set[str]) -> bool:
    """All constant values share one lifting, which is of no use if they differ or are zero."""
    if any(_words(text) & (_AXES - names) for text in fixed):
        return False
    try:
        constants = {float(text) for text in fixed if not _words(text) & names}
    except ValueError:  # arithmetic, which may come to anything
        return False
    return len(constants) <= 1 and 0.0 not in constants


def _words(text: str) -> set[str]:
    return set(re.findall(r"\w+", text))


def _in_watts(model: ReducedModel) -> dict[str, float]:
    return {name: 1.0 for name, unit in model.units.parameters.items() if unit == WATT}


def _values(tables: list[object]) -> Iterator[tuple[str, str]]:
    """Each text or number as a text, with its key, in these tables and in those within them."""
    while tables:
        table = tables.pop()
        if isinstance(table, dict):
            for key, value in table.items():
                if isinstance(value, str | int | float):
                    yield key, str(value)
            tables.extend(table.values())
