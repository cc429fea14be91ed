"""What a case file says. Each item keeps its entry, for the messages of later checks."""

from typing import Literal, NamedTuple

from thermalblock_rb.online.parameters.expression import Expression
from thermalblock_rb.online.parameters.units import Units
from thermalblock_rb.thermal.case.document import Entry
from thermalblock_rb.thermal.case.intervals import Ranges

AXES = ("x", "y", "z")
Sign = Literal["any", "positive", "not negative"]


class MeshFile(NamedTuple):
    file: str
    facets: str | None
    attribute: str | None
    name: str | None = None  # of one of the file's meshes


class Box(NamedTuple):
    size: tuple[float, ...]
    blocks: tuple[int, ...]
    cells: tuple[int, ...]


class Region(NamedTuple):
    entry: Entry
    name: str
    of_cells: bool  # or else of outer facets
    condition: Expression  # with `and`, `or`, `not` and comparisons as operations


class Material(NamedTuple):
    entry: Entry
    conductivity: tuple[Expression, ...]  # one, or one for each axis
    source: Expression
    capacity: Expression | None  # density times specific heat; None in a steady case


class Temperature(NamedTuple):
    value: Expression


class Flux(NamedTuple):
    value: Expression


class Convection(NamedTuple):
    coefficient: Expression
    ambient: Expression


class Boundary(NamedTuple):
    entry: Entry
    condition: Temperature | Flux | Convection


class Mean(NamedTuple):
    entry: Entry
    group: str
    kind: str | None  # "material" or "boundary", if the file says which


class Point(NamedTuple):
    entry: Entry
    coordinates: tuple[float, ...]


class HeatFlow(NamedTuple):
    entry: Entry
    group: str


class Time(NamedTuple):
    resolution: float
    duration: float
    initial: Expression | None  # None: the steady state of a run's first values


class Stretch(NamedTuple):
    entry: Entry
    axis: int
    drawn: tuple[float, ...]
    targets: tuple[Expression, ...]


class Value(NamedTuple):
    entry: Entry
    expression: Expression
    sign: Sign


class Case(NamedTuple):
    top: Entry
    mesh: MeshFile | Box
    scale: float
    degree: int | None  # None: the order of the mesh
    ranges: Ranges
    scales: dict[str, str]
    materials: list[Material]
    boundaries: list[Boundary]
    outputs: dict[str, Mean | Point | HeatFlow]
    time: Time | None  # None: a steady case
    stretch: list[Stretch]
    local: list[Value]  # the values that depend on the position
    units: Units
    regions: list[Region]
