"""Whether each cell has one material, and each facet at most one boundary."""

import warnings
from collections.abc import Mapping, Sequence

from thermalblock_rb.meshes.outline import Group, Outline, Piece
from thermalblock_rb.thermal.case.boundaries.kinds import CONDITION_KINDS, Boundary
from thermalblock_rb.thermal.case.case import Case, Layout
from thermalblock_rb.thermal.case.entries.document import Entry
from thermalblock_rb.thermal.case.geometry.groups import (
    TagSet,
    describe,
    inner_facets,
)
from thermalblock_rb.wording import listing


def check_materials(case: Case, layout: Layout, outline: Outline) -> None:
    entries = [item.entry for item in case.materials]
    _check_overlap(entries, layout.materials, outline.cell_pieces, "cells have two materials")
    bare = set(outline.cell_pieces).difference(*(group.tags for group in layout.materials))
    if bare:
        unused = [g for g in outline.groups if g.dim == outline.dim and g.tags <= bare]
        mend = "give a conductivity to a physical group of their own, or to one of [regions]"
        if unused:
            mend = f"add [materials.{unused[0].name or unused[0].number}] with a conductivity"
        raise case.top["materials"].error(
            f"cells have no material {describe(outline.cell_pieces, bare)}; {mend}; "
            f"the mesh has {outline.listed('materials', outline.dim)}"
        )
    for item in case.materials:
        if len(item.conductivity) not in (1, outline.dim):
            raise item.entry["conductivity"].expected(
                f"one value or {outline.dim}, as the mesh is {outline.dim}D"
            )


def check_boundaries(case: Case, layout: Layout, outline: Outline) -> None:
    pieces = outline.facet_pieces
    entries = [item.entry for item in case.boundaries]
    _check_overlap(entries, layout.boundaries, pieces, "facets have two conditions")
    inner = inner_facets(outline)
    for item, group in zip(case.boundaries, layout.boundaries, strict=True):
        inside = group.tags & inner
        if inside and not item.fixes_temperature:
            keys = " or ".join(kind.key for kind in CONDITION_KINDS if not kind.fixes_temperature)
            raise item.entry.error(
                f"facets lie inside the body {describe(pieces, inside)}, where no "
                f"{keys} can act; take them out of the group"
            )


def off_the_axis(boundary: Boundary, group: Group, axis: TagSet) -> Group:
    """The facets on which a boundary's conditions act. The axis is no surface of the body."""
    is_insulated = not boundary.fixes_temperature and all(
        value == 0.0 for condition in boundary.conditions for value in condition.expressions
    )
    if group.tags <= axis and not is_insulated:
        raise boundary.entry.error(
            "this group lies on the axis, which has no area, so it can neither heat nor cool the "
            "body, nor hold its temperature; the axis needs no condition: remove this one"
        )
    return group._replace(tags=group.tags - axis)


def warn_of_strays(outline: Outline) -> None:
    """Warn of elements that are no side of any cell, which may have been meant to conduct.

    A case that names their group has been refused by now.
    """
    names = [f"'{group.name or group.number}'" for group in outline.groups if group.strays]
    if names:
        kind = "shells" if outline.dim == 3 else "lines"
        warnings.warn(
            f"the {kind} of {listing(names)} that are no side of any cell are left out; a part "
            f"that should conduct heat needs {outline.dim}D cells (in Gmsh, in a physical group)",
            stacklevel=3,
        )


def _check_overlap(
    entries: Sequence[Entry], groups: Sequence[Group], pieces: Mapping[int, Piece], fault: str
) -> None:
    owner: dict[int, int] = {}
    for index, group in enumerate(groups):
        for tag in sorted(group.tags):
            other = owner.setdefault(tag, index)
            if other != index:
                raise entries[index].error(
                    f"{fault}, '{entries[other].name}' and '{entries[index].name}' "
                    f"{describe(pieces, group.tags & groups[other].tags)}; "
                    "remove one of the two, or use groups that do not overlap"
                )
