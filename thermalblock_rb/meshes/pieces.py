"""Tags for cells or facets that are in the same sets, the same on every rank."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from thermalblock_rb.arrays import Array, Indices
from thermalblock_rb.meshes.outline import Piece
from thermalblock_rb.meshes.rows import indices_by_label
from thermalblock_rb.parallel.communicator import Communicator


class Selection(NamedTuple):
    """A region by position."""

    name: str
    of_cells: bool  # or else of outer facets
    passes: Callable[[Array], NDArray[np.bool_]]  # of positions as drawn, along the last axis


class Pieces(NamedTuple):
    """The cells or the facets of a mesh, split into pieces that each have a tag."""

    tags: Indices  # of this rank's items
    pieces: dict[int, Piece]
    kinds: dict[int, int]  # of each tag
    in_sets: list[frozenset[int]]  # the tags of each set


# A kind, and then the indices of some sets. Unlike a local label, it means the same on every rank.
_Signature = tuple[int, ...]


def find_pieces(
    comm: Communicator, kinds: Indices, sets: Sequence[Indices], centre: Callable[[int], Array]
) -> Pieces:
    """Tag items so that they share a tag if they are of one kind and in the same sets. Collective.

    Args:
        comm: The ranks that share the items, which are cells or facets.
        kinds: A number from 0 for each item of this rank.
        sets: For each set, the items of this rank that are in it.
        centre: Gives the position of an item.
    """
    labels, local = _local_pieces(kinds, sets, centre)
    merged: dict[_Signature, Piece] = {}
    for of_rank in comm.allgather(local):
        for signature, piece in of_rank.items():
            earlier = merged.get(signature, piece._replace(size=0))
            merged[signature] = earlier._replace(size=earlier.size + piece.size)

    tag_of = {signature: tag for tag, signature in enumerate(sorted(merged))}
    in_sets: list[set[int]] = [set() for _ in sets]
    for signature, tag in tag_of.items():
        for index in signature[1:]:
            in_sets[index].add(tag)
    tag_of_label = np.array([tag_of[signature] for signature in local], dtype=np.int32)
    return Pieces(
        tags=tag_of_label[labels],
        pieces={tag: merged[signature] for signature, tag in tag_of.items()},
        kinds={tag: signature[0] for signature, tag in tag_of.items()},
        in_sets=[frozenset(tags) for tags in in_sets],
    )


def facets_by_piece(cell_tags: Indices, of_cells: Pieces) -> dict[int, Indices]:
    """For every piece of cells, the facets on it. `cell_tags` has the tag of each facet's cell."""
    found = indices_by_label(cell_tags)
    return {tag: found.get(tag, np.zeros(0, dtype=np.int64)) for tag in of_cells.pieces}


def _local_pieces(
    kinds: Indices, sets: Sequence[Indices], centre: Callable[[int], Array]
) -> tuple[Indices, dict[_Signature, Piece]]:
    """A label from 0 for each item, and this rank's pieces in the order of those labels."""
    labels = kinds.astype(np.int64)
    next_label = int(kinds.max(initial=0)) + 1
    for members in sets:  # a set splits each piece that it meets
        met, split = np.unique(labels[members], return_inverse=True)
        labels[members] = next_label + split
        next_label += len(met)
    _, firsts, labels, sizes = np.unique(
        labels, return_index=True, return_inverse=True, return_counts=True
    )
    signatures = [[kind] for kind in kinds[firsts].tolist()]
    for index, members in enumerate(sets):
        for label in np.unique(labels[members]).tolist():
            signatures[label].append(index)
    pieces = {
        tuple(signature): Piece(size, tuple(centre(first).tolist()))
        for signature, size, first in zip(signatures, sizes.tolist(), firsts.tolist(), strict=True)
    }
    return labels, pieces
