"""Whether a case uses each of its parameters."""

from thermalblock_rb.online.parameters.expression import Expression, names_in
from thermalblock_rb.thermal.case.case import Case
from thermalblock_rb.thermal.case.materials import CAPACITY_KEYS


def check_parameters(case: Case) -> None:
    """Refuse a parameter that nothing uses, which would give a sweep in which nothing changes."""
    used = {name for value in _expressions(case) for name in names_in(value)}
    remark = ""
    keys = (*CAPACITY_KEYS, "initial")
    if not case.time and any(m.entry[key].given for m in case.materials for key in keys):
        remark = (
            " (density, specific_heat and initial count only with [time]; density in a mass too)"
        )
    for name in case.ranges:
        if name not in used:
            raise case.top["parameters"][name].error(
                f"no material or boundary uses this parameter{remark}; "
                f'write "{name}" where it belongs, or remove it'
            )


def _expressions(case: Case) -> list[Expression]:
    """Every value that enters the problem."""
    values: list[Expression] = []
    for material in case.materials:
        values += material.expressions
    for boundary in case.boundaries:
        for condition in boundary.conditions:
            values += condition.expressions
    values += [item.conductance for item in case.contacts if item.conductance is not None]
    for output in case.outputs.values():
        values += output.expressions(case.materials)
    for stretch in case.stretch:
        values += stretch.targets
    takes_default = any(material.initial is None for material in case.materials)
    if case.time and case.time.initial is not None and takes_default:
        values.append(case.time.initial)
    return values
