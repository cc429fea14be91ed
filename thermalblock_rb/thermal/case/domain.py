"""A case's mesh on all ranks, from slabs of arrays or as a box."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import basix
import basix.ufl
import numpy as np
from dolfinx import la
from dolfinx import mesh as dmesh
from dolfinx.mesh import MeshTags

from thermalblock_rb.arrays import Indices
from thermalblock_rb.fem.real_types import Mesh
from thermalblock_rb.fem.spaces.box import block_tags, box_mesh
from thermalblock_rb.fem.spaces.meshes import mesh_from_arrays
from thermalblock_rb.meshes.bisection import ranks_by_planes
from thermalblock_rb.meshes.data import MeshData
from thermalblock_rb.meshes.outline import Body, Group, Outline, Piece
from thermalblock_rb.meshes.pieces import Pieces, Selection, find_pieces
from thermalblock_rb.meshes.survey import Tags
from thermalblock_rb.meshes.team import Slabs, Team
from thermalblock_rb.parallel.collective import Comm
from thermalblock_rb.thermal.case.case import Box

_SIDES = {
    2: ("left", "right", "bottom", "top"),
    3: ("left", "right", "front", "back", "bottom", "top"),
}


class Domain(NamedTuple):
    """A DOLFINx mesh in metres, with the tags of its outline's pieces."""

    mesh: Mesh
    cell_tags: MeshTags
    facet_tags: MeshTags


def distribute(comm: Comm, data: MeshData, tags: Tags, scale: float) -> Domain:
    """Collective; each rank gives its slabs.

    Cells and nodes keep the order of `data` as their original indices, on any number of ranks.
    """
    shape, nodes = data.shape, data.cells.shape[1]
    element = basix.ufl.element(
        "Lagrange",
        shape.name,
        1 if nodes == shape.vertices else 2,
        lagrange_variant=basix.LagrangeVariant.equispaced,
        shape=(shape.dim,),
    )
    ranks = ranks_by_planes(data, Team(comm))
    partition = True if ranks is None else ranks
    mesh = mesh_from_arrays(comm, data.cells, data.points * scale, element, partition=partition)
    mesh.topology.create_connectivity(shape.dim - 1, shape.dim)

    origins = np.array(mesh.topology.original_cell_index)
    slabs = Slabs(Team(comm), len(data.cells))
    of_cells = slabs.fetch(tags.of_cells, origins)
    of_sides = np.zeros((len(data.cells), len(shape.facets)), dtype=np.int32)
    of_sides.flat[tags.sides] = tags.of_facets + 1
    return Domain(
        mesh,
        dmesh.meshtags(mesh, shape.dim, np.arange(len(of_cells), dtype=np.int32), of_cells),
        _facet_tags(mesh, slabs.fetch(of_sides, origins)),
    )


def _facet_tags(mesh: Mesh, of_sides: Indices) -> MeshTags:
    """From [cell, side], which is 1 + the tag on one side of each tagged facet, and else 0."""
    topology, dim = mesh.topology, mesh.topology.dim
    topology.create_connectivity(dim, dim - 1)
    owned = of_sides[: topology.index_map(dim).size_local].ravel()
    sides, marks = np.flatnonzero(owned), la.vector(topology.index_map(dim - 1))
    marks.array[topology.connectivity(dim, dim - 1).array[sides]] = owned[sides]
    marks.scatter_reverse(la.InsertMode.add)  # a facet between two ranks is known to one of them
    marks.scatter_forward()
    facets = np.flatnonzero(marks.array).astype(np.int32)
    return dmesh.meshtags(mesh, dim - 1, facets, marks.array[facets].astype(np.int32) - 1)


def box_outline(box: Box) -> Outline:
    """Blocks are `block_i_j[_k]`, together `all`; the sides have names, together `boundary`."""
    dim, count = len(box.size), math.prod(box.cells) * math.factorial(len(box.size))
    groups, cell_pieces, facet_pieces = [], {}, {}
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


def box_domain(comm: Comm, box: Box, scale: float) -> Domain:
    """Collective; no rank ever holds more than its own part."""
    dim, size = len(box.size), np.array(box.size) * scale
    mesh = box_mesh(comm, box.cells, size.tolist())
    mesh.topology.create_connectivity(dim - 1, dim)
    facets = dmesh.exterior_facet_indices(mesh.topology)
    unit = dmesh.compute_midpoints(mesh, dim - 1, facets)[:, :dim] / size
    sides = np.stack([unit, 1 - unit], axis=2).reshape(len(facets), 2 * dim).argmin(axis=1)
    facet_tags = dmesh.meshtags(mesh, dim - 1, facets, sides.astype(np.int32))
    return Domain(mesh, block_tags(mesh, box.blocks, size.tolist()), facet_tags)


def with_regions(
    outline: Outline, box: Domain, regions: Sequence[Selection], scale: float
) -> tuple[Outline, Domain]:
    """A box whose pieces are cut along these regions. Collective."""
    mesh, dim = box.mesh, outline.dim
    points = mesh.geometry.x[:, :dim] / scale

    def cut(tags: MeshTags) -> tuple[Pieces, list[Group], MeshTags]:
        own = [region for region in regions if region.of_cells == (tags.dim == dim)]
        mesh.topology.create_connectivity(tags.dim, dim)
        nodes: Indices = np.asarray(dmesh.entities_to_geometry(mesh, tags.dim, tags.indices))
        centres = np.asarray(sum(points[column] for column in nodes.T)) / nodes.shape[1]
        tested = centres[:, None] if tags.dim == dim else points[nodes]
        sets = [np.flatnonzero(region.passes(tested).all(axis=1)) for region in own]
        found = find_pieces(Team(mesh.comm), np.asarray(tags.values), sets, centres.__getitem__)
        parts: dict[int, list[int]] = {}
        for tag, kind in found.kinds.items():
            parts.setdefault(kind, []).append(tag)
        groups = [
            group._replace(tags=frozenset(tag for old in group.tags for tag in parts[old]))
            for group in outline.groups
            if group.dim == tags.dim
        ]
        for region, its in zip(own, found.in_sets, strict=True):
            groups.append(Group(tags.dim, None, region.name, its, origin="region"))
        return found, groups, dmesh.meshtags(mesh, tags.dim, tags.indices, found.tags)

    cells, materials, cell_tags = cut(box.cell_tags)
    facets, boundaries, facet_tags = cut(box.facet_tags)
    body = outline.bodies[0]._replace(
        cell_tags=frozenset(cells.pieces), facet_tags=frozenset(facets.pieces)
    )
    outline = outline._replace(
        groups=materials + boundaries,
        cell_pieces=cells.pieces,
        facet_pieces=facets.pieces,
        bodies=[body],
    )
    return outline, Domain(mesh, cell_tags, facet_tags)
