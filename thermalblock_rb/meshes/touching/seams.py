"""Bodies that were meshed apart, and have nodes at the same place."""

import numpy as np

from thermalblock_rb.arrays import Array, Indices
from thermalblock_rb.meshes.data import SAME_PLACE, MeshData
from thermalblock_rb.meshes.outline import Place
from thermalblock_rb.parallel.communicator import Communicator
from thermalblock_rb.parallel.routing import Slabs, gather_rows


def find_seam(
    data: MeshData, facets: Indices, body_of_facet: Indices, comm: Communicator
) -> Place | None:
    """A place where two bodies have a node each. Collective.

    Rank 0 searches the nodes of the outer `facets` of all ranks.
    """
    nodes, first = np.unique(facets, return_index=True)
    bodies = gather_rows(comm, body_of_facet[first // facets.shape[1]])
    nodes, first = np.unique(gather_rows(comm, nodes), return_index=True)
    points = Slabs(comm, len(data.points)).fetch(data.points, nodes)
    seam = _shared_place(points, bodies[first]) if comm.rank == 0 else None
    seam = comm.bcast(seam)
    return seam


def _shared_place(points: Array, bodies: Indices) -> Place | None:
    from scipy.spatial import KDTree  # slow to load

    reach = SAME_PLACE * np.ptp(points, axis=0).max()
    pairs = KDTree(points).query_pairs(reach, output_type="ndarray")
    apart = pairs[bodies[pairs[:, 0]] != bodies[pairs[:, 1]]]
    return tuple(points[apart.min()].tolist()) if len(apart) else None
