"""A surface with fewer vertices, by clustering them on a grid."""

import numpy as np

from thermalblock_rb.arrays import Array, Indices

_BYTES = 2_400_000  # for the field, before base64
_MOST = 25_000  # vertices: about what a browser redraws within a frame
_TIE = 1e-3  # on a flat part, the vertex in the middle of its cluster stays
_GROWTH = 1.1  # of the grid's cells, from one try to the next
_NUMBER_BYTES = 2
_POSITION_BYTES = 3 * 4
_TRIANGLE_BYTES = 3 * 2


def vertex_limit(numbers: int) -> int:
    """For this many numbers at each vertex. A surface has about two triangles for a vertex."""
    each = numbers * _NUMBER_BYTES + _POSITION_BYTES + 2 * _TRIANGLE_BYTES
    return min(_BYTES // each, _MOST)


def thinned(x: Array, simplices: Indices, limit: int) -> tuple[Indices, Indices]:
    """The vertices that stay, in order, and the simplices between their places in that list."""
    if len(x) <= limit:
        return np.arange(len(x)), simplices
    x = x - x.min(axis=0)
    # An axis gets cells in keeping with the mesh's spacing along it, so a thin plate stays one.
    spacings = np.ptp(x[simplices], axis=1).mean(axis=0)
    x = x / np.where(spacings > 0, spacings, 1.0)
    labels = _clusters(x, limit)
    best = _representatives(x, simplices, labels)
    left = np.sort(best[labels][simplices], axis=1)
    left = np.unique(left[np.diff(left, axis=1).all(axis=1)], axis=0)
    kept, places = np.unique(left, return_inverse=True)
    return kept, places.reshape(left.shape)


def _clusters(x: Array, limit: int) -> Indices:
    """Each vertex's cluster, on the finest grid that gives at most `limit` of them."""
    size = 1.0
    while True:
        labels = _cell_labels(np.floor(x / size))
        if labels.max() < max(limit, 1):
            return labels
        size *= _GROWTH


def _representatives(x: Array, simplices: Indices, labels: Indices) -> Indices:
    """For each cluster, the vertex that keeps the shape best."""
    sums = np.transpose([np.bincount(labels, axis) for axis in x.T])
    centres = sums / np.bincount(labels)[:, None]
    off_centre = ((x - centres[labels]) ** 2).sum(axis=1)
    costs = _off_the_faces(x, simplices, labels) + _TIE * off_centre
    order = np.argsort(costs, kind="stable")
    _, firsts = np.unique(labels[order], return_index=True)
    return order[firsts]


def _off_the_faces(x: Array, simplices: Indices, labels: Indices) -> Array:
    """Each vertex's squared distances to the planes around its cluster; least on an edge."""
    if simplices.shape[1] == 2:
        return np.zeros(len(x))
    if x.shape[1] == 3:
        faces = simplices
        sides = x[simplices[:, 1:]] - x[simplices[:, :1]]
        normals = np.cross(sides[:, 0], sides[:, 1])
    else:
        edges = np.sort(simplices[:, [[0, 1], [1, 2], [0, 2]]].reshape(-1, 2), axis=1)
        edges, counts = np.unique(edges, axis=0, return_counts=True)
        faces = edges[counts == 1]
        normals = (x[faces[:, 1]] - x[faces[:, 0]])[:, ::-1] * [1, -1]
    planes = np.column_stack([normals, -(normals * x[faces[:, 0]]).sum(axis=1)])
    quadrics = np.zeros((labels.max() + 1, planes.shape[1], planes.shape[1]))
    for corner in faces.T:
        np.add.at(quadrics, labels[corner], planes[:, :, None] * planes[:, None])
    points = np.column_stack([x, np.ones(len(x))])
    return np.asarray(np.einsum("vi,vij,vj->v", points, quadrics[labels], points))


def _cell_labels(cells: Array) -> Indices:
    """Numbers from 0 for the distinct rows of whole coordinates."""
    labels = np.zeros(len(cells), dtype=int)
    for axis in cells.T.astype(int):
        labels = np.unique(labels * (axis.max() + 1) + axis, return_inverse=True)[1]
    return labels
