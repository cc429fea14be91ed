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
from thermalblock_rb.meshes.data import Block, Label, point_text
from thermalblock_rb.meshes.rows import (
    distinct,
    has_repeats,
    indices_by_label,
    label_sets,
)
from thermalblock_rb.meshes.shapes import (
    FACETS,
    QUADRILATERAL,
    TETRAHEDRON,
    TRIANGLE,
    Element,
    Shape,
)

_SAME_PLACE = 1e-8  # of the mesh's size: rounding in a file does not change the order
# A quadrilateral's two triangles, for each vertex at which its diagonal may start.
_HALVES = np.array([[(v, v ^ 1, v ^ 3), (v, v ^ 3, v ^ 2)] for v in range(4)])


def has_collapsed_cells(block: Block) -> bool:
    """A simplex that repeats a vertex is not collapsed, but flat."""
    shape = block.element.shape
    return not shape.is_simplex and bool(has_repeats(block.nodes[:, : shape.vertices]).any())


def to_one_kind(points: Array, blocks: Sequence[Block]) -> tuple[Array, list[Block]]:
    """`points` has a column for each dimension of the cells."""
    dim, blocks = points.shape[1], _merged(blocks)
    cells = [_in_own_order(block) for block in blocks if block.element.shape.dim == dim]
    lower = [block for block in blocks if block.element.shape.dim < dim]
    points, cells = _complete(points, cells)
    collapsed = any(map(has_collapsed_cells, cells))
    is_uniform = len({block.element for block in cells}) == 1
    if is_uniform and cells[0].element.is_native and not collapsed:
        return points, cells + lower

    _check_faces(points, cells)
    ranks = _ranks_by_position(points, np.concatenate([block.nodes.ravel() for block in cells]))
    split = [_split_cells(part, points, ranks) for block in cells for part in _by_collapse(block)]
    reason = "to have one kind of cell that DOLFINx takes"
    if collapsed:
        reason = "since some are collapsed (they repeat a node)"
    shapes = sorted({block.element.shape for block in cells})
    warnings.warn(
        f"the mesh's {_listed([s for s in shapes if not s.is_simplex])} were split into "
        f"{split[0].element.shape.plural}, {reason}; results are those of the split mesh",
        stacklevel=2,
    )
    for block in lower:
        if block.element.shape == QUADRILATERAL:
            corners = block.nodes[:, block.element.order[:4]]
            halves = _pick(corners, _HALVES[ranks[corners].argmin(axis=1)])
            block = Block(FACETS[3], halves, block.groups)
        is_void = has_repeats(block.nodes[:, : block.element.shape.vertices])
        split.append(block._replace(nodes=block.nodes[~is_void]))
    return points, split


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
    """A file that alternates between kinds of cell has a block for nearly each."""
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
    return _block(block.element.shape, block.nodes[:, block.element.order], block)


def _complete(points: Array, blocks: list[Block]) -> tuple[Array, list[Block]]:
    """Give second-order cells the middle nodes that they lack, where their own map puts them."""
    if blocks[0].element.nodes == blocks[0].element.shape.vertices:
        return points, blocks
    filled, count, added = [], len(points), [points]
    faces = []  # the vertices of quadrilateral faces, and a view of their middle nodes
    for block in blocks:
        shape, given = block.element.shape, block.element.nodes
        nodes = np.pad(block.nodes, ((0, 0), (0, shape.vertices + len(shape.middles) - given)))
        for node, span in enumerate(shape.middles, shape.vertices):
            if node >= given:
                # The serendipity shape functions at the middle of a square or a cube.
                edges = shape.nodes_on(span, given)[len(span) :]
                middle = points[nodes[:, edges]].sum(axis=1) * (2 / len(span))
                added.append(middle - points[nodes[:, span]].sum(axis=1) / 4)
                nodes[:, node], count = count + np.arange(len(nodes)), count + len(nodes)
            if len(span) == 4:
                faces.append((nodes[:, span], nodes[:, node]))
        filled.append(_block(shape, nodes, block))
    if faces:  # neighbours share one node, which is the file's if it has one
        labels = label_sets(np.concatenate([vertices for vertices, _ in faces]))
        shared, start = np.full(len(labels), count), 0
        np.minimum.at(shared, labels, np.concatenate([middles for _, middles in faces]))
        for _, middles in faces:
            middles[:], start = shared[labels[start : start + len(middles)]], start + len(middles)
    return np.concatenate(added), filled


def _check_faces(points: Array, blocks: Sequence[Block]) -> None:
    """A quadrilateral against two triangles is a slit, through which no heat would flow."""
    faces = [block.nodes[:, face] for block in blocks for face in block.element.shape.facets]
    triangles, squares = ([rows for rows in faces if rows.shape[1] == n] for n in (3, 4))
    if not squares:
        return
    corners = np.concatenate(squares)
    is_collapsed = has_repeats(corners)
    if is_collapsed.any():
        triangles.append(corners[is_collapsed][:, _HALVES[:2]].reshape(-1, 3))
    if triangles:
        halves = corners[~is_collapsed][:, _HALVES[:2]].reshape(-1, 3)
        labels = label_sets(np.concatenate([halves, *triangles]))
        if len(found := halves[np.isin(labels[: len(halves)], labels[len(halves) :])]):
            raise InputError(
                f"a quadrilateral face meets triangles at {point_text(points[found[0]].mean(0))}; "
                "join such cells with pyramids, or mesh it with tetrahedra alone"
            )


def _ranks_by_position(points: Array, nodes: Indices) -> Indices:
    used = distinct(nodes)
    x = points[used] - points[used].min(axis=0)
    order = np.lexsort(np.rint(x / (_SAME_PLACE * x.max() or 1.0)).T)
    ranks = np.zeros(len(points), dtype=np.int64)
    ranks[used[order]] = np.arange(len(used))
    return ranks


def _pick(nodes: Indices, columns: Indices) -> Indices:
    """For each row of `nodes`, the several rows that its `columns` name."""
    return nodes[np.arange(len(nodes))[:, None, None], columns].reshape(-1, columns.shape[2])


def _split_cells(block: Block, points: Array, ranks: Indices) -> Block:
    shape, nodes = block.element.shape, block.nodes
    if shape.is_simplex:
        return block
    vertices = nodes[:, : shape.vertices]
    if shape.dim == 2:
        simplex, columns = TRIANGLE, _HALVES[_widest_corner(points[vertices], ranks[vertices])]
    else:
        simplex, columns = TETRAHEDRON, _cones(shape, ranks[vertices])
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
        # Each new edge is a diagonal, and so has the middle of a face or of the cell on it.
        between = np.zeros((shape.vertices,) * 2, dtype=np.int64)
        same = _first_listings(vertices[:1])[0]
        for node, span in reversed(list(enumerate(shape.middles, shape.vertices))):
            around = np.isin(same, same[list(span)])
            between[np.ix_(around, around)] = node
        first, second = np.transpose(simplex.middles)
        columns = np.dstack([columns, between[columns[..., first], columns[..., second]]])
    return _block(simplex, _pick(nodes, columns)[~is_void], block)


def _widest_corner(x: Array, ranks: Indices) -> Indices:
    """In a plane either diagonal conforms; this one gives the better triangles."""
    a, b = (x[:, np.arange(4) ^ step] - x for step in (1, 2))
    turns = (a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]) * [1, -1, -1, 1]
    turns *= np.sign(turns.sum(axis=1, keepdims=True))
    angles = np.arctan2(turns, (a * b).sum(axis=2)) % (2 * np.pi)
    is_widest = angles >= angles.max(axis=1, keepdims=True) - 1e-6
    return np.asarray(np.where(is_widest, ranks, ranks.max() + 1).argmin(axis=1))


def _cones(shape: Shape, ranks: Indices) -> Indices:
    """For each cell, the vertices of its tetrahedra, all turned the same way."""
    # Any convex example of the shape tells which way a tetrahedron turns.
    model = np.array([(v & 1, v >> 1 & 1, v >> 2) for v in range(8)])
    model = model[[0, 1, 2, 4, 5, 6]] if shape.vertices == 6 else model
    found = {}
    for apex, rows in indices_by_label(ranks.argmin(axis=1)).items():
        triangles = []
        for face in (np.array(face) for face in shape.facets if apex not in face):
            if len(face) == 3:
                triangles.append(np.broadcast_to(face, (len(rows), 1, 3)))
            else:
                triangles.append(face[_HALVES[ranks[rows][:, face].argmin(axis=1)]])
        found[apex] = rows, np.insert(np.concatenate(triangles, axis=1), 0, apex, axis=2)
    order = np.argsort(np.concatenate([rows for rows, _ in found.values()]))
    cones = np.concatenate([own for _, own in found.values()])[order]
    turned = np.linalg.det(model[cones[..., 1:]] - model[cones[..., :1]]) < 0
    cones[turned] = cones[turned][:, [0, 1, 3, 2]]
    return np.asarray(cones)
