"""The units that a case gives its parameters and outputs."""

from thermalblock_rb.errors import InputError
from thermalblock_rb.online.parameters.units import Units, checked_label
from thermalblock_rb.thermal.case.document import Entry


def read_units(top: Entry) -> Units:
    """The field has the unit of the outputs that are temperatures, if they agree."""
    parameters, outputs = _units(top["parameters"]), _units(top["outputs"])
    own = {unit for name, unit in outputs.items() if not top["outputs"][name]["heat_flow"].given}
    return Units(parameters, outputs, "temperature", own.pop() if len(own) == 1 else "")


def _units(table: Entry) -> dict[str, str]:
    units = {}
    for item in table.children():
        if isinstance(item.value, dict) and (entry := item["unit"]).given:
            try:
                units[item.name] = checked_label(entry.value, "a unit")
            except InputError as error:
                raise entry.error(str(error)) from None
    return {name: unit for name, unit in units.items() if unit}
