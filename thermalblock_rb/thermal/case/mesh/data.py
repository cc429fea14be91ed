"""A mesh as plain arrays: one kind of cell, each cell once, no unused node."""

import io
import json
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from thermalblock_rb.arrays import Array, Indices
from thermalblock_rb.errors import InputError
from thermalblock_rb.thermal.case.mesh.rows import label_sets
from thermalblock_rb.thermal.case.mesh.shapes import CELLS, Element, Shape

GroupKey = tuple[int, int]  # dimension and number


class Block(NamedTuple):
    """Elements as a file lists them, all in the same groups."""

    element: Element
    nodes: Indices
    groups: tuple[int, ...]


class MeshData(NamedTuple):
    shape: Shape
    points: Array
    cells: Indices  # nodes in the order of DOLFINx
    # Cell numbers for a group of cells, rows of vertices (-1: in no cell) for a group of facets.
    members: dict[GroupKey, Indices]
    names: dict[GroupKey, str]

    def to_bytes(self) -> bytes:
        groups = [[*key, self.names.get(key)] for key in self.members]
        header = json.dumps({"shape": self.shape.name, "groups": groups})
        arrays: list[Any] = [np.array(header), self.points, self.cells, *self.members.values()]
        stream = io.BytesIO()
        np.savez(stream, *arrays)
        return stream.getvalue()

    @classmethod
    def from_bytes(cls, content: bytes) -> "MeshData":
        with np.load(io.BytesIO(content), allow_pickle=False) as stored:
            text, points, cells, *members = (stored[f"arr_{i}"] for i in range(len(stored.files)))
        header = json.loads(str(text))
        keys = [(dim, number) for dim, number, _ in header["groups"]]
        names = {(dim, number): name for dim, number, name in header["groups"] if name}
        shape = CELLS[header["shape"]]
        return cls(shape, points, cells, dict(zip(keys, members, strict=True)), names)


def point_text(point: Sequence[float] | Array) -> str:
    return f"({', '.join(f'{x + 0.0:.6g}' for x in point)})"


def split_by_group(element: Element, nodes: Indices, numbers: Indices) -> Iterator[Block]:
    """Blocks for elements that each carry one group number."""
    order = np.argsort(numbers, kind="stable")
    values, starts = np.unique(numbers[order], return_index=True)
    for number, rows in zip(values, np.split(order, starts[1:]), strict=False):
        yield Block(element, nodes[rows], (int(number),))


def tidy(points: Array, blocks: Sequence[Block], names: Mapping[GroupKey, str]) -> MeshData:
    """Check and merge what a reader found. The cells keep the order of the blocks."""
    blocks = [block for block in blocks if len(block.nodes)]
    element = _cell_element(blocks)
    shape = element.shape
    if any(block.nodes.min() < 0 or block.nodes.max() >= len(points) for block in blocks):
        raise ValueError("an element has a node that is not listed")

    # Some formats list a cell once for each of its groups.
    cell_blocks = [block for block in blocks if block.element == element]
    listed = np.concatenate([block.nodes for block in cell_blocks])[:, element.order]
    labels = label_sets(listed[:, : shape.vertices])
    first = np.unique(labels, return_index=True)[1]
    kept = np.sort(first)
    cell_of = np.searchsorted(kept, first)[labels]

    used = np.unique(listed)
    renumber = np.full(len(points), -1, dtype=np.int64)
    renumber[used] = np.arange(len(used))

    parts: dict[GroupKey, list[Indices]] = defaultdict(list)
    start, width = 0, len(shape.facets[0])
    for block in blocks:
        kind, count = block.element.shape, len(block.nodes)
        if kind.dim == shape.dim:
            members, start = cell_of[start : start + count], start + count
        elif kind.dim != shape.dim - 1:
            members = np.empty(0, dtype=np.int64)
        elif kind.vertices == width:
            members = renumber[block.nodes[:, :width]]
        else:
            members = np.full((count, width), -1)
        for number in block.groups:
            parts[kind.dim, number].append(members)

    merged = {key: np.concatenate(parts[key]) for key in sorted(parts)}
    known = {key: name for key, name in names.items() if key in merged and name}
    data = MeshData(shape, _flatten(points[used], shape), renumber[listed[kept]], merged, known)
    _check_volumes(data)
    return data


def _cell_element(blocks: Sequence[Block]) -> Element:
    dim = max((block.element.shape.dim for block in blocks), default=0)
    if dim < 2:
        raise InputError(
            "it has no 2D or 3D cells; mesh it in 2D or 3D, and note that Gmsh saves only what "
            "is in a physical group: add a Physical Surface or Physical Volume"
        )
    elements = sorted({block.element for block in blocks if block.element.shape.dim == dim})
    found = " and ".join(f"{e.shape.plural} of {e.nodes} nodes" for e in elements)
    if any(element.shape.name not in CELLS for element in elements) or len(elements) > 1:
        raise InputError(
            f"it has {found}; mesh it with one kind of cell: triangles, quadrilaterals, "
            "tetrahedra or hexahedra (in Gmsh, do not recombine, or set Mesh.SubdivisionAlgorithm)"
        )
    if not elements[0].order:
        raise InputError(
            f"it has {found}; use first-order or complete second-order cells "
            "(in Gmsh, Mesh.SecondOrderIncomplete = 0)"
        )
    return elements[0]


def _flatten(points: Array, shape: Shape) -> Array:
    if not (np.abs(points) < 1e50).all() or points.shape[1] < shape.dim:
        raise ValueError("a node's coordinates are missing or not finite")
    if shape.dim < points.shape[1] and np.ptp(points[:, 2]) > 1e-9 * np.ptp(points, axis=0).max():
        raise InputError(
            f"its {shape.plural} do not lie in a plane z = constant; draw a 2D body in the x-y "
            "plane, and for a 3D body mesh the volume and put it in a Physical Volume"
        )
    return np.ascontiguousarray(points[:, : shape.dim], dtype=float)


def _check_volumes(data: MeshData) -> None:
    """Either orientation will do, but a cell must have one."""
    positive, negative = np.zeros((2, len(data.cells)), dtype=bool)
    for corner, *neighbours in data.shape.corners:
        edges = data.points[data.cells[:, neighbours]] - data.points[data.cells[:, [corner]]]
        volume = np.linalg.det(edges)
        noise = 1e-12 * np.linalg.norm(edges, axis=2).prod(axis=1)
        positive |= volume > noise
        negative |= volume < -noise
    bad = np.flatnonzero(positive == negative)
    if bad.size:
        where = point_text(data.points[data.cells[bad[0]]].mean(axis=0))
        raise InputError(
            f"it has flat or folded cells ({bad.size} in all), one at {where}; mesh it again"
        )
