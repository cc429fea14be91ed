"""Inner facets, and measures over them that have a chosen '+' side. All is collective.

Cells and facets go by their local numbers. On several ranks the mesh needs ghost cells, and a list
of cells includes its ghosts.
"""

import numpy as np
import ufl
from dolfinx import la
from dolfinx.common import IndexMap

from thermalblock_rb.arrays import Indices, Mask
from thermalblock_rb.errors import InputError
from thermalblock_rb.fem.compat import facets_of_a_cell, integration_entities
from thermalblock_rb.fem.real_types import Mesh
from thermalblock_rb.parallel.collective import anywhere


def cell_facets(mesh: Mesh) -> Indices:
    """[cell, side]: the facets of the owned cells, and then of the ghosts."""
    topology = mesh.topology
    topology.create_connectivity(topology.dim - 1, topology.dim)
    topology.create_connectivity(topology.dim, topology.dim - 1)
    facets = topology.connectivity(topology.dim, topology.dim - 1).array
    return np.reshape(facets, (-1, facets_of_a_cell(mesh)))


def marked(index_map: IndexMap, listed: Indices) -> Mask:
    """Which of the local entities any rank has listed."""
    marks = la.vector(index_map)
    marks.array[listed] = 1.0
    marks.scatter_reverse(la.InsertMode.add)
    marks.scatter_forward()
    return np.asarray(marks.array > 0)


def facets_between(mesh: Mesh, first: Indices, second: Indices) -> Indices:
    """The facets between a cell of `first` and one of `second`, which have no cell in common."""
    sides = cell_facets(mesh)
    facet_map = mesh.topology.index_map(mesh.topology.dim - 1)
    of_first = marked(facet_map, sides[first].ravel())
    of_second = marked(facet_map, sides[second].ravel())
    return np.flatnonzero(of_first & of_second).astype(np.int32)


def inner_facets(mesh: Mesh) -> tuple[Indices, Indices]:
    """The owned inner facets, and for each a row: a cell and its side, and the same once more."""
    sides = cell_facets(mesh)
    owned = mesh.topology.index_map(mesh.topology.dim - 1).size_local
    numbers = np.flatnonzero(np.bincount(sides.ravel())[:owned] == 2).astype(np.int32)
    return numbers, integration_entities(mesh, "interior_facet", numbers).reshape(-1, 4)


def inner_entities(mesh: Mesh, facets: Indices, plus_cells: Indices) -> Indices:
    """The owned ones of `facets` as `dS` takes them, with the cell from `plus_cells` first.

    Raises:
        InputError: A facet does not lie between one of those cells and one other.
    """
    numbers, rows = inner_facets(mesh)
    facet_map = mesh.topology.index_map(mesh.topology.dim - 1)
    is_listed = marked(facet_map, facets)[: facet_map.size_local]
    rows = rows[is_listed[numbers]]
    if anywhere(mesh.comm, len(rows) < is_listed.sum()):
        raise InputError(
            "dS needs a cell on both sides of each facet: list no outer facet, and on several "
            "ranks give the mesh GhostMode.shared_facet"
        )
    is_plus = np.isin(rows[:, ::2], plus_cells)
    if anywhere(mesh.comm, is_plus[:, 0] == is_plus[:, 1]):
        raise InputError("each facet of dS needs exactly one of its two cells on the '+' side")
    return np.where(is_plus[:, :1], rows, np.roll(rows, 2, axis=1)).ravel()


def inner_measure(mesh: Mesh, facets: Indices, plus_cells: Indices) -> ufl.Measure:
    """`dS` over these facets, whose '+' side is in `plus_cells`. A form can hold one such."""
    entities = inner_entities(mesh, facets, plus_cells)
    return ufl.Measure("dS", mesh, 0, subdomain_data=[(0, entities)])
