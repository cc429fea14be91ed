"""A surface with fewer vertices, by clustering them on a grid."""

import numpy as np

from thermalblock_rb.arrays import Array, Indices

_BYTES = 2_400_000  # for the field, before base64
_MOST = 25_000  # vertices: about what a browser redraws within a frame


def vertex_limit(numbers: int) -> int:
    """Each vertex takes two bytes for each of its numbers, its position, and two triangles."""
    return min(_BYTES // (2 * numbers + 12 + 12), _MOST)


def thinned(x: Array, simplices: Indices, limit: int) -> tuple[Indices, Indices]:
    """The vertices that stay, in order, and the simplices between their places in that list."""
    if len(x) <= limit:
        return np.arange(len(x)), simplices
    x = x - x.min(axis=0)
    # An axis gets cells in keeping with the mesh's spacing along it, so a thin plate stays one.
    spacings = np.ptp(x[simplices], axis=1).mean(axis=0)
    x = x / np.where(spacings > 0, spacings, 1.0)
    size = 1.0
    while (labels := _clusters(np.floor(x / size))).max() >= max(limit, 1):
        size *= 1.1
    centres = (
        np.transpose([np.bincount(labels, axis) for axis in x.T]) / np.bincount(labels)[:, None]
    )
    order = np.argsort(np.linalg.norm(x - centres[labels], axis=1), kind="stable")
    nearest = order[np.unique(labels[order], return_index=True)[1]]
    left = np.sort(nearest[labels][simplices], axis=1)
    left = np.unique(left[np.diff(left, axis=1).all(axis=1)], axis=0)
    kept, places = np.unique(left, return_inverse=True)
    return kept, places.reshape(left.shape)


def _clusters(cells: Array) -> Indices:
    labels = np.zeros(len(cells), dtype=int)
    for axis in cells.T.astype(int):
        labels = np.unique(labels * (axis.max() + 1) + axis, return_inverse=True)[1]
    return labels
