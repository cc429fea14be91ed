"""A column's unit against the model's."""

from collections.abc import Sequence

from thermalblock_rb.tables.cells import Typed
from thermalblock_rb.tables.header import Header
from thermalblock_rb.tables.places import note, shown, warn
from thermalblock_rb.tables.units.conversion import UNCHANGED, Conversion, conversion, is_same
from thermalblock_rb.tables.units.spelling import read_unit


def column_conversion(header: Header, column: int, target: str | None) -> Conversion:
    """The conversion of a column to the model's unit `target`.

    Gives a note where the numbers change, and a warning where they may need to.
    """
    source = header.units.get(column)
    name = header.parameters[column]
    warn_of_other_units(header, column, source or target)
    if not source:
        if column in header.chosen:
            how = f"in {target}" if target else "as it stands"
            note(header.path, f"{header.titled(column)} is read {how}, as it states no known unit")
        return UNCHANGED
    if not target:
        if not _is_coherent(source):
            text = f"is read as it stands, in {shown(source)}: the model gives {name} no unit"
            warn(header.path, f"{header.titled(column)} {text}")
        return UNCHANGED
    try:
        convert = conversion(source, target)
    except ValueError as error:
        text = f"the model takes {name} in {target}, and {error}: give the column in {target}"
        raise header.mistake(header.line, column, text) from None
    if convert != UNCHANGED:
        text = f"{header.titled(column)} is converted from {source} to {target}"
        if convert.shift:
            text += ", as a temperature and not a rise"
        note(header.path, text)
    return convert


def warn_of_other_units(header: Header, column: int, unit: str | None) -> None:
    """Warns of a word in a chosen column's heading that would change its numbers, as a unit."""
    words = header.chosen.get(column, ())
    if column in header.units:  # beside a unit, a letter is a phase or a type of thermocouple
        words = tuple(word for word in words if len(word) > 1)
    if not unit:
        return
    others = [word for word in words if not is_same(word, unit)]
    if others:
        text = f"is read in {unit}: if {shown(others[0])} is its unit, write that alone in brackets"
        warn(header.path, f"{header.titled(column)} {text}")


def _is_coherent(unit: str) -> bool:
    """Whether it is of SI's size, as the numbers of a model without units most likely are."""
    try:
        return read_unit(unit).scale == 1
    except ValueError:
        return False


def bare_numbers(cells: Sequence[str], unit: str) -> Sequence[str]:
    """The cells without the column's unit after each number, or a comment after that."""
    text = "".join(cells)
    if "#" not in text and not (unit and unit in text):
        return cells
    return [cell if isinstance(cell, Typed) else _bare(cell, unit) for cell in cells]


def _bare(cell: str, unit: str) -> str:
    number = cell.partition(" #")[0].strip().removesuffix(unit).rstrip()
    return number if number[-1:].isdigit() else cell
