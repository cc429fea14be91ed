"""How near a point is to a face inside the mesh, which follows a curve only roughly."""

import math
from typing import NamedTuple

import numpy as np
from dolfinx.geometry import squared_distance
from dolfinx.mesh import entities_to_geometry

from thermalblock_rb.arrays import Array, Mask
from thermalblock_rb.fem.real_types import Mesh
from thermalblock_rb.thermal.case.geometry.sides import Sides

_CORNER = math.radians(50)  # facets that meet at a larger angle are taken as drawn that way
# An arc lies within an eighth of its chord times the angle between chords. This is twice that.
_SAGITTA = 1 / 4


class Nearness(NamedTuple):
    is_on_flat_facet: bool
    doubt: float  # if the face as drawn may pass on either side of the point: how far; else 0


def nearness(mesh: Mesh, sides: Sides, face: Mask, point: Array, rounding: float) -> Nearness:
    """Where a point lies to a face. Lengths up to `rounding` count as none. Collective."""
    dim = mesh.topology.dim
    facets = sides.facets[face].astype(np.int32)
    nodes = mesh.geometry.x[entities_to_geometry(mesh, dim - 1, facets), :dim]
    normals = sides.normals(face)
    points = np.tile(np.pad(point, (0, 3 - dim)), (len(facets), 1))
    # These are to the convex hull of each facet's nodes, which is the facet only if it is flat.
    distances = np.sqrt(squared_distance(mesh, dim - 1, facets, points)).ravel()
    bulges = abs(np.vecdot(nodes - nodes[:, :1], normals[:, None])).max(axis=1)
    widths = np.linalg.norm(np.ptp(nodes, axis=1), axis=1)

    own = [
        (nodes[i], normals[i], distances[i], bulges[i], widths[i])
        for i in np.flatnonzero(distances <= widths)
    ]
    near = [facet for of_rank in mesh.comm.allgather(own) for facet in of_rank]
    own_angles = [
        _largest_bend(its_nodes, normal, nodes, normals) for its_nodes, normal, *_ in near
    ]
    angles = np.max(mesh.comm.allgather(own_angles), axis=0)
    is_on_flat_facet = False
    doubt = 0.0
    for (_, _, distance, bulge, width), angle in zip(near, angles, strict=True):
        is_on_flat_facet |= max(distance, bulge) <= rounding
        margin = max(bulge, _SAGITTA * width * angle)
        if distance <= margin and margin > rounding:
            doubt = max(doubt, float(margin))
    return Nearness(bool(is_on_flat_facet), doubt)


def _largest_bend(nodes: Array, normal: Array, all_nodes: Array, all_normals: Array) -> float:
    """The largest angle between a facet and those that share a node with it, corners apart."""
    shares = (all_nodes[:, :, None] == nodes).all(axis=3).any(axis=(1, 2))
    chords = np.linalg.norm(all_normals[shares] - normal, axis=1)
    angles = 2 * np.arcsin(np.minimum(chords / 2, 1))
    return float(angles[angles < _CORNER].max(initial=0))
