"""XDMF with tags, as DOLFINx and meshio write it. Each rank reads a slab of every array.

meshio's reader is not used: it takes only files of one grid, and reads them whole.
"""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element as Node

import numpy as np

from thermalblock_rb.arrays import Array, Indices
from thermalblock_rb.errors import InputError
from thermalblock_rb.thermal.case.mesh.cells.tidy import tidy
from thermalblock_rb.thermal.case.mesh.data import (
    Block,
    MeshData,
    extent,
    from_first_rank,
    split_by_group,
)
from thermalblock_rb.thermal.case.mesh.formats.attributes import choose_tags
from thermalblock_rb.thermal.case.mesh.rows import leading_run
from thermalblock_rb.thermal.case.mesh.shapes import XDMF, Element
from thermalblock_rb.thermal.case.mesh.team import ALONE, Slabs, Team
from thermalblock_rb.thermal.case.text import decode, read_bytes

_BY_NAME = {name: element for names, element in XDMF.values() for name in names}
_WINDOW = 2**20  # numbers of a mixed topology that are read at a time

_Run = tuple[Element, int, int]  # elements of one kind: where their numbers start, and how many


def read_xdmf(
    path: Path, facets: Path | None = None, attribute: str | None = None, team: Team = ALONE
) -> MeshData:
    """Raises ValueError for a damaged file, and InputError for one that cannot be used."""
    files = [path] if facets is None else [path, facets]
    if team.size > 1 and not _can_be_shared(files, team):
        return from_first_rank(team, lambda: read_xdmf(path, facets, attribute))
    points = None
    blocks: list[Block] = []
    for file in files:
        renumber = None
        with team.together():
            grids = _grids(file)
        for grid in grids:
            # A grid of tags has no geometry: it refers to that of the mesh before it.
            if (geometry := grid.find("Geometry")) is not None:
                with team.together():
                    own = _points(geometry, file, team)
                points = own if points is None else points
                differs = team.anywhere(not np.array_equal(own, points))
                renumber = _match(own, points, team) if differs else None
            for block in _blocks(grid, file, attribute, team):
                blocks.append(block if renumber is None else _moved(block, renumber, file, team))
    if points is None:
        raise InputError("it has no <Geometry>; name the file with the mesh, not that of its tags")
    return tidy(points, blocks, {}, team)


def _can_be_shared(files: list[Path], team: Team) -> bool:
    """Arrays in the XML can only be read whole, and the files may be on one node's own disk."""
    with team.together():
        grids = [grid for file in files for grid in _grids(file)] if team.rank == 0 else []
    items = [grid.find(f"{part}/DataItem") for grid in grids for part in ("Topology", "Geometry")]
    inline = any(item is not None and item.get("Format") != "HDF" for item in items)
    return not team.anywhere(inline or not all(file.is_file() for file in files))


def _grids(file: Path) -> list[Node]:
    try:
        root = ElementTree.fromstring(decode(read_bytes(file)).lstrip())
    except ElementTree.ParseError as error:
        raise ValueError(f"{file.name} is not XML: {error}") from None
    grids = [grid for grid in root.findall("Domain/Grid") if grid.find("Topology") is not None]
    if not grids:
        raise InputError(f"{file.name} has no <Grid> with a <Topology>; write a mesh to it")
    return grids


class _Numbers:
    """The array of a <DataItem>, of which any stretch can be read."""

    def __init__(self, parent: Node, file: Path) -> None:
        item = parent.find("DataItem")
        if item is None:
            raise ValueError(f"a <{parent.tag}> has no <DataItem>")
        text, storage = (item.text or "").strip(), item.get("Format", "XML")
        self._array: Any
        if storage == "XML":
            dimensions = [int(n) for n in item.get("Dimensions", "-1").split()]
            kind = item.get("DataType") or item.get("NumberType") or "Float"
            whole = parent.tag == "Topology" or "int" in kind.lower()
            self._array = np.array(text.split(), np.int64 if whole else float).reshape(dimensions)
        elif storage == "HDF":
            import h5py

            name, _, dataset = text.rpartition(":")
            if not (heavy := file.parent / name).is_file():
                raise InputError(
                    f"its arrays are in {heavy}, which is missing; keep both files together"
                )
            self._damaged = ValueError(f"cannot read {dataset} from {heavy.name}")
            try:  # the file closes with its last dataset
                self._array = h5py.File(heavy, "r")[dataset]
            except (OSError, KeyError, RuntimeError):
                raise self._damaged from None
            if not getattr(self._array, "shape", None):
                raise self._damaged
        else:
            raise InputError(
                f"{file.name} stores its arrays as {storage}; write them as HDF5 or XML"
            )
        self.size: int = self._array.size
        self.width = max(math.prod(self._array.shape[1:]), 1)

    def read(self, start: int, stop: int) -> Any:
        """Counted through all rows."""
        first = start // self.width
        try:
            rows = self._array[first : -(-stop // self.width)]
        except (OSError, RuntimeError):
            raise self._damaged from None
        return rows.ravel()[start - first * self.width :][: stop - start]

    def count(self, width: int) -> int:
        if self.size % width:
            raise ValueError(f"an array does not have rows of {width} numbers")
        return self.size // width


def _points(geometry: Node, file: Path, team: Team) -> Array:
    layout = geometry.get("GeometryType") or geometry.get("Type") or "XYZ"
    if layout not in ("XY", "XYZ"):
        raise InputError(f"{file.name} has a geometry of type {layout}; write it as XY or XYZ")
    numbers, width = _Numbers(geometry, file), len(layout)
    start, stop = team.share(numbers.count(width))
    points = np.zeros((stop - start, 3))
    points[:, :width] = numbers.read(start * width, stop * width).reshape(-1, width)
    return points


def _match(own: Array, points: Array, team: Team) -> Indices:
    """For each of a second file's nodes, the mesh's node at that place, or -1."""
    if team.anywhere([not np.isfinite(x).all() for x in (own, points)]):
        raise ValueError("a node's coordinates are not finite")
    (low, high), start = extent(points, team), Slabs(team, len(points)).start
    from scipy.spatial import KDTree  # slow to load

    tree, reach = KDTree(points), 1e-9 * (high - low).max()
    matches, distances = np.full(len(own), -1), np.full(len(own), np.inf)
    for step in range(team.size):  # each slab visits each rank
        host, guest = (team.rank + step) % team.size, (team.rank - step) % team.size
        distance, nearest = tree.query(team.collect(own, host), distance_upper_bound=reach)
        distance, nearest = team.collect(distance, guest), team.collect(nearest + start, guest)
        closer = distance < distances
        matches[closer], distances[closer] = nearest[closer], distance[closer]
    return matches


def _moved(block: Block, renumber: Indices, file: Path, team: Team) -> Block:
    slabs = Slabs(team, len(renumber))
    if team.anywhere((block.nodes < 0) | (block.nodes >= slabs.total)):
        raise ValueError("an element has a node that is not listed")
    nodes = slabs.fetch(renumber, block.nodes)
    if team.anywhere(nodes < 0):
        raise InputError(f"{file.name} has elements of another mesh; write both from one mesh")
    return block._replace(nodes=nodes)


def _blocks(grid: Node, file: Path, attribute: str | None, team: Team) -> Iterator[Block]:
    with team.together():
        runs, count = _topology(grid.findall("Topology")[0], file, team)
    tags = _tags(grid, file, attribute, count, team)
    for element, nodes in runs:
        if tags is None:
            yield Block(element, nodes, ())
        else:
            yield from split_by_group(element, nodes, tags[: len(nodes)], team)
            tags = tags[len(nodes) :]


def _topology(topology: Node, file: Path, team: Team) -> tuple[list[tuple[Element, Indices]], int]:
    """What this rank's share has of each run of elements, and the number of all elements."""
    kind = topology.get("TopologyType") or topology.get("Type") or ""
    unknown = InputError(
        f"{file.name} has elements of an unsupported type ({kind}); use triangles, quadrilaterals, "
        "tetrahedra, hexahedra, prisms or pyramids of first or second order"
    )
    if kind.lower() not in (*_BY_NAME, "mixed"):
        raise unknown
    numbers, is_mixed = _Numbers(topology, file), kind.lower() == "mixed"
    if is_mixed:
        runs = _scan(numbers, unknown)
    else:
        element = _BY_NAME[kind.lower()]
        runs = [(element, 0, numbers.count(element.nodes))]
    total = sum(count for _, _, count in runs)
    own, share = [], np.array(team.share(total))
    for element, offset, count in runs:
        header = _header(element) if is_mixed else 0
        start, stop = offset + np.clip(share, 0, count) * (header + element.nodes)
        rows = numbers.read(start, stop).astype(np.int64, copy=False)
        own.append((element, rows.reshape(-1, header + element.nodes)[:, header:]))
        share -= count
    return own, total


def _header(element: Element) -> int:
    """In a mixed topology each element gives its type; a point or a polyline also its length."""
    return 2 if element.nodes <= 2 else 1


def _scan(numbers: _Numbers, unknown: InputError) -> list[_Run]:
    """A mixed topology has no index, so each rank goes through all of it, a window at a time."""
    runs: list[_Run] = []
    position, window = 0, np.empty(0, dtype=np.int64)
    while position < numbers.size:
        if len(window) < min(32, numbers.size - position):  # perhaps less than an element
            window = numbers.read(position, min(position + _WINDOW, numbers.size)).astype(np.int64)
        if window[0] not in XDMF:
            raise unknown
        element = XDMF[int(window[0])][1]
        run = leading_run(window, _header(element) + element.nodes, slice(0, _header(element)))
        _, start, count = runs.pop() if runs and runs[-1][0] == element else (None, position, 0)
        runs.append((element, start, count + len(run)))
        position, window = position + run.size, window[run.size :]
    return runs


def _tags(grid: Node, file: Path, attribute: str | None, count: int, team: Team) -> Indices | None:
    found: dict[str, Indices] = {}
    misfits = []
    for node in grid.findall("Attribute"):
        if node.get("Center") == "Cell":
            with team.together():
                numbers = _Numbers(node, file)
                values = numbers.read(*team.share(numbers.size))
                is_whole = numbers.width == 1 and np.array_equal(values, np.rint(values))
            if not team.anywhere(not is_whole):
                found[node.get("Name", "")] = tags = values.astype(np.int64)
                misfits += [tags] * (numbers.size != count)
    chosen = choose_tags(found, attribute, file.name)
    if any(chosen is tags for tags in misfits):
        raise ValueError("it has more or fewer tags than elements")
    return chosen
