"""A case laid over its mesh: which group each item means, after every check that needs both."""

from thermalblock_rb.meshes.outline import Group, Outline
from thermalblock_rb.thermal.case.case import Case, Layout
from thermalblock_rb.thermal.case.checks.coverage import (
    check_boundaries,
    check_materials,
    off_the_axis,
    warn_of_strays,
)
from thermalblock_rb.thermal.case.checks.joints import check_seam, warn_of_unjoined_parts
from thermalblock_rb.thermal.case.checks.steady_state import check_steady_state
from thermalblock_rb.thermal.case.entries.document import Entry, same_name
from thermalblock_rb.thermal.case.geometry.axis import check_radii
from thermalblock_rb.thermal.case.geometry.contacts import find_joints, with_faces
from thermalblock_rb.thermal.case.geometry.groups import GroupName, TagSet, find_group


def lay_out(case: Case, outline: Outline, axis: TagSet = frozenset()) -> Layout:
    """Find the case's groups in the mesh, and refuse a case that does not suit it.

    `axis` tags the facets on the axis of an axisymmetric case.
    """
    if outline.axisymmetric:
        check_radii(case.top["mesh"]["axisymmetric"], outline, case.stretch, case.ranges)
    joints = find_joints(case.contacts, outline)
    for_outputs = with_faces(outline, joints)
    layout = Layout(
        [_group_of(item.entry, "material", outline) for item in case.materials],
        [
            off_the_axis(item, _group_of(item.entry, "boundary", outline), axis)
            for item in case.boundaries
        ],
        {name: output.locate(for_outputs) for name, output in case.outputs.items()},
        axis,
        joints,
    )
    check_materials(case, layout, outline)
    check_boundaries(case, layout, outline)
    fixed = _fixed_facets(case, layout)
    for name, output in case.outputs.items():
        output.check(layout.outputs[name], outline, fixed)
    warn_of_strays(outline)
    warn_of_unjoined_parts(layout, outline)
    for body in outline.bodies:
        check_steady_state(case, layout, outline, body)
    check_seam(case, layout, outline)
    return layout


def names_own_groups(case: Case) -> bool:
    """Whether the case needs groups of the mesh file, beyond those built in and its regions."""
    words = [item.entry.name for item in case.materials]
    words += [item.entry.name for item in case.boundaries]
    words += [group.word for output in case.outputs.values() for group in output.named_groups]
    words += [group.word for contact in case.contacts for group in contact.between]
    words += [group.word for region in case.regions for group in region.named_groups]
    known = ["all", "boundary", *(region.name for region in case.regions)]
    for contact in case.contacts:
        known += [contact.entry.name, *contact.side_names]
    return not all(any(same_name(name, word.strip()) for name in known) for word in words)


def _group_of(table: Entry, kind: str, outline: Outline) -> Group:
    """The group that a material's or a boundary's table is named after."""
    return find_group(table, GroupName(table.name, kind), outline)


def _fixed_facets(case: Case, layout: Layout) -> TagSet:
    boundaries = zip(case.boundaries, layout.boundaries, strict=True)
    return frozenset().union(*(group.tags for item, group in boundaries if item.fixes_temperature))
