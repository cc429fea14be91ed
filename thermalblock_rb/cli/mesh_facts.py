"""What `info` finds out about a mesh file. The fields here are the keys of its `--json`."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np

from thermalblock_rb.arrays import Array, Indices
from thermalblock_rb.errors import InputError
from thermalblock_rb.meshes.data import MeshData
from thermalblock_rb.meshes.files import read_mesh
from thermalblock_rb.meshes.formats.attributes import SeveralMeshesError, SeveralTagsError
from thermalblock_rb.meshes.outline import Group, Piece, Place
from thermalblock_rb.meshes.rows import indices_by_label
from thermalblock_rb.meshes.survey import survey


@dataclass
class GroupFacts:
    name: str | None
    number: int | None
    attribute: str | None  # what a case must give in [mesh] to have this group
    built_in: bool
    count: int  # of cells or facets
    lowest: Place | None  # the corners of the box around it, unless it is empty
    highest: Place | None

    def remarks(self) -> list[str]:
        """What else the author of a case should know of it."""
        remarks = []
        if self.built_in:
            remarks.append("built in")
        if self.attribute:
            remarks.append(f'with attribute = "{self.attribute}"')
        return remarks


@dataclass
class BoundaryFacts(GroupFacts):
    inner: int  # facets between two cells
    strays: int  # elements that are no side of any cell

    def remarks(self) -> list[str]:
        remarks = super().remarks()
        if self.inner:
            remarks.append(f"{self.inner} inside the body")
        if self.strays:
            remarks.append(f"unusable: {self.strays} elements are no side of a cell")
        return remarks


@dataclass
class Touching:
    """Two groups of cells that touch without being joined."""

    groups: tuple[str, ...]
    at: Place


@dataclass
class MeshFacts:
    file: str
    name: str | None  # where the file holds several meshes
    dimension: int
    axisymmetric: bool  # whether the file says so
    shape: str
    order: int
    cells: int
    nodes: int
    lowest: Place
    highest: Place
    bodies: int
    unjoined_at: Place | None  # where two bodies have a node each
    touching: list[Touching]
    materials: list[GroupFacts]
    boundaries: list[BoundaryFacts]


def meshes_in(file: Path) -> list[MeshFacts]:
    """The facts of each mesh in a file that a case could use."""
    try:
        return [_facts(file)]
    except SeveralTagsError as error:
        return [_with_all_attributes(file, error.names)]
    except SeveralMeshesError as error:
        return _usable_meshes(file, error.names)


def _with_all_attributes(file: Path, attributes: Sequence[str]) -> MeshFacts:
    """One mesh, with the groups of every array that could hold them."""
    facts = _facts(file, attribute=attributes[0])
    for attribute in attributes[1:]:
        other = _facts(file, attribute=attribute)
        facts.materials += [group for group in other.materials if group.attribute]
        facts.boundaries += [group for group in other.boundaries if group.attribute]
    return facts


def _usable_meshes(file: Path, names: Sequence[str]) -> list[MeshFacts]:
    found = []
    refusals = {}
    for name in names:
        try:
            found.append(_facts(file, name=name))
        except InputError as error:
            refusals[name] = error
    if not found:
        raise refusals[names[0]]
    for name, refusal in refusals.items():
        warnings.warn(f"the mesh '{name}' is not listed: {refusal}", stacklevel=2)
    return found


def _facts(file: Path, attribute: str | None = None, name: str | None = None) -> MeshFacts:
    data = read_mesh(file, attribute=attribute, name=name)
    try:
        outline, tags = survey(data)
    except InputError as error:
        raise InputError(f"cannot use {file}: {error}") from None
    cell_boxes = _boxes(data, data.cells, tags.of_cells)
    facet_boxes = _boxes(data, tags.facets, tags.of_facets)
    materials = []
    boundaries = []
    for group in outline.groups:
        if group.dim == outline.dim:
            materials.append(_group(group, outline.cell_pieces, cell_boxes, attribute))
        elif group.dim == outline.dim - 1:
            boundaries.append(_boundary(group, outline.facet_pieces, facet_boxes, attribute))
    return MeshFacts(
        file=str(file),
        name=name,
        dimension=outline.dim,
        axisymmetric=outline.axisymmetric,
        shape=data.shape.name,
        order=outline.order,
        cells=len(data.cells),
        nodes=len(data.points),
        lowest=outline.lowest,
        highest=outline.highest,
        bodies=len(outline.bodies),
        unjoined_at=outline.seam,
        touching=[Touching(pair, at) for pair, at in outline.unjoined().items()],
        materials=materials,
        boundaries=boundaries,
    )


def _boxes(data: MeshData, rows: Indices, tags: Indices) -> dict[int, Array]:
    """The lowest and the highest corner of each piece, from its rows of nodes."""
    boxes = {}
    for tag, at in indices_by_label(tags).items():
        points = data.points[np.unique(rows[at])]
        boxes[tag] = np.array([points.min(axis=0), points.max(axis=0)])
    return boxes


def _group(
    group: Group, pieces: Mapping[int, Piece], boxes: Mapping[int, Array], attribute: str | None
) -> GroupFacts:
    corners = np.array([corner for tag in group.tags for corner in boxes[tag]])
    return GroupFacts(
        name=group.name,
        number=group.number,
        attribute=attribute if group.origin == "mesh" else None,
        built_in=group.origin == "built in",
        count=sum(pieces[tag].size for tag in group.tags),
        lowest=tuple(corners.min(axis=0).tolist()) if group.tags else None,
        highest=tuple(corners.max(axis=0).tolist()) if group.tags else None,
    )


def _boundary(
    group: Group, pieces: Mapping[int, Piece], boxes: Mapping[int, Array], attribute: str | None
) -> BoundaryFacts:
    common = asdict(_group(group, pieces, boxes, attribute))
    inner = sum(pieces[tag].size for tag in group.tags if pieces[tag].interior)
    return BoundaryFacts(**common, inner=inner, strays=group.strays)
