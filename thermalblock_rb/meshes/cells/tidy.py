"""From the blocks that a reader found to a checked mesh."""

import warnings
from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from thermalblock_rb.arrays import Array, Indices, cofactors_of
from thermalblock_rb.errors import InputError
from thermalblock_rb.indexing import distinct
from thermalblock_rb.meshes.cells.middles import have_misplaced_nodes
from thermalblock_rb.meshes.cells.mixed import has_collapsed_cells, to_one_kind
from thermalblock_rb.meshes.data import (
    Block,
    GroupKey,
    MeshData,
    extent,
    from_first_rank,
    point_text,
)
from thermalblock_rb.meshes.rows import label_sets
from thermalblock_rb.meshes.shapes import Element, Shape
from thermalblock_rb.parallel.collective import anywhere, own_share
from thermalblock_rb.parallel.communicator import SERIAL, Communicator
from thermalblock_rb.parallel.routing import Slabs, gather_rows, route_by_nodes

_CHUNK = 2**12  # cells whose volumes are checked at a time
_MAX_COORDINATE = 1e50  # a larger one counts as not finite
_PLANE_TOLERANCE = 1e-9  # how far z may vary in a 2D mesh, as a share of its size
# A corner's volume has no sign if it is below this share of the product of its edges' lengths.
_VOLUME_NOISE = 1e-12


def tidy(
    points: Array,
    blocks: Sequence[Block],
    names: Mapping[GroupKey, str],
    comm: Communicator = SERIAL,
) -> MeshData:
    """Check what a reader found, and make it a mesh of one kind of cell. Collective.

    Args:
        points: This rank's slab of the nodes, of which some may be unused.
        blocks: This rank's slab of each block of elements, of any dimension.
        names: The names of numbered groups.
        comm: The ranks that share the mesh.

    Returns:
        The mesh. Its cells keep the order of the blocks, on any number of ranks.

    Raises:
        ValueError: The arrays do not fit together, as those of a damaged file.
        InputError: The cells cannot be used.
    """
    filled = np.any(comm.allgather([len(block.nodes) for block in blocks]), axis=0)
    blocks = [block for block, is_filled in zip(blocks, filled, strict=True) if is_filled]
    nodes = Slabs(comm, len(points))
    check_listed(blocks, nodes)
    element, *others = _cell_elements(blocks)
    cell_blocks = [block for block in blocks if block.element == element]
    collapsed = anywhere(comm, [has_collapsed_cells(block) for block in cell_blocks])
    if others or collapsed or not element.is_native:
        all_points = gather_rows(comm, points)
        whole = [block._replace(nodes=gather_rows(comm, block.nodes)) for block in blocks]
        return from_first_rank(comm, lambda: _tidy_mixed(all_points, whole, names))

    shape = element.shape
    cells, cell_of_row = _each_once([block.nodes for block in cell_blocks], element, comm)
    renumber = nodes.renumber(cells)
    _warn_of_loose_elements(blocks, shape, renumber, nodes)
    members = _group_members(blocks, shape, cell_of_row, renumber, nodes)
    used_names = {key: name for key, name in names.items() if key in members and name}
    used_points = _flatten(points[renumber >= 0], shape, comm)
    data = MeshData(shape, used_points, nodes.fetch(renumber, cells), members, used_names)
    local_points, local_cells = data.around_cells(comm)
    _check_volumes(shape, local_points, local_cells, comm)
    _warn_of_misplaced_nodes(shape, local_points, local_cells, comm)
    return data


def check_listed(blocks: Sequence[Block], nodes: Slabs) -> None:
    """Raise ValueError if an element has a node that is not among `nodes`. Collective."""
    faults = [((block.nodes < 0) | (block.nodes >= nodes.total)).any() for block in blocks]
    if anywhere(nodes.comm, faults):
        raise ValueError("an element has a node that is not listed")


def _group_members(
    blocks: Sequence[Block], shape: Shape, cell_of_row: Indices, renumber: Indices, nodes: Slabs
) -> dict[GroupKey, Indices]:
    """The members of each group, as `MeshData` has them: by dimension, and numbers before names."""
    parts: dict[GroupKey, list[Indices]] = defaultdict(list)
    width = len(shape.facets[0])
    start = 0
    for block in blocks:
        block_shape = block.element.shape
        count = len(block.nodes)
        if block_shape.dim == shape.dim:
            members = cell_of_row[start : start + count]
            start += count
        elif block_shape.dim != shape.dim - 1 or not block.groups:
            members = np.empty(0, dtype=np.int64)
        elif block_shape.vertices == width:
            members = nodes.fetch(renumber, block.nodes[:, :width])
        else:  # these elements cannot be facets of such cells
            members = np.full((count, width), -1)
        for label in block.groups:
            parts[block_shape.dim, label].append(members)
    keys = sorted(parts, key=lambda key: (key[0], isinstance(key[1], str), key[1]))
    return {key: np.concatenate(parts[key]) for key in keys}


def _warn_of_loose_elements(
    blocks: Sequence[Block], shape: Shape, renumber: Indices, nodes: Slabs
) -> None:
    """Warn of elements in no group that reach beyond the cells. `survey` counts the others."""
    count = 0
    for element, rows, groups in blocks:
        if element.shape.dim == shape.dim - 1 and not groups:
            vertices = nodes.fetch(renumber, rows[:, : element.shape.vertices])
            count += int((vertices < 0).any(axis=1).sum())
    if count := sum(nodes.comm.allgather(count)):
        kind = "shell or surface" if shape.dim == 3 else "line"
        warnings.warn(
            f"the mesh has {kind} elements beside its {shape.plural} ({count:,} in all); they are "
            f"left out, so a part that should conduct heat needs {shape.dim}D cells",
            stacklevel=2,
        )


def _tidy_mixed(points: Array, blocks: list[Block], names: Mapping[GroupKey, str]) -> MeshData:
    """`tidy` for cells that must first be made one kind, which one process does alone."""
    shape = _cell_elements(blocks)[0].shape
    cell_blocks = [block for block in blocks if block.element.shape.dim == shape.dim]
    used = np.concatenate([block.nodes.ravel() for block in cell_blocks])
    _flatten(points[distinct(used)], shape, SERIAL)  # for its checks
    return tidy(*to_one_kind(points[:, : shape.dim].astype(float), blocks), names)


def _cell_elements(blocks: Sequence[Block]) -> list[Element]:
    """The kinds of element of the highest dimension, which are the mesh's cells."""
    dim = max((block.element.shape.dim for block in blocks), default=0)
    if dim < 2:
        raise InputError(
            "it has no 2D or 3D cells; mesh it in 2D or 3D, and note that Gmsh saves only what "
            "is in a physical group: add a Physical Surface or Physical Volume"
        )
    elements = sorted({block.element for block in blocks if block.element.shape.dim == dim})
    if len({element.nodes > element.shape.vertices for element in elements}) > 1:
        found = " and ".join(f"{e.shape.plural} of {e.nodes} nodes" for e in elements)
        raise InputError(f"it has {found}; mesh all of it with first order, or all with second")
    return elements


def _each_once(
    blocks: list[Indices], element: Element, comm: Communicator
) -> tuple[Indices, Indices]:
    """An even slab of the distinct cells, and the number of the cell in each row of `blocks`.

    Some formats list a cell once for each group that it is in.
    """
    # A row's position counts through the blocks, and within each block through the ranks.
    counts = np.array(comm.allgather([len(rows) for rows in blocks])).T  # [block, rank]
    starts = (np.cumsum(counts) - counts.ravel()).reshape(counts.shape)[:, comm.rank]
    positions = np.concatenate(
        [start + np.arange(len(rows)) for start, rows in zip(starts, blocks, strict=True)]
    )
    listed = np.concatenate(blocks)[:, element.order]

    # For each row, the first position at which its cell is listed.
    vertices = listed[:, : element.shape.vertices]
    route = route_by_nodes(comm, vertices)
    labels = label_sets(route.send(vertices))
    earliest = np.full(len(labels), counts.sum())
    np.minimum.at(earliest, labels, route.send(positions))
    first = route.back(earliest[labels])

    start, stop = own_share(comm, int(counts.sum()))
    slabs = Slabs(comm, stop - start)
    is_first = first == positions
    route = slabs.route(positions[is_first])
    cells = route.send(listed[is_first])[np.argsort(route.send(positions[is_first]))]
    return cells, slabs.fetch(slabs.renumber(first), first)


def _flatten(points: Array, shape: Shape, comm: Communicator) -> Array:
    """The points with one coordinate for each dimension of the cells. A 2D mesh must be plane."""
    if anywhere(comm, ~(np.abs(points) < _MAX_COORDINATE)) or points.shape[1] < shape.dim:
        raise ValueError("a node's coordinates are missing or not finite")
    low, high = extent(points, comm)
    if shape.dim < points.shape[1] and high[2] - low[2] > _PLANE_TOLERANCE * (high - low).max():
        raise InputError(
            f"its {shape.plural} do not lie in a plane z = constant; draw a 2D body in the x-y "
            "plane, and for a 3D body or a shell mesh the volume (in Gmsh, put it in a Physical "
            "Volume)"
        )
    return np.ascontiguousarray(points[:, : shape.dim], dtype=float)


def _warn_of_misplaced_nodes(
    shape: Shape, points: Array, cells: Indices, comm: Communicator
) -> None:
    bad = np.flatnonzero(have_misplaced_nodes(shape, points, cells))
    if count := sum(comm.allgather(len(bad))):
        warnings.warn(
            f"the mesh has cells with a node far from the middle of its edge ({count} in all), one "
            f"at {_first_centre(points, cells[bad], comm)}; they may be folded, or their nodes in "
            "another order than the format's; mesh it again, or with first order",
            stacklevel=2,
        )


def _first_centre(points: Array, cells: Indices, comm: Communicator) -> str:
    """The centre of the first of these cells on any rank, for a message."""
    return point_text(np.concatenate(comm.allgather(points[cells[:1]]))[0].mean(axis=0))


def _check_volumes(shape: Shape, points: Array, cells: Indices, comm: Communicator) -> None:
    """Refuse flat and folded cells. Either orientation will do, but a cell must have one."""
    coordinates = np.ascontiguousarray(points.T)
    positive, negative = np.zeros((2, len(cells)), dtype=bool)
    for start in range(0, len(cells), _CHUNK):
        some = slice(start, start + _CHUNK)
        x = coordinates.take(cells[some].T, axis=1).swapaxes(0, 1)  # [node, axis, cell]
        for corner, *neighbours in shape.corners:
            edges = x[neighbours] - x[corner]
            volume = cofactors_of(edges)[1]
            noise = _VOLUME_NOISE * np.sqrt((edges * edges).sum(axis=1)).prod(axis=0)
            positive[some] |= volume > noise
            negative[some] |= volume < -noise
    bad = np.flatnonzero(positive == negative)
    if count := sum(comm.allgather(len(bad))):
        where = _first_centre(points, cells[bad], comm)
        raise InputError(
            f"it has flat or folded cells ({count} in all), one at {where}; mesh it again"
        )
