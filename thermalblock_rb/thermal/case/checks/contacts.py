"""Checks of `[contacts]` that need the facets between their groups. All are collective."""

from collections.abc import Iterator, Mapping

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from thermalblock_rb.arrays import Mask
from thermalblock_rb.meshes.outline import Body, Outline
from thermalblock_rb.parallel.collective import Comm
from thermalblock_rb.thermal.case.case import Case, Layout
from thermalblock_rb.thermal.case.checks.steady_state import is_determined, materials_of
from thermalblock_rb.thermal.case.entries.intervals import find_not_positive
from thermalblock_rb.thermal.case.geometry.contacts import Joint, namesakes
from thermalblock_rb.thermal.case.geometry.sides import NO_TAG, Sides


def contact_faces(case: Case, layout: Layout, sides: Sides) -> dict[int, Mask]:
    """The two faces of each contact, by their tags. Each facet must be in at most one contact."""
    faces = {}
    owners = np.full(sides.facets.shape, -1)
    for number, joint in enumerate(layout.joints):
        entry = joint.contact.entry["between"]
        face = sides.between(joint.first.tags, joint.second.tags)
        opposite = sides.between(joint.second.tags, joint.first.tags)
        if not sides.count(face):
            first, second = (name.word for name in joint.contact.between)
            raise entry.error(
                f"'{first}' and '{second}' have no face in common; a contact needs parts that "
                "share their nodes or have matching faces, with no gap and no layer between them"
            )
        if sides.count(face & (owners >= 0)):
            shared = (face & (owners == other) for other in range(number))
            other, twice = next(item for item in enumerate(shared) if sides.count(item[1]))
            raise entry.error(
                f"facets are in two contacts, '{case.contacts[other].entry.name}' and this one "
                f"{sides.describe(twice, case.scale)}; remove one, or use smaller groups"
            )
        owners[face | opposite] = number
        faces[joint.first_face] = face
        faces[joint.second_face] = opposite
    return faces


def check_contacts(
    case: Case, layout: Layout, outline: Outline, sides: Sides, faces: Mapping[int, Mask]
) -> None:
    """Refuse what would mean one temperature on a contact, which has two."""
    for joint in layout.joints:
        face = faces[joint.first_face]
        for group in namesakes(joint.contact, outline):
            if sides.count(sides.on(group.tags) & ~face & ~faces[joint.second_face]):
                raise joint.contact.entry.error(
                    f"the mesh has a boundary '{group}' that lies elsewhere; rename the contact"
                )
        if joint.contact.conductance is not None:
            _check_boundaries(case, layout, joint, sides, face)
            _check_outputs(case, layout, joint, sides, face)


def _check_boundaries(case: Case, layout: Layout, joint: Joint, sides: Sides, face: Mask) -> None:
    for boundary, group in zip(case.boundaries, layout.boundaries, strict=True):
        shared = sides.on(group.tags) & face
        if sides.count(shared):
            raise boundary.entry.error(
                f"facets lie on the contact '{joint.contact.entry.name}' "
                f"{sides.describe(shared, case.scale)}, which takes no condition; "
                "take them out of the group"
            )


def _check_outputs(case: Case, layout: Layout, joint: Joint, sides: Sides, face: Mask) -> None:
    name = joint.contact.entry.name
    for output, group in zip(case.outputs.values(), layout.outputs.values(), strict=True):
        if not output.is_temperature or group.dim == joint.first.dim:
            continue
        if group.name == name or sides.count(sides.on(group.tags) & face):
            first, second = joint.contact.side_names
            raise output.entry.error(
                f"there are two temperatures on the contact '{name}'; "
                f'name one of its faces, "{first}" or "{second}"'
            )


def check_open_contacts(
    case: Case, layout: Layout, outline: Outline, sides: Sides, comm: Comm
) -> None:
    """Refuse a part that has no steady state once the conductances that can vanish do so."""
    is_open = np.zeros(sides.facets.shape, dtype=bool)
    vanishing = []
    for joint in layout.joints:
        conductance = joint.contact.conductance
        if conductance is not None and (found := find_not_positive(conductance, case.ranges)):
            vanishing.append((joint, found))
            is_open |= sides.both_ways(sides.between(joint.first.tags, joint.second.tags))
    if not vanishing:
        return
    for body in _bodies(outline, sides, is_open, comm):
        for joint, found in vanishing:
            is_beside = body.cell_tags & (joint.first.tags | joint.second.tags)
            if is_beside and not is_determined(case, layout, body):
                raise joint.contact.entry["conductance"].error(
                    f"this is {found}, and then no boundary fixes the temperature of "
                    f"{materials_of(body, case, layout)}; keep it above 0, or cool that part"
                )


def _bodies(outline: Outline, sides: Sides, is_open: Mask, comm: Comm) -> Iterator[Body]:
    """The sets of pieces of cells that are still connected when the open sides are cut."""
    rows = np.column_stack([array[~is_open] for array in (sides.own, sides.beyond, sides.tags)])
    links = np.vstack(comm.allgather(np.unique(rows, axis=0))).tolist()
    parts = DisjointSet(sorted(outline.cell_pieces))
    for own, beyond, _ in links:
        if beyond != NO_TAG:
            parts.merge(own, beyond)
    for cells in parts.subsets():
        pieces = [outline.cell_pieces[tag] for tag in sorted(cells)]
        facets = frozenset(tag for own, _, tag in links if own in cells)
        yield Body(sum(piece.size for piece in pieces), pieces[0].sample, frozenset(cells), facets)
