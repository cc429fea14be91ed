"""What a case file says. Each item keeps its entry, for the messages of later checks."""

from typing import NamedTuple

from thermalblock_rb.meshes.outline import Group
from thermalblock_rb.online.parameters.expression import Expression
from thermalblock_rb.online.parameters.units import Units
from thermalblock_rb.thermal.case.boundaries.kinds import Boundary
from thermalblock_rb.thermal.case.entries.document import Entry
from thermalblock_rb.thermal.case.entries.intervals import Ranges
from thermalblock_rb.thermal.case.entries.values import Value
from thermalblock_rb.thermal.case.geometry.contacts import Contact, Joint
from thermalblock_rb.thermal.case.geometry.groups import TagSet
from thermalblock_rb.thermal.case.geometry.regions.reading import Region
from thermalblock_rb.thermal.case.geometry.source import Box, MeshFile
from thermalblock_rb.thermal.case.geometry.stretch import Stretch
from thermalblock_rb.thermal.case.materials import Material
from thermalblock_rb.thermal.case.outputs.output import CaseOutput


class Time(NamedTuple):
    resolution: float  # the shortest time of interest
    duration: float  # the longest
    initial: Expression | None  # None: the steady state of a run's first values


class Case(NamedTuple):
    top: Entry  # the whole file
    mesh: MeshFile | Box
    scale: float  # metres for each unit of the mesh
    degree: int | None  # None: the order of the mesh
    ranges: Ranges
    scales: dict[str, str]  # "linear" or "log", for each parameter
    materials: list[Material]
    boundaries: list[Boundary]
    outputs: dict[str, CaseOutput]
    output_tols: dict[str, float]
    time: Time | None  # None: a steady case
    stretch: list[Stretch]
    local: list[Value]  # the values that depend on the position
    units: Units
    regions: list[Region]
    is_axisymmetric: bool  # by its own word; the mesh file may say so too
    contacts: list[Contact]


class Layout(NamedTuple):
    """The groups that the case's tables and outputs name, in the case's order."""

    materials: list[Group]
    boundaries: list[Group]
    outputs: dict[str, Group]
    axis: TagSet  # the facets on the axis of an axisymmetric case
    joints: list[Joint]  # one for each contact
