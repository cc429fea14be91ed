"""The heat that crosses an inner face, from the residuals of the cells around its nodes.

Around each dof, the cells and the facets between them form a network. Each cell feeds in its
residual, and the currents are the flows through the facets; see docs/theory/parts.md.
"""

from typing import NamedTuple

import numpy as np
from dolfinx import fem
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import spsolve

from thermalblock_rb.arrays import Array, Indices, Mask
from thermalblock_rb.fem.outputs.flow import Flow
from thermalblock_rb.fem.real_types import Function, new_function
from thermalblock_rb.fem.spaces.facets import marked
from thermalblock_rb.parallel.routing import route_by_nodes
from thermalblock_rb.thermal.case.equation import HeatEquation, sum_of
from thermalblock_rb.thermal.case.geometry.sides import NO_TAG

_ROUNDING = 1e-9  # of the networks' potentials, which are of order one


class _Links(NamedTuple):
    """Each array has an entry for each link: a side of a cell, at one of the dofs on that side."""

    dof: Indices  # these three are numbered through all ranks
    cell: Indices
    facet: Indices  # the facets of given temperature go by their tags, as negative numbers
    is_counted: Mask  # it is on the face, and leads in its direction
    is_plain: Mask  # it is inside one piece of the mesh, and in no group
    share: Array  # of the dof's reaction, that goes to the facets with this one's tag


def flow_across(face: Mask, equation: HeatEquation) -> Flow:
    """The heat that leaves the cells of a face through it. Collective."""
    discretization = equation.discretization
    sides = discretization.sides
    u = discretization.v  # in an output, the test function stands for the solution
    terms = equation.contact_flows(u, face)
    bonded = face & ~discretization.cut
    if not sides.count(bonded):
        return Flow(sum_of(terms))
    w = crossing_weight(bonded, equation)
    terms += equation.residual(u, w)
    return Flow(sum_of(terms), stored=equation.storage(u, w))


def crossing_weight(face: Mask, equation: HeatEquation) -> Function:
    """The function, cell by cell, whose residual is the flow through a face without contacts."""
    discretization = equation.discretization
    space = discretization.space
    mesh = space.mesh
    sides = discretization.sides
    on_sides = np.array(space.ufl_element().basix_element.entity_closure_dofs[-2])
    dofs = space.dofmap.list[: len(face)][:, on_sides]  # [cell, side, k]
    is_fixed = sides.on(frozenset().union(*equation.fixed))
    conducts = (sides.are_inner & ~discretization.cut) | is_fixed
    is_on_face = marked(space.dofmap.index_map, dofs[face].ravel())
    cell, side, k = np.nonzero(is_on_face[dofs] & conducts[:, :, None])
    dof = dofs[cell, side, k]
    tag = sides.tags[cell, side]

    share = np.zeros(len(dof))
    for fixed in sorted(set().union(*mesh.comm.allgather(set(tag[is_fixed[cell, side]].tolist())))):
        share[tag == fixed] = equation.share_of_reactions(frozenset([fixed])).x.array[
            dof[tag == fixed]
        ]
    facet_map = mesh.topology.index_map(mesh.topology.dim - 1)
    facet = facet_map.local_to_global(sides.facets[cell, side])
    links = _Links(
        dof=np.array(space.dofmap.index_map.local_to_global(dof)),
        cell=mesh.topology.index_map(mesh.topology.dim).local_range[0] + cell,
        facet=np.where(is_fixed[cell, side], -1 - tag, facet),
        is_counted=face[cell, side],
        is_plain=(tag == NO_TAG) & (sides.own == sides.beyond)[cell, side],
        share=share,
    )
    route = route_by_nodes(mesh.comm, links.dof[:, None])
    values = route.back(_cell_weights(_Links._make(route.send(array) for array in links)))

    broken = fem.functionspace(mesh, ("Discontinuous Lagrange", space.ufl_element().degree))
    weight = new_function(broken, "crossing")
    weight.x.array[broken.dofmap.list[cell, on_sides[side, k]]] = values
    weight.x.scatter_forward()
    return weight


def _cell_weights(links: _Links) -> Array:
    """For each link, how much of its cell's residual at its dof crosses the face."""
    if not len(links.dof):
        return np.zeros(0)
    cells = _numbered(links.dof, links.cell)
    facets = cells.max() + 1 + _numbered(links.dof, links.facet)
    is_outlet = links.facet < 0
    # At a given temperature, a cell's heat takes any way to the boundary that crosses no face.
    is_shorted = is_outlet | (links.is_plain & np.isin(links.dof, links.dof[is_outlet]))
    nodes = _components(cells[is_shorted], facets[is_shorted], facets.max() + 1)
    starts = nodes[cells]
    ends = nodes[facets]
    count = nodes.max() + 1
    networks = _components(starts, ends, count)

    rows = np.arange(len(starts))
    incidence = _ones(rows, starts, (len(rows), count)) - _ones(rows, ends, (len(rows), count))
    _, grounds = np.unique(networks, return_index=True)
    laplacian = incidence.T @ incidence + _ones(grounds, grounds, (count, count))
    potential = spsolve(sparse.csc_matrix(laplacian), incidence.T @ links.is_counted.astype(float))

    # The residuals at a free dof sum to zero, so any level serves. The lowest spares one side.
    level = np.full(len(grounds), np.inf)
    np.minimum.at(level, networks, potential)
    shares = links.share / np.bincount(facets)[facets]
    drained = np.bincount(networks[ends], shares)
    at_outlets = np.bincount(networks[ends], shares * potential[ends])
    np.divide(at_outlets, drained, out=level, where=drained > 0)
    weights = level[networks[starts]] - potential[starts]
    # An exact zero keeps a material that has no part in the flow out of its terms.
    whole = weights.round()
    return np.asarray(np.where(abs(weights - whole) < _ROUNDING, whole, weights))


def _numbered(first: Indices, second: Indices) -> Indices:
    """A number from 0 for each distinct pair."""
    _, places = np.unique(first, return_inverse=True)
    offsets = second - second.min()
    return np.unique(places * (offsets.max() + 1) + offsets, return_inverse=True)[1]


def _components(starts: Indices, ends: Indices, count: int) -> Indices:
    """For each of `count` nodes, its connected part of the graph with these edges."""
    _, labels = connected_components(_ones(starts, ends, (count, count)), directed=False)
    return np.asarray(labels)


def _ones(rows: Indices, columns: Indices, shape: tuple[int, int]) -> sparse.csr_matrix:
    return sparse.csr_matrix((np.ones(len(rows)), (rows, columns)), shape=shape)
