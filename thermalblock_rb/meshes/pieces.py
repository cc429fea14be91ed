"""Tags for cells or facets that are in the same sets, the same on every rank."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from thermalblock_rb.arrays import Array, Indices
from thermalblock_rb.meshes.outline import Piece
from thermalblock_rb.meshes.team import Team


class Selection(NamedTuple):
    """A region by position."""

    name: str
    of_cells: bool  # or else of outer facets
    passes: Callable[[Array], NDArray[np.bool_]]  # of positions as drawn, along the last axis


class Pieces(NamedTuple):
    tags: Indices  # of this rank's items
    pieces: dict[int, Piece]
    kinds: dict[int, int]  # of each tag
    in_sets: list[frozenset[int]]  # the tags of each set


def find_pieces(
    team: Team, kinds: Indices, sets: Sequence[Indices], centre: Callable[[int], Array]
) -> Pieces:
    """Items share a tag if they are of one kind and in the same sets. Collective."""
    tags, unused = kinds.astype(np.int64), int(kinds.max(initial=0)) + 1
    for members in sets:
        before, split = np.unique(tags[members], return_inverse=True)
        tags[members] = unused + split
        unused += len(before)
    _, firsts, tags, sizes = np.unique(tags, True, True, True)
    # A signature is a kind and the sets, and so means the same on every rank.
    lists = [[kind] for kind in kinds[firsts].tolist()]
    for index, members in enumerate(sets):
        for tag in np.unique(tags[members]).tolist():
            lists[tag].append(index)
    own = {
        tuple(signature): Piece(size, tuple(centre(first).tolist()))
        for signature, size, first in zip(lists, sizes.tolist(), firsts.tolist(), strict=True)
    }
    merged: dict[tuple[int, ...], Piece] = {}
    for found in team.each(own):
        for signature, piece in found.items():
            earlier = merged.get(signature, piece._replace(size=0))
            merged[signature] = earlier._replace(size=earlier.size + piece.size)

    numbers = {signature: tag for tag, signature in enumerate(sorted(merged))}
    in_sets: list[set[int]] = [set() for _ in sets]
    for signature, tag in numbers.items():
        for index in signature[1:]:
            in_sets[index].add(tag)
    return Pieces(
        np.array([numbers[signature] for signature in own], dtype=np.int32)[tags],
        {tag: merged[signature] for signature, tag in numbers.items()},
        {tag: signature[0] for signature, tag in numbers.items()},
        [frozenset(found) for found in in_sets],
    )
