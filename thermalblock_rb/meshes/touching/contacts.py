"""Parts that touch or overlap with faces that do not match. All is collective.

The centre of each outer facet is a probe. Parts touch where a probe lies on a facet that faces it,
and overlap where it lies in a cell of another body.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from thermalblock_rb.arrays import Array, Indices, Mask
from thermalblock_rb.meshes.outline import Contact, Place
from thermalblock_rb.meshes.rows import indices_by_label
from thermalblock_rb.meshes.touching.boxes import Band, points_in_boxes
from thermalblock_rb.meshes.touching.skin import (
    Cells,
    Skin,
    ends_of,
    scaled_normals,
    skin_of,
)
from thermalblock_rb.parallel.communicator import Communicator
from thermalblock_rb.parallel.routing import Route

_TILT = 0.5  # how far each component of two normals may be from opposite
_EDGE = 1e-9  # in barycentric coordinates: a probe between two facets is on both
_SAMPLE = 1000  # probes of a rank that place the cuts between the ranks
_PROBES = 256  # of a body, that are looked for in the cells of other bodies
_CHUNK = 2**16  # cells that are searched at a time
_HASH_FACTOR = np.uint64(0x9E3779B97F4A7C15)  # 2**64 over the golden ratio: Fibonacci hashing


class _Hits(NamedTuple):
    """Places where parts meet, with the tags of the cells on both sides."""

    probe_tags: Indices
    other_tags: Indices
    places: Array


def find_contacts(
    cells: Cells, outer: Indices, size: float, comm: Communicator
) -> tuple[Contact, ...]:
    """The pieces that touch or overlap, in a mesh whose longest extent is `size`.

    `outer` has the sides of `cells` that no other cell shares.
    """
    skin = skin_of(cells, outer, size, comm)
    extents = _extents_of_bodies(skin, comm)
    if len(extents) == 1:  # bulges do not count then, and would only widen the search
        skin = skin._replace(bulge=np.zeros_like(skin.bulge))
    own: dict[tuple[int, int], Place] = {}
    for probes, facets in _facing(*_shared_out(skin, comm)):
        for hits in _touches(probes, facets):
            _record(own, hits)
    if len(extents) > 1:
        for hits in _overlaps(cells, _buried_probes(skin, extents, comm)):
            _record(own, hits)
    places: dict[tuple[int, int], Place] = {}
    for found in comm.allgather(own):
        for tags, place in found.items():
            places[tags] = min(place, places.get(tags, place))
    return tuple(Contact(tags, places[tags]) for tags in sorted(places))


def lowest_touch(probes: Skin, facets: Skin) -> Place | None:
    """The lowest centre of one of `probes` that lies on one of `facets`. Not collective."""
    places: dict[tuple[int, int], Place] = {}
    for own, facing in _facing(probes, facets):
        for hits in _touches(own, facing):
            _record(places, hits)
    return min(places.values(), default=None)


def _record(places: dict[tuple[int, int], Place], hits: _Hits) -> None:
    """Keep the lowest place of each pair of tags, which is the same on any number of ranks."""
    order = np.lexsort(hits.places.T[::-1])
    pairs = np.sort(np.column_stack([hits.probe_tags, hits.other_tags]), axis=1)[order]
    pairs, firsts = np.unique(pairs, axis=0, return_index=True)
    lowest = hits.places[order[firsts]]
    for (low, high), place in zip(pairs.tolist(), lowest.tolist(), strict=True):
        places[low, high] = min(tuple(place), places.get((low, high), tuple(place)))


def _touches(probes: Skin, facets: Skin) -> Iterator[_Hits]:
    """The probes that lie on one of `facets`, and face it.

    A bulge counts only between two bodies, or a thin, curved wall would touch itself.
    """
    centres = probes.centres
    for probe, facet in points_in_boxes(centres, *_boxes(facets), _bands(facets)):
        at = centres[probe]
        near = facets.take(facet)
        reach = np.minimum(probes.slack[probe], near.slack)
        reach += np.where(probes.bodies[probe] != near.bodies, near.bulge, 0)
        gap = np.abs(np.vecdot(at - near.corners[:, 0], near.normals))
        hit = (gap <= reach) & (np.abs(probes.normals[probe] + near.normals) <= _TILT).all(axis=1)
        hit &= _lie_over(at, near)
        yield _Hits(probes.tags[probe[hit]], near.tags[hit], at[hit])


def _facing(probes: Skin, facets: Skin) -> Iterator[tuple[Skin, Skin]]:
    """Probes that point one way, with the facets that may face them, and so are no neighbours."""
    directions = np.hstack([probes.normals, -probes.normals]).argmax(axis=1)
    for rows in indices_by_label(directions).values():
        own = probes.take(rows)
        lowest = own.normals.min(axis=0) - _TILT
        highest = own.normals.max(axis=0) + _TILT
        opposite = ((lowest <= -facets.normals) & (-facets.normals <= highest)).all(axis=1)
        yield own, facets.take(np.flatnonzero(opposite))


def _boxes(skin: Skin) -> tuple[Array, Array]:
    """The lows and highs of a box around each facet, with room for its slack and bulge."""
    margin = (skin.slack + skin.bulge)[:, None]
    lows, highs = ends_of(skin.corners)
    return lows - margin, highs + margin


def _bands(skin: Skin) -> list[Band]:
    """The bands around each facet's plane, and across a triangle's longest edge."""
    directions = [skin.normals]
    if skin.normals.shape[1] == 3:
        edges = skin.corners - np.roll(skin.corners, 1, axis=1)
        longest = edges[np.arange(len(edges)), np.vecdot(edges, edges).argmax(axis=1)]
        along = longest / np.linalg.norm(longest, axis=1)[:, None]
        directions.append(np.cross(skin.normals, along))
    margin = skin.slack + skin.bulge
    bands = []
    for direction in directions:
        lows, highs = ends_of(np.vecdot(skin.corners, direction[:, None]))
        bands.append(Band(direction, lows - margin, highs + margin))
    return bands


def _shared_out(skin: Skin, comm: Communicator) -> tuple[Skin, Skin]:
    """The probes in this rank's slice of space, and the facets that reach into it."""
    if comm.size == 1:
        return skin, skin
    centres = skin.centres
    sample = np.concatenate(comm.allgather(centres[:: len(centres) // _SAMPLE + 1]))
    axis = int(sample.std(axis=0).argmax())
    cuts = np.quantile(sample[:, axis], np.arange(1, comm.size) / comm.size)
    probes = skin.send(Route(comm, np.searchsorted(cuts, centres[:, axis])))
    first, last = (np.searchsorted(cuts, ends[:, axis]) for ends in _boxes(skin))
    # A facet goes to each rank from its first to its last.
    copies = np.repeat(np.arange(len(first)), last - first + 1)
    ranks = first[copies] + np.arange(len(copies)) - np.searchsorted(copies, copies)
    return probes, skin.take(copies).send(Route(comm, ranks))


def _lie_over(points: Array, facets: Skin) -> Mask:
    """Whether each point, moved along its facet's normal, meets the facet."""
    whole = np.vecdot(scaled_normals(facets.corners), facets.normals)
    inside = np.ones(len(points), dtype=bool)
    for vertex in range(facets.corners.shape[1]):
        corners = facets.corners.copy()
        corners[:, vertex] = points
        inside &= np.vecdot(scaled_normals(corners), facets.normals) / whole >= -_EDGE
    return inside


def _extents_of_bodies(skin: Skin, comm: Communicator) -> dict[int, tuple[Array, Array]]:
    """The lowest and the highest coordinates of each body, on all ranks."""
    own = {
        body: (skin.corners[rows].min(axis=(0, 1)), skin.corners[rows].max(axis=(0, 1)))
        for body, rows in indices_by_label(skin.bodies).items()
    }
    extents: dict[int, tuple[Array, Array]] = {}
    for found in comm.allgather(own):
        for body, (low, high) in found.items():
            lowest, highest = extents.get(body, (low, high))
            extents[body] = np.minimum(low, lowest), np.maximum(high, highest)
    return extents


def _buried_probes(skin: Skin, extents: dict[int, tuple[Array, Array]], comm: Communicator) -> Skin:
    """Some of each body's probes that lie within the extent of another; all ranks get the same."""
    bodies = np.array(list(extents))
    lows, highs = np.array(list(extents.values())).swapaxes(0, 1)
    centres = skin.centres
    is_buried = np.zeros(len(centres), dtype=bool)
    for probe, box in points_in_boxes(centres, lows, highs):
        depth = np.minimum(centres[probe] - lows[box], highs[box] - centres[probe]).min(axis=1)
        is_in_other = (depth > skin.slack[probe]) & (skin.bodies[probe] != bodies[box])
        is_buried[probe[is_in_other]] = True
    of_ranks = comm.allgather(_thinned(skin.take(np.flatnonzero(is_buried))))
    joined = Skin._make(np.concatenate(arrays) for arrays in zip(*of_ranks, strict=True))
    return _thinned(joined)


def _thinned(skin: Skin) -> Skin:
    """Up to `_PROBES` of each body, drawn by a hash of their places."""
    hashes = np.zeros(len(skin.bodies), dtype=np.uint64)
    for bits in skin.centres.view(np.uint64).T:
        hashes = (hashes ^ bits ^ (bits >> 32)) * _HASH_FACTOR
    order = np.lexsort([hashes, skin.bodies])
    bodies = skin.bodies[order]
    place_in_body = np.arange(len(order)) - np.searchsorted(bodies, bodies)
    return skin.take(order[place_in_body < _PROBES])


def _overlaps(cells: Cells, probes: Skin) -> Iterator[_Hits]:
    """The probes that lie in a cell of another body."""
    centres = probes.centres
    if not len(centres):
        return
    for start in range(0, len(cells.rows), _CHUNK):
        corners = cells.corners(slice(start, start + _CHUNK))
        for probe, cell in points_in_boxes(centres, *ends_of(corners)):
            hit = probes.bodies[probe] != cells.bodies[start + cell]
            hit[hit] = _lie_inside(centres[probe[hit]], corners[cell[hit]], cells)
            yield _Hits(probes.tags[probe[hit]], cells.tags[start + cell[hit]], centres[probe[hit]])


def _lie_inside(points: Array, corners: Array, cells: Cells) -> Mask:
    """Whether each point is on the same side of every facet of its cell as the cell's centre."""
    inside = np.ones(len(points), dtype=bool)
    for facet in cells.shape.facets:
        normals = scaled_normals(corners[:, facet])
        origin = corners[:, facet].mean(axis=1)
        of_centre = np.vecdot(corners.mean(axis=1) - origin, normals)
        inside &= np.vecdot(points - origin, normals) * of_centre >= -_EDGE * of_centre**2
    return inside
