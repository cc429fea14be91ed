"""From the blocks that a reader found to a checked mesh."""

import warnings
from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from thermalblock_rb.arrays import Array, Indices, cofactors_of
from thermalblock_rb.errors import InputError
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
from thermalblock_rb.meshes.rows import distinct, label_sets
from thermalblock_rb.meshes.shapes import Element, Shape
from thermalblock_rb.meshes.team import ALONE, Slabs, Team, meeting

_CELLS = 2**12  # at a time


def tidy(
    points: Array, blocks: Sequence[Block], names: Mapping[GroupKey, str], team: Team = ALONE
) -> MeshData:
    """Collective: each rank gives a slab of the points and of every block.

    The cells keep the order of the blocks, on any number of ranks.
    """
    filled = np.any(team.each([len(block.nodes) for block in blocks]), axis=0)
    blocks = [block for block, is_filled in zip(blocks, filled, strict=True) if is_filled]
    nodes = Slabs(team, len(points))
    if team.anywhere([((b.nodes < 0) | (b.nodes >= nodes.total)).any() for b in blocks]):
        raise ValueError("an element has a node that is not listed")
    element, *others = _cell_elements(blocks)
    shape = element.shape
    collapsed = team.anywhere([has_collapsed_cells(b) for b in blocks if b.element == element])
    if others or collapsed or not element.is_native:
        whole = team.collect(points)
        listed = [block._replace(nodes=team.collect(block.nodes)) for block in blocks]
        return from_first_rank(team, lambda: _tidy_mixed(whole, listed, names))

    cells, cell_of = _each_once([b.nodes for b in blocks if b.element == element], element, team)
    renumber = nodes.renumber(cells)
    _warn_of_loose_elements(blocks, shape, renumber, nodes)
    parts: dict[GroupKey, list[Indices]] = defaultdict(list)
    start, width = 0, len(shape.facets[0])
    for block in blocks:
        kind, count = block.element.shape, len(block.nodes)
        if kind.dim == shape.dim:
            members, start = cell_of[start : start + count], start + count
        elif kind.dim != shape.dim - 1 or not block.groups:
            members = np.empty(0, dtype=np.int64)
        elif kind.vertices == width:
            members = nodes.fetch(renumber, block.nodes[:, :width])
        else:
            members = np.full((count, width), -1)
        for label in block.groups:
            parts[kind.dim, label].append(members)

    keys = sorted(parts, key=lambda key: (key[0], isinstance(key[1], str), key[1]))
    merged = {key: np.concatenate(parts[key]) for key in keys}
    known = {key: name for key, name in names.items() if key in merged and name}
    used = _flatten(points[renumber >= 0], shape, team)
    data = MeshData(shape, used, nodes.fetch(renumber, cells), merged, known)
    around = data.around_cells(team)
    _check_volumes(shape, *around, team)
    _warn_of_misplaced_nodes(shape, *around, team)
    return data


def _warn_of_loose_elements(
    blocks: Sequence[Block], shape: Shape, renumber: Indices, nodes: Slabs
) -> None:
    """Of elements in no group that reach beyond the cells. Those in groups are counted later."""
    count = 0
    for element, rows, groups in blocks:
        if element.shape.dim == shape.dim - 1 and not groups:
            vertices = nodes.fetch(renumber, rows[:, : element.shape.vertices])
            count += int((vertices < 0).any(axis=1).sum())
    if count := sum(nodes.team.each(count)):
        kind = "shell or surface" if shape.dim == 3 else "line"
        warnings.warn(
            f"the mesh has {kind} elements beside its {shape.plural} ({count:,} in all); they are "
            f"left out, so a part that should conduct heat needs {shape.dim}D cells",
            stacklevel=2,
        )


def _tidy_mixed(points: Array, blocks: list[Block], names: Mapping[GroupKey, str]) -> MeshData:
    shape = _cell_elements(blocks)[0].shape
    used = np.concatenate([b.nodes.ravel() for b in blocks if b.element.shape.dim == shape.dim])
    _flatten(points[distinct(used)], shape, ALONE)
    return tidy(*to_one_kind(points[:, : shape.dim].astype(float), blocks), names)


def _cell_elements(blocks: Sequence[Block]) -> list[Element]:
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


def _each_once(blocks: list[Indices], element: Element, team: Team) -> tuple[Indices, Indices]:
    """A slab of the cells, and the cell of each row. Some formats list one for each group."""
    counts = np.array(team.each([len(rows) for rows in blocks])).T
    starts = (np.cumsum(counts) - counts.ravel()).reshape(counts.shape)[:, team.rank]
    places = np.concatenate([s + np.arange(len(b)) for s, b in zip(starts, blocks, strict=True)])
    listed = np.concatenate(blocks)[:, element.order]

    vertices = listed[:, : element.shape.vertices]
    route = meeting(team, vertices)
    labels = label_sets(route.send(vertices))
    earliest = np.full(len(labels), counts.sum())
    np.minimum.at(earliest, labels, route.send(places))
    first = route.back(earliest[labels])

    start, stop = team.share(int(counts.sum()))
    rows, kept = Slabs(team, stop - start), first == places
    route = rows.route(places[kept])
    cells = route.send(listed[kept])[np.argsort(route.send(places[kept]))]
    return cells, rows.fetch(rows.renumber(first), first)


def _flatten(points: Array, shape: Shape, team: Team) -> Array:
    if team.anywhere(~(np.abs(points) < 1e50)) or points.shape[1] < shape.dim:
        raise ValueError("a node's coordinates are missing or not finite")
    low, high = extent(points, team)
    if shape.dim < points.shape[1] and high[2] - low[2] > 1e-9 * (high - low).max():
        raise InputError(
            f"its {shape.plural} do not lie in a plane z = constant; draw a 2D body in the x-y "
            "plane, and for a 3D body or a shell mesh the volume (in Gmsh, put it in a Physical "
            "Volume)"
        )
    return np.ascontiguousarray(points[:, : shape.dim], dtype=float)


def _warn_of_misplaced_nodes(shape: Shape, points: Array, cells: Indices, team: Team) -> None:
    bad = np.flatnonzero(have_misplaced_nodes(shape, points, cells))
    if count := sum(team.each(len(bad))):
        warnings.warn(
            f"the mesh has cells with a node far from the middle of its edge ({count} in all), one "
            f"at {_first_centre(points, cells[bad], team)}; they may be folded, or their nodes in "
            "another order than the format's; mesh it again, or with first order",
            stacklevel=2,
        )


def _first_centre(points: Array, cells: Indices, team: Team) -> str:
    return point_text(np.concatenate(team.each(points[cells[:1]]))[0].mean(axis=0))


def _check_volumes(shape: Shape, points: Array, cells: Indices, team: Team) -> None:
    """Either orientation will do, but a cell must have one."""
    coordinates = np.ascontiguousarray(points.T)
    positive, negative = np.zeros((2, len(cells)), dtype=bool)
    for start in range(0, len(cells), _CELLS):
        some = slice(start, start + _CELLS)
        x = coordinates.take(cells[some].T, axis=1).swapaxes(0, 1)  # [node, axis, cell]
        for corner, *neighbours in shape.corners:
            edges = x[neighbours] - x[corner]
            volume = cofactors_of(edges)[1]
            noise = 1e-12 * np.sqrt((edges * edges).sum(axis=1)).prod(axis=0)
            positive[some] |= volume > noise
            negative[some] |= volume < -noise
    bad = np.flatnonzero(positive == negative)
    if count := sum(team.each(len(bad))):
        where = _first_centre(points, cells[bad], team)
        raise InputError(
            f"it has flat or folded cells ({count} in all), one at {where}; mesh it again"
        )
