"""The mesh of a case that gives a box of blocks in place of a file."""

import itertools
import math
from collections.abc import Iterable, Sequence

import numpy as np
from dolfinx import mesh as dmesh
from dolfinx.mesh import MeshTags

from thermalblock_rb.arrays import Indices
from thermalblock_rb.fem.spaces.box import block_tags, box_mesh
from thermalblock_rb.meshes.outline import Body, Group, Outline, Piece
from thermalblock_rb.meshes.pieces import Pieces, Selection, facets_by_piece, find_pieces
from thermalblock_rb.parallel.collective import Comm
from thermalblock_rb.thermal.case.geometry.domain import Domain
from thermalblock_rb.thermal.case.geometry.source import Box

_SIDES = {
    2: ("left", "right", "bottom", "top"),
    3: ("left", "right", "front", "back", "bottom", "top"),
}


def box_outline(box: Box) -> Outline:
    """Blocks are `block_i_j[_k]`, together `all`; the sides have names, together `boundary`."""
    dim = len(box.size)
    count = math.prod(box.cells) * math.factorial(dim)  # of triangles or tetrahedra
    groups = []
    cell_pieces = {}
    facet_pieces = {}
    for tag, index in enumerate(itertools.product(*map(range, box.blocks))):
        groups.append(Group(dim, None, "_".join(["block", *map(str, index)]), frozenset([tag])))
        centre = (np.array(index) + 0.5) * box.size / box.blocks
        cell_pieces[tag] = Piece(count // math.prod(box.blocks), tuple(centre.tolist()))
    for tag, side in enumerate(_SIDES[dim]):
        axis, end = divmod(tag, 2)
        groups.append(Group(dim - 1, None, side, frozenset([tag])))
        middle = tuple(x * (end if i == axis else 0.5) for i, x in enumerate(box.size))
        facet_pieces[tag] = Piece(count // (dim * box.cells[axis]), middle)
    body = Body(count, cell_pieces[0].sample, frozenset(cell_pieces), frozenset(facet_pieces))
    groups.insert(0, Group(dim, None, "all", body.cell_tags))
    groups.append(Group(dim - 1, None, "boundary", body.facet_tags))
    return Outline(dim, 1, (0.0,) * dim, box.size, groups, cell_pieces, facet_pieces, [body])


def box_domain(comm: Comm, box: Box, scale: float, *, ghosted: bool) -> Domain:
    """The box's mesh, of which no rank ever holds more than its own part. Collective."""
    dim = len(box.size)
    size = np.array(box.size) * scale
    mesh = box_mesh(comm, box.cells, size.tolist(), ghosted=ghosted)
    mesh.topology.create_connectivity(dim - 1, dim)
    facets = dmesh.exterior_facet_indices(mesh.topology)
    unit = dmesh.compute_midpoints(mesh, dim - 1, facets)[:, :dim] / size
    distances = np.stack([unit, 1 - unit], axis=2).reshape(len(facets), 2 * dim)  # [facet, side]
    sides = distances.argmin(axis=1)
    facet_tags = dmesh.meshtags(mesh, dim - 1, facets, sides.astype(np.int32))
    return Domain(mesh, block_tags(mesh, box.blocks, size.tolist()), facet_tags)


def with_regions(
    outline: Outline, box: Domain, regions: Sequence[Selection], scale: float, *, surfaces: bool
) -> tuple[Outline, Domain]:
    """A box whose pieces are cut along these regions. Collective.

    With `surfaces`, the facets of each piece of cells are told apart.
    """
    mesh = box.mesh
    dim = outline.dim
    points = mesh.geometry.x[:, :dim] / scale

    def cut(
        tags: MeshTags, further: Iterable[Indices] = ()
    ) -> tuple[Pieces, list[Group], MeshTags]:
        own = [region for region in regions if region.of_cells == (tags.dim == dim)]
        mesh.topology.create_connectivity(tags.dim, dim)
        nodes: Indices = np.asarray(dmesh.entities_to_geometry(mesh, tags.dim, tags.indices))
        centres = np.asarray(sum(points[column] for column in nodes.T)) / nodes.shape[1]
        # A cell is selected by its centre, and a facet by all of its nodes.
        tested = centres[:, None] if tags.dim == dim else points[nodes]
        sets = [np.flatnonzero(region.passes(tested).all(axis=1)) for region in own]
        found = find_pieces(
            mesh.comm, np.asarray(tags.values), [*sets, *further], centres.__getitem__
        )
        parts: dict[int, list[int]] = {}
        for tag, kind in found.kinds.items():
            parts.setdefault(kind, []).append(tag)
        groups = [
            group._replace(tags=frozenset(tag for old in group.tags for tag in parts[old]))
            for group in outline.groups
            if group.dim == tags.dim
        ]
        for region, selected in zip(own, found.in_sets[: len(own)], strict=True):
            groups.append(Group(tags.dim, None, region.name, selected, origin="region"))
        return found, groups, dmesh.meshtags(mesh, tags.dim, tags.indices, found.tags)

    cells, materials, cell_tags = cut(box.cell_tags)
    on_pieces = {}
    if surfaces:
        cells_of = mesh.topology.connectivity(dim - 1, dim)
        behind = cells_of.array[cells_of.offsets[box.facet_tags.indices]]
        on_pieces = facets_by_piece(cells.tags[behind], cells)
    facets, boundaries, facet_tags = cut(box.facet_tags, on_pieces.values())
    of_pieces = facets.in_sets[len(facets.in_sets) - len(on_pieces) :]
    body = outline.bodies[0]._replace(
        cell_tags=frozenset(cells.pieces), facet_tags=frozenset(facets.pieces)
    )
    outline = outline._replace(
        groups=materials + boundaries,
        cell_pieces=cells.pieces,
        facet_pieces=facets.pieces,
        bodies=[body],
        surfaces=dict(zip(on_pieces, of_pieces, strict=True)),
    )
    return outline, Domain(mesh, cell_tags, facet_tags)
