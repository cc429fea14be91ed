"""XDMF with tags, as DOLFINx and meshio write it. Each rank reads a slab of every array.

meshio's reader is not used: it takes only files of one grid, and reads them whole.
"""

from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element as Node

import numpy as np

from thermalblock_rb.arrays import Array, Indices
from thermalblock_rb.errors import InputError
from thermalblock_rb.meshes.cells.tidy import tidy
from thermalblock_rb.meshes.data import (
    Block,
    Label,
    MeshData,
    extent,
    from_first_rank,
    split_by_group,
)
from thermalblock_rb.meshes.formats.attributes import as_tags, choose_tags
from thermalblock_rb.meshes.formats.partitions import join_pieces
from thermalblock_rb.meshes.formats.xdmf.document import (
    Grid,
    Numbers,
    is_plain,
    read_grids,
)
from thermalblock_rb.meshes.rows import leading_run
from thermalblock_rb.meshes.shapes import USABLE, XDMF, Element
from thermalblock_rb.meshes.team import ALONE, Slabs, Team

_BY_NAME = {name: element for names, element in XDMF.values() for name in names}
_WINDOW = 2**20  # numbers of a mixed topology that are read at a time

_Run = tuple[Element, int, int]  # elements of one kind: where their numbers start, and how many


class _Tagged(NamedTuple):
    """The elements of a grid, and the name of the array that gave their groups."""

    blocks: list[Block]
    attribute: str | None


def read_xdmf(
    path: Path, facets: Path | None = None, attribute: str | None = None, team: Team = ALONE
) -> MeshData:
    """Raises ValueError for a damaged file, and InputError for one that cannot be used."""
    files = [path] if facets is None else [path, facets]
    if team.size > 1 and not _can_be_shared(files, team):
        return from_first_rank(team, lambda: read_xdmf(path, facets, attribute))
    with team.together():
        grids = [grid for file in files for grid in read_grids(file)]
    if grids[0].node.find("Geometry") is None:
        raise InputError("it has no <Geometry>; name the file with the mesh, not that of its tags")
    tagged = [_elements(grid, attribute, team) for grid in grids]
    blocks = _without_clashes(grids, tagged, attribute)
    if _is_in_pieces(grids):
        return tidy(*join_pieces(_pieces(grids, blocks)), {})
    return tidy(*_on_the_first_nodes(grids, blocks, team), {}, team)


def _is_in_pieces(grids: list[Grid]) -> bool:
    return len(grids) > 1 and any(grid.is_piece for grid in grids)


def _can_be_shared(files: list[Path], team: Team) -> bool:
    """Arrays in the XML can only be read whole, and the files may be on one node's own disk."""
    with team.together():
        grids = [grid for file in files for grid in read_grids(file)] if team.rank == 0 else []
    items = [g.node.find(f"{part}/DataItem") for g in grids for part in ("Topology", "Geometry")]
    inline = any(item is not None and item.get("Format", "").upper() != "HDF" for item in items)
    is_hidden = not all(file.is_file() for file in files)
    return not team.anywhere(inline or is_hidden or _is_in_pieces(grids))


def _pieces(grids: list[Grid], blocks: list[list[Block]]) -> list[tuple[Array, list[Block]]]:
    pieces: list[tuple[Array, list[Block]]] = []
    for grid, own in zip(grids, blocks, strict=True):
        if (geometry := grid.node.find("Geometry")) is not None:
            pieces.append((_points(geometry, grid.file, ALONE), []))
        pieces[-1][1].extend(own)
    return pieces


def _on_the_first_nodes(
    grids: list[Grid], blocks: list[list[Block]], team: Team
) -> tuple[Array, list[Block]]:
    """A grid of tags refers to the geometry before it, or has its own copy of some nodes."""
    points, renumber, moved = None, None, []
    for grid, own in zip(grids, blocks, strict=True):
        if (geometry := grid.node.find("Geometry")) is not None:
            with team.together():
                its = _points(geometry, grid.file, team)
            points = its if points is None else points
            differs = team.anywhere(not np.array_equal(its, points))
            renumber = _match(its, points, team) if differs else None
        moved += own if renumber is None else [_moved(b, renumber, grid.file, team) for b in own]
    assert points is not None
    return points, moved


def _without_clashes(
    grids: list[Grid], tagged: list[_Tagged], attribute: str | None
) -> list[list[Block]]:
    """Two arrays that use the same numbers for elements of one dimension mean different groups."""
    users: dict[tuple[int, Label], dict[str, None]] = {}
    for blocks, name in tagged:
        for key in ((block.element.shape.dim, label) for block in blocks for label in block.groups):
            users.setdefault(key, {})[name or ""] = None
    rivals = dict.fromkeys(name for names in users.values() if len(names) > 1 for name in names)
    chosen = choose_tags(rivals, attribute, grids[0].file.name)
    return [
        [block._replace(groups=()) for block in blocks]
        if name in rivals and name != chosen
        else blocks
        for blocks, name in tagged
    ]


def _points(geometry: Node, file: Path, team: Team) -> Array:
    layout = geometry.get("GeometryType") or geometry.get("Type") or "XYZ"
    if layout not in ("XY", "XYZ"):
        raise InputError(f"{file.name} has a geometry of type {layout}; write it as XY or XYZ")
    numbers, width = Numbers(geometry, file), len(layout)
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


def _elements(grid: Grid, attribute: str | None, team: Team) -> _Tagged:
    with team.together():
        runs, count = _topology(grid.node.findall("Topology")[0], grid.file, team)
    name, tags, size = _tags(grid, attribute, team)
    if tags is None:
        return _Tagged([Block(element, nodes, ()) for element, nodes in runs], None)
    if size != count:
        raise ValueError("it has more or fewer tags than elements")
    blocks: list[Block] = []
    for element, nodes in runs:
        blocks += split_by_group(element, nodes, tags[: len(nodes)], team)
        tags = tags[len(nodes) :]
    return _Tagged(blocks, name)


def _topology(topology: Node, file: Path, team: Team) -> tuple[list[tuple[Element, Indices]], int]:
    """What this rank's share has of each run of elements, and the number of all elements."""
    kind = topology.get("TopologyType") or topology.get("Type") or ""
    unknown = InputError(f"{file.name} has elements of an unsupported type ({kind}); {USABLE}")
    if kind.lower() not in (*_BY_NAME, "mixed"):
        raise unknown
    numbers, is_mixed = Numbers(topology, file), kind.lower() == "mixed"
    if is_mixed:
        runs = _scan(numbers, unknown)
    else:
        element = _BY_NAME[kind.lower()]
        if int(topology.get("NodesPerElement", element.nodes)) not in (0, element.nodes):
            raise unknown
        runs = [(element, 0, numbers.count(element.nodes))]
    total = sum(count for _, _, count in runs)
    first_node = int(topology.get("BaseOffset", 0))
    own, share = [], np.array(team.share(total))
    for element, offset, count in runs:
        header = _header(element) if is_mixed else 0
        start, stop = offset + np.clip(share, 0, count) * (header + element.nodes)
        rows = numbers.read(start, stop).astype(np.int64, copy=False)
        nodes = rows.reshape(-1, header + element.nodes)[:, header:]
        own.append((element, nodes - first_node if first_node else nodes))
        share -= count
    return own, total


def _header(element: Element) -> int:
    """In a mixed topology each element gives its type; a point or a polyline also its length."""
    return 2 if element.nodes <= 2 else 1


def _scan(numbers: Numbers, unknown: InputError) -> list[_Run]:
    """A mixed topology has no index, so each rank goes through all of it, a window at a time."""
    runs: list[_Run] = []
    position, window = 0, np.empty(0, dtype=np.int64)
    while position < numbers.size:
        if len(window) < min(32, numbers.size - position):  # perhaps less than an element
            window = numbers.read(position, min(position + _WINDOW, numbers.size)).astype(np.int64)
        if window[0] not in XDMF:
            raise unknown
        element = XDMF[int(window[0])][1]
        if _header(element) == 2 and window[1] != element.nodes:
            raise unknown
        run = leading_run(window, _header(element) + element.nodes, slice(0, _header(element)))
        _, start, count = runs.pop() if runs and runs[-1][0] == element else (None, position, 0)
        runs.append((element, start, count + len(run)))
        position, window = position + run.size, window[run.size :]
    return runs


def _tags(grid: Grid, attribute: str | None, team: Team) -> tuple[str | None, Indices | None, int]:
    """The chosen array's name, this rank's share of it, and its whole length."""
    found = {}
    for node in grid.node.findall("Attribute"):
        if node.get("Center", "").lower() == "cell" and is_plain(node):
            with team.together():
                numbers, tags = Numbers(node, grid.file), None
                if numbers.width == 1:
                    tags = as_tags(numbers.read(*team.share(numbers.size)))
            if not team.anywhere(tags is None):
                found[node.get("Name") or "unnamed"] = tags, numbers.size
    chosen = choose_tags(found, attribute, grid.file.name)
    return (None, None, 0) if chosen is None else (chosen, *found[chosen])
