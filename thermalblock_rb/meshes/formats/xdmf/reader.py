"""XDMF with tags, as DOLFINx and meshio write it. Each rank reads a slab of every array.

meshio's reader is not used: it takes only files of one grid, and reads them whole.
"""

from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element as Node

import numpy as np

from thermalblock_rb.arrays import Array, Indices
from thermalblock_rb.errors import InputError
from thermalblock_rb.meshes.cells.tidy import check_listed, tidy
from thermalblock_rb.meshes.data import (
    SAME_PLACE,
    Block,
    Label,
    MeshData,
    extent,
    from_first_rank,
    split_by_group,
)
from thermalblock_rb.meshes.formats.attributes import as_tags, choose_tags
from thermalblock_rb.meshes.formats.common.format import MeshFormat
from thermalblock_rb.meshes.formats.common.numberings import USABLE, XDMF
from thermalblock_rb.meshes.formats.common.partitions import join_pieces
from thermalblock_rb.meshes.formats.xdmf.document import (
    Grid,
    Numbers,
    is_plain,
    read_grids,
)
from thermalblock_rb.meshes.rows import leading_run
from thermalblock_rb.meshes.shapes import Element
from thermalblock_rb.parallel.collective import anywhere, own_share, together
from thermalblock_rb.parallel.communicator import SERIAL, Communicator
from thermalblock_rb.parallel.routing import Slabs, gather_rows

_BY_NAME = {name: element for names, element in XDMF.values() for name in names}
_WINDOW = 2**20  # numbers of a mixed topology that are read at a time
_LONGEST_RECORD = 32  # no element of a mixed topology has more numbers


class _Run(NamedTuple):
    """Consecutive elements of one kind."""

    element: Element
    offset: int  # where their numbers start
    length: int


class _TagArray(NamedTuple):
    """An array with the group of each element."""

    name: str
    tags: Indices  # this rank's share
    size: int  # of the whole


class _Tagged(NamedTuple):
    """The elements of a grid, and the name of the array that gave their groups."""

    blocks: list[Block]
    attribute: str | None


def read_xdmf(
    path: Path,
    facets: Path | None = None,
    attribute: str | None = None,
    comm: Communicator = SERIAL,
) -> MeshData:
    """The mesh in an XDMF file, with the tags in it and in the file `facets`. Collective."""
    files = [path] if facets is None else [path, facets]
    if comm.size > 1 and not _can_be_shared(files, comm):
        return from_first_rank(comm, lambda: read_xdmf(path, facets, attribute))
    with together(comm, as_is=Exception):
        grids = _grids_of(files)
    if grids[0].node.find("Geometry") is None:
        raise InputError("it has no <Geometry>; name the file with the mesh, not that of its tags")
    tagged = [_elements(grid, attribute, comm) for grid in grids]
    blocks = _without_clashes(grids, tagged, attribute)
    if _is_in_pieces(grids):
        return tidy(*join_pieces(_pieces(grids, blocks)), {})
    return tidy(*_on_the_first_nodes(grids, blocks, comm), {}, comm)


def _grids_of(files: list[Path]) -> list[Grid]:
    return [grid for file in files for grid in read_grids(file)]


def _is_in_pieces(grids: list[Grid]) -> bool:
    return len(grids) > 1 and any(grid.is_piece for grid in grids)


def _can_be_shared(files: list[Path], comm: Communicator) -> bool:
    """Whether each rank can read its own slabs.

    Arrays in the XML can only be read whole, and the files may be on one node's own disk.
    """
    with together(comm, as_is=Exception):
        grids = _grids_of(files) if comm.rank == 0 else []
    is_inline = any(map(_has_inline_arrays, grids))
    is_hidden = not all(file.is_file() for file in files)
    return not anywhere(comm, is_inline or is_hidden or _is_in_pieces(grids))


def _has_inline_arrays(grid: Grid) -> bool:
    items = [grid.node.find("Topology/DataItem"), grid.node.find("Geometry/DataItem")]
    return any(item is not None and item.get("Format", "").upper() != "HDF" for item in items)


def _pieces(grids: list[Grid], blocks: list[list[Block]]) -> list[tuple[Array, list[Block]]]:
    """The points and blocks of each piece. A grid with no geometry belongs to the one before."""
    pieces: list[tuple[Array, list[Block]]] = []
    for grid, own in zip(grids, blocks, strict=True):
        geometry = grid.node.find("Geometry")
        if geometry is not None:
            pieces.append((_points(geometry, grid.file, SERIAL), []))
        pieces[-1][1].extend(own)
    return pieces


def _on_the_first_nodes(
    grids: list[Grid], blocks: list[list[Block]], comm: Communicator
) -> tuple[Array, list[Block]]:
    """The first grid's points, and the blocks of all grids in terms of those.

    A grid of tags refers to the geometry before it, or has its own copy of some nodes.
    """
    points = None
    renumber = None
    all_blocks = []
    for grid, grid_blocks in zip(grids, blocks, strict=True):
        geometry = grid.node.find("Geometry")
        if geometry is not None:
            with together(comm, as_is=Exception):
                grid_points = _points(geometry, grid.file, comm)
            if points is None:
                points = grid_points
            differs = anywhere(comm, not np.array_equal(grid_points, points))
            renumber = _match(grid_points, points, comm) if differs else None
        if renumber is None:
            all_blocks += grid_blocks
        else:
            all_blocks += [_moved(block, renumber, grid.file, comm) for block in grid_blocks]
    assert points is not None
    return points, all_blocks


def _without_clashes(
    grids: list[Grid], tagged: list[_Tagged], attribute: str | None
) -> list[list[Block]]:
    """The blocks of each grid, where of arrays that clash only the chosen one keeps its groups.

    Two arrays clash if they use the same number for elements of one dimension.
    """
    users: dict[tuple[int, Label], dict[str, None]] = {}  # the dicts are ordered sets
    for blocks, name in tagged:
        for block in blocks:
            for label in block.groups:
                users.setdefault((block.element.shape.dim, label), {})[name or ""] = None
    rivals: dict[str, None] = {}
    for names in users.values():
        if len(names) > 1:
            rivals |= names
    chosen = choose_tags(rivals, attribute, grids[0].file.name)
    kept = []
    for blocks, name in tagged:
        if name in rivals and name != chosen:
            blocks = [block._replace(groups=()) for block in blocks]
        kept.append(blocks)
    return kept


def _points(geometry: Node, file: Path, comm: Communicator) -> Array:
    """This rank's share of a <Geometry>, with three coordinates."""
    layout = geometry.get("GeometryType") or geometry.get("Type") or "XYZ"
    if layout not in ("XY", "XYZ"):
        raise InputError(f"{file.name} has a geometry of type {layout}; write it as XY or XYZ")
    numbers = Numbers(geometry, file)
    width = len(layout)
    start, stop = own_share(comm, numbers.count(width))
    points = np.zeros((stop - start, 3))
    points[:, :width] = numbers.read(start * width, stop * width).reshape(-1, width)
    return points


def _match(own: Array, points: Array, comm: Communicator) -> Indices:
    """For each of a second file's nodes, the mesh's node at that place, or -1."""
    if anywhere(comm, [not np.isfinite(x).all() for x in (own, points)]):
        raise ValueError("a node's coordinates are not finite")
    low, high = extent(points, comm)
    start = Slabs(comm, len(points)).start
    from scipy.spatial import KDTree  # slow to load

    tree = KDTree(points)
    reach = SAME_PLACE * (high - low).max()
    matches = np.full(len(own), -1)
    distances = np.full(len(own), np.inf)
    for step in range(comm.size):  # each slab visits each rank
        host = (comm.rank + step) % comm.size
        guest = (comm.rank - step) % comm.size
        distance, nearest = tree.query(gather_rows(comm, own, host), distance_upper_bound=reach)
        distance = gather_rows(comm, distance, guest)
        nearest = gather_rows(comm, nearest + start, guest)
        closer = distance < distances
        matches[closer] = nearest[closer]
        distances[closer] = distance[closer]
    return matches


def _moved(block: Block, renumber: Indices, file: Path, comm: Communicator) -> Block:
    """A block of a second file, with the nodes of the mesh in place of its own."""
    slabs = Slabs(comm, len(renumber))
    check_listed([block], slabs)
    nodes = slabs.fetch(renumber, block.nodes)
    if anywhere(comm, nodes < 0):
        raise InputError(f"{file.name} has elements of another mesh; write both from one mesh")
    return block._replace(nodes=nodes)


def _elements(grid: Grid, attribute: str | None, comm: Communicator) -> _Tagged:
    with together(comm, as_is=Exception):
        runs, count = _topology(grid.node.findall("Topology")[0], grid.file, comm)
    array = _tags(grid, attribute, comm)
    if array is None:
        return _Tagged([Block(element, nodes, ()) for element, nodes in runs], None)
    name, tags, size = array
    if size != count:
        raise ValueError("it has more or fewer tags than elements")
    blocks: list[Block] = []
    for element, nodes in runs:
        blocks += split_by_group(element, nodes, tags[: len(nodes)], comm)
        tags = tags[len(nodes) :]
    return _Tagged(blocks, name)


def _topology(
    topology: Node, file: Path, comm: Communicator
) -> tuple[list[tuple[Element, Indices]], int]:
    """What this rank's share has of each run of elements, and the number of all elements."""
    kind = topology.get("TopologyType") or topology.get("Type") or ""
    unknown = InputError(f"{file.name} has elements of an unsupported type ({kind}); {USABLE}")
    if kind.lower() not in (*_BY_NAME, "mixed"):
        raise unknown
    numbers = Numbers(topology, file)
    is_mixed = kind.lower() == "mixed"
    if is_mixed:
        runs = _scan(numbers, unknown)
    else:
        element = _BY_NAME[kind.lower()]
        if int(topology.get("NodesPerElement", element.nodes)) not in (0, element.nodes):
            raise unknown
        runs = [_Run(element, 0, numbers.count(element.nodes))]
    total = sum(run.length for run in runs)
    first_node = int(topology.get("BaseOffset", 0))
    own: list[tuple[Element, Indices]] = []
    share = np.array(own_share(comm, total))
    for element, offset, count in runs:
        header = _header(element) if is_mixed else 0
        start, stop = offset + np.clip(share, 0, count) * (header + element.nodes)
        rows = numbers.read(start, stop).astype(np.int64, copy=False)
        nodes = rows.reshape(-1, header + element.nodes)[:, header:]
        own.append((element, nodes - first_node if first_node else nodes))
        share -= count
    return own, total


def _header(element: Element) -> int:
    """How many numbers precede an element's nodes in a mixed topology.

    Each element gives its type, and a point or a polyline also its length.
    """
    return 2 if element.nodes <= 2 else 1


def _scan(numbers: Numbers, unknown: InputError) -> list[_Run]:
    """The runs of a mixed topology. It has no index, so each rank goes through all of it."""
    runs: list[_Run] = []
    position = 0
    window = np.empty(0, dtype=np.int64)
    while position < numbers.size:
        if len(window) < min(_LONGEST_RECORD, numbers.size - position):
            window = numbers.read(position, min(position + _WINDOW, numbers.size)).astype(np.int64)
        if window[0] not in XDMF:
            raise unknown
        _, element = XDMF[int(window[0])]
        header = _header(element)
        if header == 2 and window[1] != element.nodes:
            raise unknown
        records = leading_run(window, header + element.nodes, slice(0, header))
        if runs and runs[-1].element == element:  # the last window ended within the run
            runs[-1] = runs[-1]._replace(length=runs[-1].length + len(records))
        else:
            runs.append(_Run(element, position, len(records)))
        position += records.size
        window = window[records.size :]
    return runs


def _tags(grid: Grid, attribute: str | None, comm: Communicator) -> _TagArray | None:
    """The chosen one of a grid's arrays that have a whole number for each element."""
    found = {}
    for node in grid.node.findall("Attribute"):
        if node.get("Center", "").lower() != "cell" or not is_plain(node):
            continue
        tags = None
        with together(comm, as_is=Exception):
            numbers = Numbers(node, grid.file)
            if numbers.width == 1:
                tags = as_tags(numbers.read(*own_share(comm, numbers.size)))
        if not anywhere(comm, tags is None):
            assert tags is not None
            name = node.get("Name") or "unnamed"
            found[name] = _TagArray(name, tags, numbers.size)
    chosen = choose_tags(found, attribute, grid.file.name)
    return None if chosen is None else found[chosen]


FORMAT = MeshFormat(
    name="XDMF",
    suffixes=(".xdmf", ".xmf"),
    signature=rb"<Xdmf",
    read=lambda request, comm: read_xdmf(request.path, request.facets, request.attribute, comm),
    takes_attribute=True,
)
