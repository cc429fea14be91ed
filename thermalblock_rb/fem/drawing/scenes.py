"""A field with its extremes, as a scene on the first rank."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from thermalblock_rb.arrays import Array
from thermalblock_rb.errors import InputError
from thermalblock_rb.fem.drawing.cells import CellField, Point
from thermalblock_rb.fem.drawing.patches import Cut, cut_patches, visible_patches
from thermalblock_rb.online.parameters.units import labelled, with_unit
from thermalblock_rb.pictures.scale import ROUND_OFF
from thermalblock_rb.pictures.scene import Frame, Mark, Patches, Scene

_WORDS = {1: "max", -1: "min"}
_NEAR = 0.01  # of the cut's size: a mark that is further off is listed, and not drawn
_UNSEEN = 1e-3  # of the range: a peak between the dofs that is no higher gets no label of its own
_SAME_SIDE = 0.01  # of the range: a mark that differs more from the cut lies across a jump


class Section(NamedTuple):
    """The plane on which a coordinate has a value, as drawn."""

    axis: str
    position: float


class Captions(NamedTuple):
    name: str  # of the field
    unit: str
    details: Sequence[str]
    frame: Frame = Frame()


def field_scene(
    field: CellField,
    captions: Captions,
    outputs: Sequence[Mark] = (),
    section: Section | None = None,
) -> Scene | None:
    """The scene on the first rank, and None elsewhere. Collective.

    `outputs` are further marks, whose places are those of dofs, as drawn.
    """
    extremes = {sign: field.extreme(sign) for sign in _WORDS}
    points = field.nearest(np.array([mark.place for mark in outputs]))
    frame = captions.frame
    heading = captions.name
    cut = None
    if section is not None:
        cut = _cut(field, frame, section)
        plane = with_unit(f"{section.axis} = {section.position:g}", frame.unit)
        heading += f" on the cut {cut.side} {plane}" + (
            " as drawn" if field.is_moved(cut.axis) else ""
        )
        frame = frame._replace(names=tuple(name for name in frame.names if name != section.axis))
    patches = visible_patches(field) if cut is None else cut.patches
    if patches is None:
        return None

    def placed(mark: Mark, point: Point) -> Mark:
        if cut is None:
            return mark._replace(place=point.moved)
        return _beside_cut(mark, point, cut, patches, captions.frame)

    own: list[Mark] = []
    span = []
    size = max(abs(point.value) for point in extremes.values())
    for sign, point in extremes.items():
        shown = _extreme_shown(patches, sign, captions.unit)
        if sign * (point.value - shown.value) <= ROUND_OFF * size:
            found = [shown]
        else:
            found = [placed(shown._replace(value=point.value), point)]
            if cut is not None:
                found.insert(0, shown._replace(name=f"{shown.name} of the cut"))
        own += found
        span.append(found[0].value)
    high, low = span
    if high - low <= ROUND_OFF * size:  # a uniform field has no place that stands out
        own = [mark for mark in own if abs(mark.value - low) > ROUND_OFF * size]
    given = [placed(mark, point) for mark, point in zip(outputs, points, strict=True)]
    given.sort(key=lambda mark: mark.sign * ((low + high) / 2 - mark.value))
    marks = _merged(own, given, ROUND_OFF * size + _UNSEEN * (high - low))
    label = labelled(captions.name, captions.unit)
    return Scene(patches, (low, high), marks, frame, label, heading, captions.details)


def _cut(field: CellField, frame: Frame, section: Section) -> Cut:
    dimension = field.mesh.topology.dim
    if dimension < 3:
        raise InputError(
            f"a section cuts a solid, but this model is {dimension}D: leave the section out, "
            "and the picture shows all of it"
        )
    return cut_patches(field, frame.names.index(section.axis), section.position, section.axis)


def _extreme_shown(patches: Patches, sign: int, unit: str) -> Mark:
    """At a degree above 1, this may lie between the dofs, and beyond their values.

    A face that has this value all over is marked near its middle, or else at its top.
    """
    heights = sign * patches.values
    places = patches.corners[heights >= heights.max() - ROUND_OFF * np.ptp(heights)]
    middle = (places.min(axis=0) + places.max(axis=0)) / 2
    distances = np.linalg.norm(places - middle, axis=1)
    nearest = places[distances <= distances.min() + ROUND_OFF * distances.max()]
    place = nearest[nearest[:, -1].argmax()]
    return Mark(_WORDS[sign], sign * float(heights.max()), unit, sign, place)


def _beside_cut(mark: Mark, point: Point, cut: Cut, patches: Patches, frame: Frame) -> Mark:
    """The mark on the cut's two axes. If it is not on the cut, it says where it is."""
    place = np.delete(point.moved, cut.axis)
    distance = abs(point.drawn[cut.axis] - cut.position)
    if distance <= cut.tolerance and (cut.side == "at" or _is_shown(mark, place, patches)):
        return mark._replace(place=place, remark="")
    low = patches.corners.min(axis=(0, 1))
    high = patches.corners.max(axis=(0, 1))
    slack = cut.tolerance
    is_within = ((low - slack <= place) & (place <= high + slack)).all()
    reach = _NEAR * (high - low).max()
    is_near = is_within and distance <= reach
    remark = "across the cut"
    if distance > cut.tolerance:
        # Two digits of the distance tell it from the cut's own position.
        decimals = 1 - math.floor(math.log10(min(distance, reach)))
        remark = f"at {frame.names[cut.axis]} = {round(point.drawn[cut.axis], decimals) + 0:.12g}"
    return mark._replace(place=place if is_near else None, remark=remark)


def _is_shown(mark: Mark, place: Array, patches: Patches) -> bool:
    """Whether the cut has the mark's value at this place."""
    distances = np.linalg.norm(patches.corners - place, axis=2)
    nearest = patches.values[distances <= distances.min() + ROUND_OFF * distances.max()]
    allowed = _SAME_SIDE * np.ptp(patches.values) + ROUND_OFF * abs(mark.value)
    return bool(abs(nearest - mark.value).min() <= allowed)


def _merged(extremes: Sequence[Mark], outputs: Sequence[Mark], tolerance: float) -> list[Mark]:
    """An output that is the picture's own extreme shares a label with it."""
    rest = list(outputs)
    marks = []
    for extreme in extremes:
        for index, output in enumerate(rest):
            is_same = output.sign == extreme.sign and abs(output.value - extreme.value) <= tolerance
            if is_same and output.remark == extreme.remark:
                names = " = ".join(dict.fromkeys([extreme.name, output.name]))
                marks.append(rest.pop(index)._replace(name=names))
                break
        else:
            marks.append(extreme)
    return marks + rest
