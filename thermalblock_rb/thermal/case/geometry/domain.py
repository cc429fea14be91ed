"""A case's mesh on all ranks, from the arrays that each rank has read."""

from collections.abc import Mapping
from typing import NamedTuple

import basix
import basix.ufl
import numpy as np
from dolfinx import la
from dolfinx import mesh as dmesh
from dolfinx.mesh import MeshTags

from thermalblock_rb.arrays import Indices, Mask
from thermalblock_rb.fem.real_types import Mesh
from thermalblock_rb.fem.spaces.meshes import mesh_from_arrays
from thermalblock_rb.meshes.bisection import ranks_by_planes
from thermalblock_rb.meshes.data import MeshData
from thermalblock_rb.meshes.survey import Tags
from thermalblock_rb.parallel.collective import Comm
from thermalblock_rb.parallel.routing import Slabs


class Domain(NamedTuple):
    """A DOLFINx mesh in metres, with the tags of its outline's pieces."""

    mesh: Mesh
    cell_tags: MeshTags
    facet_tags: MeshTags
    is_axisymmetric: bool = False
    faces: Mapping[int, Mask] = {}  # of the contacts, by their tags, as `Sides` has them


def distribute(
    comm: Comm, data: MeshData, tags: Tags, scale: float, *, ghosted: bool = False
) -> Domain:
    """The DOLFINx mesh of these arrays, of which each rank gives its own rows. Collective.

    Cells and nodes keep the order of `data` as their original indices, on any number of ranks.
    Contacts need a `ghosted` mesh.
    """
    shape = data.shape
    nodes = data.cells.shape[1]
    element = basix.ufl.element(
        "Lagrange",
        shape.name,
        1 if nodes == shape.vertices else 2,
        lagrange_variant=basix.LagrangeVariant.equispaced,
        shape=(shape.dim,),
    )
    ranks = None if ghosted else ranks_by_planes(data, comm)
    partition = True if ranks is None else ranks
    mesh = mesh_from_arrays(
        comm, data.cells, data.points * scale, element, partition=partition, ghosted=ghosted
    )
    mesh.topology.create_connectivity(shape.dim - 1, shape.dim)

    origins = np.array(mesh.topology.original_cell_index)
    slabs = Slabs(comm, len(data.cells))
    of_cells = slabs.fetch(tags.of_cells, origins)
    of_sides = np.zeros((len(data.cells), len(shape.facets)), dtype=np.int32)
    of_sides.flat[tags.sides] = tags.of_facets + 1
    return Domain(
        mesh,
        dmesh.meshtags(mesh, shape.dim, np.arange(len(of_cells), dtype=np.int32), of_cells),
        _facet_tags(mesh, slabs.fetch(of_sides, origins)),
    )


def _facet_tags(mesh: Mesh, of_sides: Indices) -> MeshTags:
    """The facets' tags, from those of the cells' sides.

    `of_sides[cell, side]` is 1 + the tag for one of the cells of each tagged facet, and else 0.
    """
    topology = mesh.topology
    dim = topology.dim
    topology.create_connectivity(dim, dim - 1)
    owned = of_sides[: topology.index_map(dim).size_local].ravel()
    sides = np.flatnonzero(owned)
    marks = la.vector(topology.index_map(dim - 1))
    marks.array[topology.connectivity(dim, dim - 1).array[sides]] = owned[sides]
    marks.scatter_reverse(la.InsertMode.add)  # a facet between two ranks is known to one of them
    marks.scatter_forward()
    facets = np.flatnonzero(marks.array).astype(np.int32)
    return dmesh.meshtags(mesh, dim - 1, facets, marks.array[facets].astype(np.int32) - 1)
