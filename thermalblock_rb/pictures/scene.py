"""What a picture shows."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from thermalblock_rb.arrays import Array, Indices
from thermalblock_rb.online.parameters.units import labelled


class Patches(NamedTuple):
    """Segments or triangles with a linear field. They share nothing, so the field may jump."""

    corners: Array  # [patch, corner, axis]
    values: Array  # [patch, corner]
    materials: Indices  # [patch]


class Mark(NamedTuple):
    """A maximum or a minimum."""

    name: str
    value: float
    unit: str
    sign: int  # 1 for a maximum, and -1 for a minimum
    place: Array | None  # on the picture's axes; None if it is far off the cut
    remark: str = ""  # where it is, if that is not on the cut


def places_of(marks: Sequence[Mark], axes: int) -> Array:
    """[mark, axis], for marks that have a place."""
    return np.array([mark.place for mark in marks], dtype=float).reshape(len(marks), axes)


class Frame(NamedTuple):
    """The axes of a drawing."""

    names: tuple[str, ...] = ("x", "y", "z")
    unit: str = ""
    is_axisymmetric: bool = False  # about the line on which the first coordinate is zero

    def label(self, axis: int) -> str:
        return labelled(self.names[axis], self.unit)


class Scene(NamedTuple):
    patches: Patches
    span: tuple[float, float]  # the values at the ends of the colours
    marks: Sequence[Mark]  # the most important come first
    frame: Frame
    label: str  # the field's name and unit
    heading: str
    details: Sequence[str]  # short phrases, such as the parameters' values
