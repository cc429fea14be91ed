"""Axisymmetry: x is the radius and y the axis. The axis may be an edge of the mesh."""

from collections.abc import Sequence

from thermalblock_rb.arrays import Array, Mask
from thermalblock_rb.meshes.outline import Outline
from thermalblock_rb.meshes.pieces import Selection
from thermalblock_rb.thermal.case.entries.document import Entry
from thermalblock_rb.thermal.case.entries.intervals import Ranges, find_negative, find_not_positive
from thermalblock_rb.thermal.case.entries.values import MEND_RANGE, POSITION_ROUNDING
from thermalblock_rb.thermal.case.geometry.groups import TagSet
from thermalblock_rb.thermal.case.geometry.stretch import Stretch, moved

_REGION = "\0axis"  # no name that a user would give


def axis_selection(reach: float) -> Selection:
    """The facets on the axis, as a region, for a mesh whose largest radius is `reach`."""

    def is_on_axis(points: Array) -> Mask:
        return abs(points[..., 0]) <= POSITION_ROUNDING * reach

    return Selection(_REGION, of_cells=False, passes=is_on_axis)


def with_axis(outline: Outline) -> tuple[Outline, TagSet]:
    """The outline without the group that `axis_selection` has made, and that group's tags."""
    tags = frozenset().union(*(group.tags for group in outline.groups if group.name == _REGION))
    groups = [group for group in outline.groups if group.name != _REGION]
    return outline._replace(groups=groups), tags


def check_radii(
    entry: Entry, outline: Outline, stretches: Sequence[Stretch], ranges: Ranges
) -> None:
    """Refuse a mesh that is no half section of a body of revolution, as drawn or as stretched."""
    if outline.dim != 2:
        raise entry.error(
            f"an axisymmetric mesh is a 2D section, but this one is {outline.dim}D; remove the key"
        )
    lowest = outline.lowest[0]
    rounding = POSITION_ROUNDING * abs(outline.highest[0])
    if lowest < -rounding:
        raise entry.error(
            f"in an axisymmetric mesh x is the radius, which cannot be negative, but this one "
            f"reaches x = {lowest:g}; mesh only the half with x >= 0, around the y axis"
        )
    for stretch in stretches:
        if stretch.axis != 0:
            continue
        if lowest > rounding:
            if found := find_not_positive(moved(lowest, 0, stretches), ranges):
                raise stretch.entry.error(
                    f"the inner radius must stay positive, but is {found}; {MEND_RANGE}"
                )
            continue
        radius = moved(0.0, 0, stretches)
        if find_negative(radius, ranges) or find_negative(("-", 0.0, radius), ranges):
            raise stretch.entry.error(
                "this moves the axis, which must stay at x = 0; start with the pair [0, 0]"
            )
