"""The point of a mesh that is nearest to one just outside, as on a curved surface."""

from typing import Any

import basix
import numpy as np

from thermalblock_rb.arrays import UNIT, Array, Indices
from thermalblock_rb.fem.compat import cell_nodes
from thermalblock_rb.fem.real_types import Mesh
from thermalblock_rb.fem.spaces.meshes import beyond_cell, coordinate_element

# Of a cell's extent. A chord that spans 45 degrees of an arc misses it by this much of its length.
NEAR = 0.1
_STEPS = 8  # of Gauss-Newton; one is exact on a flat side


def cells_around(mesh: Mesh, point: Array, share: float) -> Indices:
    """The owned cells whose box, widened by a share of its largest side, holds the point."""
    x, count = mesh.geometry.x, mesh.topology.index_map(mesh.topology.dim).size_local
    nodes = np.ascontiguousarray(cell_nodes(mesh)[:count].T, dtype=np.intp)
    gaps, extents = np.zeros((2, count))
    for axis, value in enumerate(point):
        ends = np.ascontiguousarray(x[:, axis]).take(nodes)
        low, high = ends.min(axis=0), ends.max(axis=0)
        gaps = np.maximum(gaps, np.maximum(low - value, value - high) - 8 * UNIT * abs(value))
        extents = np.maximum(extents, high - low)
    return np.flatnonzero(gaps <= share * extents)


def nearest_point(mesh: Mesh, point: Array) -> Array | None:
    """None unless it is within `NEAR` of a cell's extent. Collective."""
    geometry, shapes, found = mesh.geometry, coordinate_element(mesh).basix_element, []
    corners = basix.geometry(mesh.basix_cell())
    entities = [corners[own] for level in basix.topology(mesh.basix_cell()) for own in level]
    for cell in cells_around(mesh, point, 2 * NEAR).tolist():
        x = geometry.x[cell_nodes(mesh)[cell], : len(point)] - point
        for entity in entities:
            offset = _offset(shapes, x, entity, mesh.basix_cell())
            if (distance := np.linalg.norm(offset)) <= NEAR * np.ptp(x, axis=0).max():
                found.append((float(distance), *offset.tolist()))
    best = min(
        (item for part in mesh.comm.allgather(sorted(found)[:1]) for item in part), default=None
    )
    return None if best is None else np.asarray(point + best[1:])


def _offset(shapes: Any, x: Array, entity: Array, kind: basix.CellType) -> Array:
    """Where a vertex, edge or face comes nearest to the origin; NaN if that is beyond its rim."""
    place, spans = entity.mean(axis=0), (entity[1:] - entity[0]).T
    for _ in range(_STEPS * (len(entity) > 1)):
        image, *slopes = shapes.tabulate(1, place[None])[:, 0, :, 0] @ x
        step = spans @ np.linalg.lstsq(np.transpose(slopes) @ spans, image, rcond=1e-10)[0]
        place = np.clip(place - step, -1, 2)
    if beyond_cell(kind, place) > 1e-12:
        return np.full(x.shape[1], np.nan)
    return np.asarray(shapes.tabulate(0, place[None])[0, 0, :, 0] @ x)
