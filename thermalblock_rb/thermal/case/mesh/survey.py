"""Tags and outline of a mesh that was read from a file."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from thermalblock_rb.arrays import Indices
from thermalblock_rb.errors import InputError
from thermalblock_rb.thermal.case.mesh.data import MeshData, point_text
from thermalblock_rb.thermal.case.mesh.outline import Body, Group, Outline, Piece, Place
from thermalblock_rb.thermal.case.mesh.rows import label_sets


class Tags(NamedTuple):
    of_cells: Indices
    facets: Indices  # rows of vertices: the facets that are in some group
    of_facets: Indices


def survey(data: MeshData) -> tuple[Outline, Tags]:
    shape, cells = data.shape, data.cells
    per_cell = len(shape.facets)
    sides = cells[:, shape.facets].reshape(len(cells) * per_cell, -1)
    listed = {key: rows for key, rows in data.members.items() if key[0] == shape.dim - 1}
    labels = label_sets(np.concatenate([sides, *listed.values()]))
    ends = np.cumsum([len(sides), *map(len, listed.values())])
    facet_of_side, *facets_listed = np.split(labels, ends[:-1])
    sharing = np.bincount(facet_of_side, minlength=labels.max() + 1)
    side_of_facet = np.zeros(len(sharing), dtype=np.int64)
    side_of_facet[facet_of_side] = np.arange(len(sides))
    if sharing.max() > 2:
        where = point_text(_centre(data, sides[side_of_facet[np.argmax(sharing)]]))
        raise InputError(
            f"cells overlap at {where}; make the parts of the geometry share their faces "
            "(in Gmsh, BooleanFragments or Coherence) and mesh it again"
        )

    facet_sets = {key: f[sharing[f] > 0] for key, f in zip(listed, facets_listed, strict=True)}
    cell_sets = {key: members for key, members in data.members.items() if key[0] == shape.dim}
    tagged = np.unique(np.concatenate([labels[:0], *facet_sets.values()]))
    facet_sets = {key: np.searchsorted(tagged, members) for key, members in facet_sets.items()}
    interior = sharing[tagged] == 2
    tags = Tags(
        _pieces(len(cells), cell_sets.values()),
        sides[side_of_facet[tagged]],
        _pieces(len(tagged), [*facet_sets.values(), np.flatnonzero(interior)]),
    )

    groups = []
    for key, members in data.members.items():
        found, strays = members, 0
        if key in cell_sets:
            found = tags.of_cells[members]
        elif key in facet_sets:
            found, strays = tags.of_facets[facet_sets[key]], len(members) - len(facet_sets[key])
        groups.append(Group(*key, data.names.get(key), _set(found), strays))

    cell_of_side = np.arange(len(sides)) // per_cell
    pairs = (cell_of_side, side_of_facet[facet_of_side] // per_cell)
    graph = coo_array((np.ones(len(sides), dtype=bool), pairs), shape=(len(cells),) * 2)
    body_of_cell = connected_components(graph, directed=False)[1]
    body_of_facet = body_of_cell[side_of_facet[tagged] // per_cell]
    in_body = _indices_by_label(body_of_facet)
    bodies = [
        Body(
            len(members),
            _centre(data, cells[members[0]]),
            _set(tags.of_cells[members]),
            _set(tags.of_facets[in_body.get(body, labels[:0])]),
        )
        for body, members in _indices_by_label(body_of_cell).items()
    ]
    outer = sharing[facet_of_side] == 1
    outline = Outline(
        dim=shape.dim,
        order=1 if cells.shape[1] == shape.vertices else 2,
        lowest=tuple(data.points.min(axis=0).tolist()),
        highest=tuple(data.points.max(axis=0).tolist()),
        groups=groups,
        cell_pieces={
            tag: Piece(len(members), _centre(data, cells[members[0]]))
            for tag, members in _indices_by_label(tags.of_cells).items()
        },
        facet_pieces={
            tag: Piece(len(rows), _centre(data, tags.facets[rows[0]]), bool(interior[rows[0]]))
            for tag, rows in _indices_by_label(tags.of_facets).items()
        },
        bodies=bodies,
        seam=_seam(data, sides[outer], body_of_cell[cell_of_side[outer]]),
    )
    return outline, tags


def _centre(data: MeshData, nodes: Indices) -> Place:
    return tuple(data.points[nodes].mean(axis=0).tolist())


def _set(tags: Indices) -> frozenset[int]:
    return frozenset(np.unique(tags).tolist())


def _pieces(count: int, sets: Iterable[Indices]) -> Indices:
    """Tags from 0, equal for items that are in the same sets."""
    tags, unused = np.zeros(count, dtype=np.int64), 1
    for members in sets:
        before, split = np.unique(tags[members], return_inverse=True)
        tags[members] = unused + split
        unused += len(before)
    return np.unique(tags, return_inverse=True)[1].astype(np.int32)


def _indices_by_label(labels: Indices) -> dict[int, Indices]:
    order = np.argsort(labels, kind="stable")
    values, starts = np.unique(labels[order], return_index=True)
    return dict(zip(values.tolist(), np.split(order, starts[1:]), strict=False))


def _seam(data: MeshData, facets: Indices, body_of_facet: Indices) -> Place | None:
    """Bodies that were drawn to touch but meshed apart would silently exchange no heat."""
    if not body_of_facet.any():
        return None
    nodes, first = np.unique(facets, return_index=True)
    body, points = body_of_facet[first // facets.shape[1]], data.points[nodes]
    reach = 1e-9 * np.ptp(points, axis=0).max()
    pairs = KDTree(points).query_pairs(reach, output_type="ndarray")
    apart = pairs[body[pairs[:, 0]] != body[pairs[:, 1]]]
    return tuple(points[apart.min()].tolist()) if len(apart) else None
