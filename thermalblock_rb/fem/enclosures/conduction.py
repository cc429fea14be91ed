"""A problem of conduction as arrays over `Simplices`.

The energy is a sum of terms, each a coefficient times the weighted squares of some drops. A drop
is a derivative along an axis in a cell, or the fall of temperature across a film on a side.
"""

from typing import NamedTuple

from thermalblock_rb.arrays import Array, Indices, Mask


class Films(NamedTuple):
    """Sides with convection, and both sides of each facet of a contact."""

    sides: Indices
    terms: Indices
    weights: Array
    is_contact: Mask


class Operator(NamedTuple):
    term_count: int
    terms: Indices  # [cell, axis]
    weights: Array
    films: Films
    fixed: Indices  # the sides of given temperature; both, for a facet inside the body


class Patch(NamedTuple):
    """A polynomial on each of some cells or sides, which are distinct."""

    places: Indices
    coefficients: Array  # [place, polynomial]


class Load(NamedTuple):
    """Given heat, per volume and per area. Its patches add up."""

    on_cells: list[Patch]
    on_sides: list[Patch]


class Drop(NamedTuple):
    """Given temperatures.

    Attributes:
        slots, values: A potential that has them, as flat places in [cell, place] and its values
            there. Its jumps between cells are given too.
        beyond: On sides with a film, what is taken off the drop: for convection, the ambient.
    """

    slots: Indices
    values: Array
    beyond: list[Patch]
