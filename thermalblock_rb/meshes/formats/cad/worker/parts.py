"""The parts and sides of the drawing, which keep their identity while they are cut up."""

import math
from dataclasses import dataclass, field

from thermalblock_rb.arrays import Array
from thermalblock_rb.meshes.formats.cad.drawing import NOUNS
from thermalblock_rb.meshes.formats.cad.worker.shapes import (
    bounded_by,
    box_of,
    centre_of,
    measure_of,
    tags_of,
)

_DIGITS = 9  # of a position, counted from the diagonal's first; the rest is OpenCASCADE's noise


@dataclass(eq=False)
class Drawn:
    """A part or a side as the file has it, and the shapes that now stand for it."""

    dim: int
    number: int
    measure: float
    centre: Array
    box: Array
    parts: list[int]  # of a side: the numbers of those that it bounds
    pieces: list[int]  # Gmsh's tags
    names: list[str] = field(default_factory=list)

    def __str__(self) -> str:
        numbered = f"{NOUNS[self.dim]} {self.number}"
        return f"'{self.names[0]}' ({numbered})" if self.names else numbered


@dataclass
class Body:
    """The whole drawing. Parts and sides are each numbered from 1, in the order of the lists."""

    dim: int
    diagonal: float
    per_unit: float  # lengths here for each unit of the drawing
    parts: list[Drawn]
    sides: list[Drawn]

    def position(self, point: Array) -> list[float]:
        """A point as the user is told it: in the drawing's units and axes."""
        decimals = _DIGITS - math.ceil(math.log10(self.diagonal / self.per_unit))
        return [round(float(x) / self.per_unit, decimals) + 0.0 for x in point[: self.dim]]


def as_drawn(dim: int, side_tags: list[int]) -> tuple[list[Drawn], list[Drawn]]:
    """The parts and the sides that Gmsh holds, with the sides in this order."""
    numbers = {tag: number for number, tag in enumerate(tags_of(dim), 1)}
    parts = [_drawn(dim, tag, number, []) for tag, number in numbers.items()]
    sides = [
        _drawn(dim - 1, tag, number, [numbers[part] for part in bounded_by(dim - 1, tag)])
        for number, tag in enumerate(side_tags, 1)
    ]
    return parts, sides


def _drawn(dim: int, tag: int, number: int, parts: list[int]) -> Drawn:
    measure = measure_of(dim, tag)
    return Drawn(dim, number, measure, centre_of(dim, tag), box_of(dim, tag), parts, [tag])
