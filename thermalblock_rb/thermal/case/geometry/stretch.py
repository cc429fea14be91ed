"""Reading `[stretch]`: layers along the axes, whose faces move with the parameters."""

from bisect import bisect_right
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from thermalblock_rb.meshes.outline import Outline
from thermalblock_rb.online.parameters.expression import Expression
from thermalblock_rb.thermal.case.entries.document import Entry
from thermalblock_rb.thermal.case.entries.intervals import find_not_positive
from thermalblock_rb.thermal.case.entries.values import AXES, MEND_RANGE, Values

MAX_PAIRS = 20  # along one axis


class Stretch(NamedTuple):
    """The faces of the layers along one axis: where they are drawn, and where they go."""

    entry: Entry
    axis: int
    drawn: tuple[float, ...]
    targets: tuple[Expression, ...]


def read_stretch(table: Entry, values: Values) -> list[Stretch]:
    table.allow(*AXES)
    return [_axis(table[name], values) for name in AXES if table[name].given]


def _axis(entry: Entry, values: Values) -> Stretch:
    pair = "[position as drawn, where it goes]"
    if isinstance(entry.value, list) and len(entry.value) > MAX_PAIRS:
        raise entry.error(f"an axis may have {MAX_PAIRS} pairs, not {len(entry.value)}")
    rows = entry.items(range(2, MAX_PAIRS + 1), f"a list of two or more pairs {pair}")
    pairs = [row.items([2], f"a pair {pair}") for row in rows]
    drawn = tuple(first.number("a number for the position as drawn") for first, _ in pairs)
    targets = tuple(values.read(second, uniform=True) for _, second in pairs)
    for low, high in pairwise(drawn):
        if high == low:
            raise entry.error(f"the position {low:g} is given twice; remove one of its pairs")
        if high < low:
            raise entry.error(
                f"the positions as drawn must rise, but {high:g} follows {low:g}; sort the pairs"
            )
    for (low, start), (high, end) in pairwise(zip(drawn, targets, strict=True)):
        if found := find_not_positive(("-", end, start), values.ranges):
            raise entry.error(
                f"the layer drawn from {low:g} to {high:g} collapses or turns over: its "
                f"thickness is {found}; {MEND_RANGE}"
            )
    return Stretch(entry, AXES.index(entry.name), drawn, targets)


def check_stretch(stretches: Sequence[Stretch], outline: Outline) -> None:
    """Refuse layers that this mesh cannot have."""
    for stretch in stretches:
        if stretch.axis >= outline.dim:
            raise stretch.entry.error(f"the mesh is {outline.dim}D and has no such axis; remove it")
        if outline.order > 1:
            raise stretch.entry.error(
                "a second-order mesh cannot be stretched; mesh it with first order, and set "
                "degree = 2 in [mesh]"
            )
        low = outline.lowest[stretch.axis]
        high = outline.highest[stretch.axis]
        if stretch.drawn[-1] <= low or stretch.drawn[0] >= high:
            raise stretch.entry.error(
                f"no layer meets the mesh, which reaches from {low:g} to {high:g}; give the "
                "positions in the mesh's own units, before the scale"
            )


def moved(position: float, axis: int, stretches: Sequence[Stretch]) -> Expression:
    """Where a position as drawn goes."""
    stretch = next((stretch for stretch in stretches if stretch.axis == axis), None)
    if stretch is None:
        return position
    drawn = stretch.drawn
    targets = stretch.targets
    k = max(bisect_right(drawn, position) - 1, 0)
    if not drawn[0] < position < drawn[-1]:  # beyond the layers, it moves with the nearest face
        return ("+", targets[k], position - drawn[k])
    share = (position - drawn[k]) / (drawn[k + 1] - drawn[k])
    return ("+", ("*", 1 - share, targets[k]), ("*", share, targets[k + 1]))
