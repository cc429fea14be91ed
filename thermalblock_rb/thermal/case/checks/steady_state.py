"""Whether the boundaries of a body determine its temperature."""

from collections.abc import Sequence

from thermalblock_rb.meshes.data import point_text
from thermalblock_rb.meshes.outline import Body, Outline
from thermalblock_rb.online.parameters.expression import Expression, names_in
from thermalblock_rb.thermal.case.boundaries.condition import BoundaryCondition
from thermalblock_rb.thermal.case.boundaries.kinds import CONDITION_KINDS
from thermalblock_rb.thermal.case.case import Case, Layout
from thermalblock_rb.thermal.case.entries.intervals import find_not_positive
from thermalblock_rb.thermal.case.geometry.groups import JOIN_PARTS


def is_determined(case: Case, layout: Layout, body: Body) -> bool:
    """Whether a body is held or cooled. Fluxes alone leave its temperature open by a constant."""
    conditions = _conditions_on(body, case, layout)
    if any(condition.fixes_temperature for condition in conditions):
        return True
    coefficients = [item.cooling for item in conditions if item.cooling is not None]
    if not coefficients:
        return False
    if any(names_in(value) - set(case.ranges) for value in coefficients):
        return True  # it may vanish in places; the build refuses one that vanishes everywhere
    # Each may vanish somewhere, as long as not all do at once.
    values = [*coefficients, _sum(coefficients)]
    return any(find_not_positive(value, case.ranges) is None for value in values)


def check_steady_state(case: Case, layout: Layout, outline: Outline, body: Body) -> None:
    """Refuse a body that is neither held nor cooled."""
    if is_determined(case, layout, body):
        return
    conditions = _conditions_on(body, case, layout)
    coefficients = [item.cooling for item in conditions if item.cooling is not None]
    remedies = " or ".join(kind.remedy for kind in CONDITION_KINDS if kind.remedy)
    what = "the temperature"
    mend = f"give a boundary {remedies}"
    if len(outline.bodies) > 1:
        what += " of a part of the mesh that is not connected to the rest "
        what += f"({materials_of(body, case, layout)})"
        mend = (
            f"{JOIN_PARTS}, give them one of [contacts], or give a boundary of that part {remedies}"
        )
    if coefficients:
        found = find_not_positive(_sum(coefficients), case.ranges)
        keys = dict.fromkeys(item.key for item in conditions if item.cooling is not None)
        what += f", as the {' and '.join(keys)} coefficient is {found}"
        mend = "keep it above 0, or give a boundary a temperature"
    if case.time:
        what += ": an insulated body has no steady state, which a model needs even with [time]"
    raise case.top["boundaries"].error(f"no boundary fixes {what}; {mend}; {outline.listing()}")


def _conditions_on(body: Body, case: Case, layout: Layout) -> list[BoundaryCondition]:
    conditions: list[BoundaryCondition] = []
    for boundary, group in zip(case.boundaries, layout.boundaries, strict=True):
        if group.tags & body.facet_tags:
            conditions += boundary.conditions
    return conditions


def materials_of(body: Body, case: Case, layout: Layout) -> str:
    """What a body is made of, and where it is, for a message."""
    materials = zip(case.materials, layout.materials, strict=True)
    names = [item.entry.name for item, group in materials if group.tags & body.cell_tags]
    return f"{body.size} cells of {', '.join(names)}, one at {point_text(body.sample)}"


def _sum(terms: Sequence[Expression]) -> Expression:
    """The sum as a balanced tree, which stays shallow however many terms there are."""
    half = len(terms) // 2
    return ("+", _sum(terms[:half]), _sum(terms[half:])) if half else terms[0]
