"""The point of a mesh that is nearest to one just outside, as on a curved surface."""

import basix
import numpy as np
from basix.finite_element import FiniteElement

from thermalblock_rb.arrays import UNIT, Array, Indices
from thermalblock_rb.fem.compat import cell_nodes
from thermalblock_rb.fem.real_types import Mesh
from thermalblock_rb.fem.spaces.meshes import beyond_cell, coordinate_element

# Of a cell's extent. A chord that spans 45 degrees of an arc misses it by this much of its length.
NEAR = 0.1
_STEPS = 8  # of Gauss-Newton; one is exact on a flat side
_RCOND = 1e-10  # a Gauss-Newton step leaves out directions whose singular value is below this share
_RIM = 1e-12  # a reference point that is no further outside its cell counts as inside
_ROUNDING = 8 * UNIT  # of a coordinate: by this much a point may miss a cell's box


def cells_around(mesh: Mesh, point: Array, share: float) -> Indices:
    """The owned cells whose box, widened by a share of its largest side, holds the point."""
    x = mesh.geometry.x
    count = mesh.topology.index_map(mesh.topology.dim).size_local
    nodes = np.ascontiguousarray(cell_nodes(mesh)[:count].T, dtype=np.intp)
    gaps, extents = np.zeros((2, count))
    for axis, value in enumerate(point):
        ends = np.ascontiguousarray(x[:, axis]).take(nodes)
        low = ends.min(axis=0)
        high = ends.max(axis=0)
        gaps = np.maximum(gaps, np.maximum(low - value, value - high) - _ROUNDING * abs(value))
        extents = np.maximum(extents, high - low)
    return np.flatnonzero(gaps <= share * extents)


def nearest_point(mesh: Mesh, point: Array) -> Array | None:
    """The nearest point; None unless that is within `NEAR` of a cell's extent. Collective."""
    shapes = coordinate_element(mesh).basix_element
    corners = basix.geometry(mesh.basix_cell())
    entities = [corners[own] for level in basix.topology(mesh.basix_cell()) for own in level]
    found = []  # rows of a distance and its offset
    for cell in cells_around(mesh, point, 2 * NEAR).tolist():
        x = mesh.geometry.x[cell_nodes(mesh)[cell], : len(point)] - point
        for entity in entities:
            offset = _offset(shapes, x, entity, mesh.basix_cell())
            distance = float(np.linalg.norm(offset))
            if distance <= NEAR * np.ptp(x, axis=0).max():
                found.append((distance, *offset.tolist()))
    nearest_of_ranks = mesh.comm.allgather(min(found, default=None))
    best = min((row for row in nearest_of_ranks if row is not None), default=None)
    return None if best is None else np.asarray(point + best[1:])


def _offset(shapes: FiniteElement, x: Array, entity: Array, kind: basix.CellType) -> Array:
    """Where a vertex, edge or face comes nearest to the origin; NaN if that is beyond its rim."""
    place = entity.mean(axis=0)
    spans = (entity[1:] - entity[0]).T
    is_vertex = len(entity) == 1
    for _ in range(0 if is_vertex else _STEPS):
        image, *slopes = np.asarray(shapes.tabulate(1, place[None]))[:, 0, :, 0] @ x
        step = spans @ np.linalg.lstsq(np.transpose(slopes) @ spans, image, rcond=_RCOND)[0]
        place = np.clip(place - step, -1, 2)  # stay near the reference cell
    if beyond_cell(kind, place) > _RIM:
        return np.full(x.shape[1], np.nan)
    values = np.asarray(shapes.tabulate(0, place[None]))[0, 0, :, 0]
    return np.asarray(values @ x)
