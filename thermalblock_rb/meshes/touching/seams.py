"""Bodies that were meshed apart, and have nodes at the same place."""

import numpy as np

from thermalblock_rb.arrays import Indices
from thermalblock_rb.meshes.data import MeshData
from thermalblock_rb.meshes.outline import Place
from thermalblock_rb.meshes.team import Slabs, Team


def find_seam(data: MeshData, facets: Indices, body_of_facet: Indices, team: Team) -> Place | None:
    """A place where two bodies have a node each. Rank 0 searches the nodes of the outer facets."""
    nodes, first = np.unique(facets, return_index=True)
    body = team.collect(body_of_facet[first // facets.shape[1]])
    nodes, first = np.unique(team.collect(nodes), return_index=True)
    body, points = body[first], Slabs(team, len(data.points)).fetch(data.points, nodes)
    if team.rank:
        return team.of(0, None)
    from scipy.spatial import KDTree  # slow to load

    reach = 1e-9 * np.ptp(points, axis=0).max()
    pairs = KDTree(points).query_pairs(reach, output_type="ndarray")
    apart = pairs[body[pairs[:, 0]] != body[pairs[:, 1]]]
    return team.of(0, tuple(points[apart.min()].tolist()) if len(apart) else None)
