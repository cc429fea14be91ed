"""The cells and facets of regions.

Conditions split the mesh's pieces. What a region takes from other groups is then a set of tags.
"""

from collections.abc import Sequence
from functools import partial

from thermalblock_rb.meshes.data import point_text
from thermalblock_rb.meshes.outline import Group, Outline
from thermalblock_rb.meshes.pieces import Selection
from thermalblock_rb.thermal.case.entries.document import Entry, same_name
from thermalblock_rb.thermal.case.entries.values import RADIUS_AND_AXIS
from thermalblock_rb.thermal.case.geometry.groups import (
    GroupName,
    TagSet,
    describe,
    find_group,
    inner_facets,
)
from thermalblock_rb.thermal.case.geometry.regions.reading import Region

_ROUNDING = 1e-12  # of the largest coordinate: what `<=`, `>=` and `==` forgive


def selections(regions: Sequence[Region], reach: float) -> list[Selection]:
    """The regions' conditions as tests of points, in a mesh whose largest coordinate is `reach`."""
    slack = _ROUNDING * reach
    return [
        Selection(region.name, region.of_cells, partial(region.condition.holds, slack=slack))
        for region in regions
        if region.condition is not None
    ]


def add_regions(regions: Sequence[Region], outline: Outline, axis: TagSet) -> Outline:
    """The outline with a group for each region, in place of those that `selections` have made.

    `axis` tags the facets on the axis of an axisymmetric case, which are no surface.
    """
    passing = {group.name: group.tags for group in outline.groups if group.origin == "region"}
    own = [group for group in outline.groups if group.origin != "region"]
    outline = outline._replace(groups=own)
    for region in regions:
        _check_name(region, own, outline.dim)
    for number, region in enumerate(regions):
        _check_order(region, regions[number:])
        tags = _members(region, outline, axis)
        if region.condition is not None:
            _check_condition(region, passing[region.name], tags, outline)
            tags = tags & passing[region.name] if region.members else passing[region.name]
        tags -= _joined(region.table["except"], region.excepted, outline)
        if not tags:
            keys = " and ".join(key for key in ("where", "except") if region.table[key].given)
            raise region.entry.error(f"this selects nothing: nothing is left after {keys}")
        dim = outline.dim if region.of_cells else outline.dim - 1
        group = Group(dim, None, region.name, tags, origin="region")
        outline = outline._replace(groups=[*outline.groups, group])
    return outline


def _members(region: Region, outline: Outline, axis: TagSet) -> TagSet:
    tags = _joined(region.entry, region.members, outline)
    if not region.is_surface:
        return tags
    surface = frozenset().union(*(outline.surfaces[tag] for tag in tags)) - axis
    if not surface:
        raise region.entry.error("this selects nothing: other cells cover these on all sides")
    return surface


def _joined(entry: Entry, names: Sequence[GroupName], outline: Outline) -> TagSet:
    return frozenset().union(*(find_group(entry, name, outline).tags for name in names))


def _check_name(region: Region, groups: Sequence[Group], dim: int) -> None:
    for group in groups:
        if group.dim >= dim - 1 and (
            same_name(group.name or "", region.name) or str(group.number) == region.name
        ):
            raise region.entry.error(f"the mesh has a group '{region.name}'; rename the region")


def _check_order(region: Region, not_made: Sequence[Region]) -> None:
    for name in region.named_groups:
        if any(same_name(name.word, other.name) for other in not_made):
            raise region.table.error(
                f"a region can use only the regions above it, and '{name.word}' is not one of them"
            )


def _check_condition(region: Region, passing: TagSet, members: TagSet, outline: Outline) -> None:
    """Refuse a condition that uses an axis too many, holds nowhere, or would skip inner facets."""
    assert region.condition is not None
    entry = region.table["where"] if region.members else region.entry
    if outline.dim < 3 and "z" in region.condition.names():
        remark = f"; {RADIUS_AND_AXIS}" if outline.axisymmetric else ""
        raise entry.error(f"'{entry.value}' uses z, but the mesh is {outline.dim}D{remark}")
    if not region.of_cells and (inside := members & inner_facets(outline)):
        raise entry.error(
            "a condition selects outer facets only, but some of these lie inside the body "
            f"{describe(outline.facet_pieces, inside)}; take their group out of the list"
        )
    if not passing:
        what = "cell has its centre" if region.of_cells else "outer facet has all nodes"
        raise entry.error(
            f"this selects nothing: no {what} where {entry.value}; the mesh reaches "
            f"from {point_text(outline.lowest)} to {point_text(outline.highest)}, "
            "in its own units, before any scale"
        )
