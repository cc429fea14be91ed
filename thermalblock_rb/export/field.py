"""A model's field on the visible surface, for the targets that draw it."""

from typing import NamedTuple

from thermalblock_rb.arrays import Array, Indices
from thermalblock_rb.online.parameters.expression import Expression


class Field(NamedTuple):
    """The trial vectors at some vertices. Those in no simplex are there as they may be hottest."""

    positions: Array  # [vertex, axis]
    simplices: Indices
    values: Array  # [trial vector, vertex, component]
    displacements: Array  # [k, vertex, axis]
    thetas: list[Expression]  # [k]: the factors of the displacements
    simplices_in_all: int  # before thinning
    inside: Indices  # the vertices that are not on a solid's surface


class Omitted(NamedTuple):
    """In the place of a field that cannot be shown."""

    reason: str
