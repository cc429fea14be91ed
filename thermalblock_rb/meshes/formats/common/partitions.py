"""A mesh that was saved in pieces, each with its own copy of the nodes that they share."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from thermalblock_rb.arrays import Array, Indices
from thermalblock_rb.meshes.data import SAME_PLACE, Block


def join_pieces(pieces: Sequence[tuple[Array, list[Block]]]) -> tuple[Array, list[Block]]:
    """The points and blocks of one mesh, from those of its pieces."""
    if len(pieces) == 1:
        return pieces[0]
    points = np.concatenate([own for own, _ in pieces])
    sizes = [len(own) for own, _ in pieces]
    first_copy = _first_copies(points, np.repeat(np.arange(len(pieces)), sizes))
    blocks = []
    for (_, own), numbers in zip(pieces, np.split(first_copy, np.cumsum(sizes)[:-1]), strict=True):
        for block in own:
            if ((block.nodes < 0) | (block.nodes >= len(numbers))).any():
                raise ValueError("an element has a node that is not listed")
            blocks.append(block._replace(nodes=numbers[block.nodes]))
    return points, blocks


def _first_copies(points: Array, piece_of: Indices) -> Indices:
    """For each node, the first node at the same place.

    Where one piece has two nodes at a place, all nodes there are meant to stay apart.
    """
    if not np.isfinite(points).all():
        raise ValueError("a node's coordinates are not finite")
    from scipy.spatial import KDTree  # slow to load

    places, place_of = np.unique(points, axis=0, return_inverse=True)
    reach = SAME_PLACE * np.ptp(places, axis=0).max()
    pairs = KDTree(places).query_pairs(reach, output_type="ndarray")
    links = coo_array((np.ones(len(pairs), dtype=bool), tuple(pairs.T)), shape=(len(places),) * 2)
    _, cluster_of_place = connected_components(links, directed=False)
    cluster = cluster_of_place[place_of.ravel()].astype(np.int64)
    keys, copies = np.unique(piece_of * len(places) + cluster, return_counts=True)
    stays_apart = np.isin(cluster, keys[copies > 1] % len(places))
    _, first_in_cluster = np.unique(cluster, return_index=True)
    return np.where(stays_apart, np.arange(len(points)), first_in_cluster[cluster])
