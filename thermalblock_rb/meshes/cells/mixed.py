"""Cells that DOLFINx cannot take as they are: mixed kinds, prisms, pyramids, missing nodes.

A cell is split by joining its first vertex to the faces that do not touch it, and a face by its
own first vertex. "First" is by position, so neighbours agree on the face between them and the
result does not depend on a file's numbering. No vertex is added.

A collapsed cell, such as a brick that repeats nodes to stand for a prism, is split in the same way.
Its simplices that repeat a vertex have no volume, and are dropped.
"""

import warnings
from collections.abc import Iterator, Sequence

import numpy as np

from thermalblock_rb.arrays import Array, Indices
from thermalblock_rb.errors import InputError
from thermalblock_rb.indexing import distinct
from thermalblock_rb.meshes.data import Block, Label, point_text
from thermalblock_rb.meshes.rows import has_repeats, indices_by_label, label_sets
from thermalblock_rb.meshes.shapes import (
    FACETS,
    PRISM,
    QUADRILATERAL,
    TETRAHEDRON,
    TRIANGLE,
    Element,
    Shape,
)

_SAME_PLACE = 1e-8  # of the mesh's size: rounding in a file does not change the order
_SAME_ANGLE = 1e-6  # radians: corners that differ by less are equally wide
# A quadrilateral's two triangles, for each vertex at which its diagonal may start.
_HALVES = np.array([[(v, v ^ 1, v ^ 3), (v, v ^ 3, v ^ 2)] for v in range(4)])


def has_collapsed_cells(block: Block) -> bool:
    """Whether a cell repeats a vertex. A simplex that does is not collapsed, but flat."""
    shape = block.element.shape
    return not shape.is_simplex and bool(has_repeats(block.nodes[:, : shape.vertices]).any())


def to_one_kind(points: Array, blocks: Sequence[Block]) -> tuple[Array, list[Block]]:
    """The points and blocks of the same mesh, with one kind of cell that DOLFINx takes.

    `points` has a column for each dimension of the cells.
    """
    dim = points.shape[1]
    blocks = _merged(blocks)
    cells = [_in_own_order(block) for block in blocks if block.element.shape.dim == dim]
    lower = [block for block in blocks if block.element.shape.dim < dim]
    points, cells = _complete(points, cells)
    collapsed = any(map(has_collapsed_cells, cells))
    is_uniform = len({block.element for block in cells}) == 1
    if is_uniform and cells[0].element.is_native and not collapsed:
        return points, cells + lower

    _check_faces(points, cells)
    priority = _order_by_position(points, np.concatenate([block.nodes.ravel() for block in cells]))
    split = []
    for block in cells:
        split += [_split_cells(part, points, priority) for part in _by_collapse(block)]
    reason = "to have one kind of cell that DOLFINx takes"
    if collapsed:
        reason = "since some are collapsed (they repeat a node)"
    shapes = sorted({block.element.shape for block in cells})
    were_split = [shape for shape in shapes if not shape.is_simplex]
    warnings.warn(
        f"the mesh's {_listed(were_split)} were split into "
        f"{split[0].element.shape.plural}, {reason}; results are those of the split mesh",
        stacklevel=2,
    )
    return points, split + [_split_facets(block, priority) for block in lower]


def _split_facets(block: Block, priority: Indices) -> Block:
    """Elements of lower dimension, split as the faces of the cells are."""
    if block.element.shape == QUADRILATERAL:
        corners = block.nodes[:, block.element.order[:4]]
        halves = _pick(corners, _HALVES[priority[corners].argmin(axis=1)])
        block = Block(FACETS[3], halves, block.groups)
    is_void = has_repeats(block.nodes[:, : block.element.shape.vertices])
    return block._replace(nodes=block.nodes[~is_void])


def _first_listings(vertices: Indices) -> Indices:
    """For each vertex of each cell, the first of the cell's vertices that is the same node."""
    return np.asarray((vertices[:, :, None] == vertices[:, None, :]).argmax(axis=2))


def _by_collapse(block: Block) -> Iterator[Block]:
    """Blocks whose cells all repeat the same vertices."""
    if not has_collapsed_cells(block):
        yield block
        return
    count = block.element.shape.vertices
    patterns = _first_listings(block.nodes[:, :count]) @ count ** np.arange(count)
    for rows in indices_by_label(patterns).values():
        yield block._replace(nodes=block.nodes[rows])


def _merged(blocks: Sequence[Block]) -> list[Block]:
    """One block for each element and groups. A file that alternates kinds has very many."""
    parts: dict[tuple[Element, tuple[Label, ...]], list[Indices]] = {}
    for element, nodes, groups in blocks:
        parts.setdefault((element, groups), []).append(nodes)
    return [Block(element, np.concatenate(own), groups) for (element, groups), own in parts.items()]


def _listed(shapes: Sequence[Shape]) -> str:
    *most, last = (shape.plural for shape in shapes)
    return f"{', '.join(most)} and {last}" if most else last


def _block(shape: Shape, nodes: Indices, like: Block) -> Block:
    width = nodes.shape[1]
    return Block(Element(shape, width, tuple(range(width))), nodes, like.groups)


def _in_own_order(block: Block) -> Block:
    """The block with its nodes in the order of DOLFINx."""
    return _block(block.element.shape, block.nodes[:, block.element.order], block)


def _complete(points: Array, blocks: list[Block]) -> tuple[Array, list[Block]]:
    """Give second-order cells the middle nodes that they lack, where their own map puts them."""
    if blocks[0].element.nodes == blocks[0].element.shape.vertices:
        return points, blocks
    completed = []
    all_points = [points]
    node_count = len(points)
    faces = []  # the vertices of quadrilateral faces, and a view of their middle nodes
    for block in blocks:
        shape = block.element.shape
        given = block.element.nodes
        missing = shape.vertices + len(shape.middles) - given
        nodes = np.pad(block.nodes, ((0, 0), (0, missing)))
        for node, span in enumerate(shape.middles, shape.vertices):
            if node >= given:
                # The serendipity shape functions at the middle of a square or a cube.
                edges = shape.nodes_on(span, given)[len(span) :]
                middle = points[nodes[:, edges]].sum(axis=1) * (2 / len(span))
                all_points.append(middle - points[nodes[:, span]].sum(axis=1) / 4)
                nodes[:, node] = node_count + np.arange(len(nodes))
                node_count += len(nodes)
            if len(span) == 4:
                faces.append((nodes[:, span], nodes[:, node]))
        completed.append(_block(shape, nodes, block))
    if faces:
        _share_face_nodes(faces, node_count)
    return np.concatenate(all_points), completed


def _share_face_nodes(faces: list[tuple[Indices, Indices]], node_count: int) -> None:
    """Give neighbours one node in the middle of their face: the lowest, so the file's if any."""
    labels = label_sets(np.concatenate([vertices for vertices, _ in faces]))
    shared = np.full(len(labels), node_count)
    np.minimum.at(shared, labels, np.concatenate([middles for _, middles in faces]))
    start = 0
    for _, middles in faces:
        middles[:] = shared[labels[start : start + len(middles)]]
        start += len(middles)


def _check_faces(points: Array, blocks: Sequence[Block]) -> None:
    """Refuse a quadrilateral against two triangles: no heat would flow through that slit."""
    faces = [block.nodes[:, face] for block in blocks for face in block.element.shape.facets]
    triangles = [rows for rows in faces if rows.shape[1] == 3]
    squares = [rows for rows in faces if rows.shape[1] == 4]
    if not squares:
        return
    corners = np.concatenate(squares)
    is_collapsed = has_repeats(corners)
    if is_collapsed.any():
        triangles.append(corners[is_collapsed][:, _HALVES[:2]].reshape(-1, 3))
    if triangles:
        halves = corners[~is_collapsed][:, _HALVES[:2]].reshape(-1, 3)
        labels = label_sets(np.concatenate([halves, *triangles]))
        found = halves[np.isin(labels[: len(halves)], labels[len(halves) :])]
        if len(found):
            raise InputError(
                f"a quadrilateral face meets triangles at {point_text(points[found[0]].mean(0))}; "
                "join such cells with pyramids, or mesh it with tetrahedra alone"
            )


def _order_by_position(points: Array, nodes: Indices) -> Indices:
    """For each of `nodes`, its place when they are sorted by position. The lowest is "first"."""
    used = distinct(nodes)
    x = points[used] - points[used].min(axis=0)
    order = np.lexsort(np.rint(x / (_SAME_PLACE * x.max() or 1.0)).T)
    priority = np.zeros(len(points), dtype=np.int64)
    priority[used[order]] = np.arange(len(used))
    return priority


def _pick(nodes: Indices, columns: Indices) -> Indices:
    """For each row of `nodes`, the several rows that its `columns` name."""
    return nodes[np.arange(len(nodes))[:, None, None], columns].reshape(-1, columns.shape[2])


def _split_cells(block: Block, points: Array, priority: Indices) -> Block:
    """The simplices of a block whose cells all repeat the same vertices, or none."""
    shape = block.element.shape
    nodes = block.nodes
    if shape.is_simplex:
        return block
    vertices = nodes[:, : shape.vertices]
    if shape.dim == 2:
        simplex = TRIANGLE
        columns = _HALVES[_widest_corner(points[vertices], priority[vertices])]
    else:
        simplex = TETRAHEDRON
        columns = _cones(shape, priority[vertices])
    simplices = _pick(nodes, columns)
    is_void = has_repeats(simplices)
    corners = points[simplices]
    volumes = np.where(is_void, 0.0, np.linalg.det(corners[:, 1:] - corners[:, :1]))
    volumes = volumes.reshape(len(nodes), -1)
    folded = (volumes.min(axis=1) < 0) & (volumes.max(axis=1) > 0)
    folded |= is_void.reshape(len(nodes), -1).all(axis=1)
    if folded.any():
        raise InputError(
            f"it has {shape.plural} that are folded or too distorted to be split ({folded.sum()} "
            f"in all), one at {point_text(points[vertices[folded][0]].mean(axis=0))}; mesh it "
            f"again, with {simplex.plural} alone if need be"
        )
    if block.element.nodes > shape.vertices:
        between = _nodes_between(shape, vertices)
        first, second = np.transpose(simplex.middles)
        columns = np.dstack([columns, between[columns[..., first], columns[..., second]]])
    return _block(simplex, _pick(nodes, columns)[~is_void], block)


def _nodes_between(shape: Shape, vertices: Indices) -> Indices:
    """For each two vertices of these second-order cells, the column of the node between them.

    Each new edge is a diagonal, and so has the middle of a face or of the cell on it.
    """
    between = np.zeros((shape.vertices, shape.vertices), dtype=np.int64)
    same = _first_listings(vertices[:1])[0]
    for node, span in reversed(list(enumerate(shape.middles, shape.vertices))):
        around = np.isin(same, same[list(span)])
        between[np.ix_(around, around)] = node
    return between


def _widest_corner(x: Array, priority: Indices) -> Indices:
    """Each quadrilateral's widest corner, from which a diagonal gives the better triangles.

    In a plane either diagonal conforms, so the choice is free.
    """
    a, b = (x[:, np.arange(4) ^ step] - x for step in (1, 2))
    turns = (a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]) * [1, -1, -1, 1]
    turns *= np.sign(turns.sum(axis=1, keepdims=True))
    angles = np.arctan2(turns, (a * b).sum(axis=2)) % (2 * np.pi)
    is_widest = angles >= angles.max(axis=1, keepdims=True) - _SAME_ANGLE
    return np.asarray(np.where(is_widest, priority, priority.max() + 1).argmin(axis=1))


def _cones(shape: Shape, priority: Indices) -> Indices:
    """For each cell, the vertices of its tetrahedra, all turned the same way."""
    # Any convex example of the shape tells which way a tetrahedron turns.
    model = np.array([(v & 1, v >> 1 & 1, v >> 2) for v in range(8)])
    if shape == PRISM:
        model = model[[0, 1, 2, 4, 5, 6]]
    found = {}
    for apex, rows in indices_by_label(priority.argmin(axis=1)).items():
        triangles = []
        far_faces = [np.array(face) for face in shape.facets if apex not in face]
        for face in far_faces:
            if len(face) == 3:
                triangles.append(np.broadcast_to(face, (len(rows), 1, 3)))
            else:
                triangles.append(face[_HALVES[priority[rows][:, face].argmin(axis=1)]])
        found[apex] = rows, np.insert(np.concatenate(triangles, axis=1), 0, apex, axis=2)
    order = np.argsort(np.concatenate([rows for rows, _ in found.values()]))
    cones = np.concatenate([own for _, own in found.values()])[order]
    turned = np.linalg.det(model[cones[..., 1:]] - model[cones[..., :1]]) < 0
    cones[turned] = cones[turned][:, [0, 1, 3, 2]]
    return np.asarray(cones)
