"""What a CAD file holds, in its own units."""

from dataclasses import dataclass

# What messages call a part of a drawing or a side of one, and its size, by its dimension.
NOUNS = {1: "edge", 2: "face", 3: "solid"}
MEASURES = {1: "length", 2: "area", 3: "volume"}


@dataclass
class Item:
    """A solid, a face or an edge, as it is drawn."""

    number: int
    names: list[str]  # its own first, and then those of further groups that it is in
    measure: float  # its volume, area or length
    in_group: float  # how much of that is in its group, once the parts are joined
    centre: list[float]
    lowest: list[float]  # the corners of a box around it
    highest: list[float]
    parts: list[int]  # of a side: the numbers of those that it bounds
    is_inner: bool  # whether it is a side that other parts cover wholly

    @property
    def name(self) -> str | None:
        return self.names[0] if self.names else None


@dataclass
class Drawing:
    """The parts of a drawing, which become materials, and their sides."""

    dimension: int
    unit: float | None  # in metres, if the file declares one
    default_size: float
    parts: list[Item]
    sides: list[Item]
