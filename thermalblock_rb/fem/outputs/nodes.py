"""The nodes of a space that lie in the cells or on the facets of a measure."""

from operator import itemgetter

import numpy as np
import ufl
from dolfinx import la
from dolfinx.mesh import exterior_facet_indices

from thermalblock_rb.arrays import Array, Indices, Mask
from thermalblock_rb.errors import InputError
from thermalblock_rb.fem.compat import facets_of_a_cell
from thermalblock_rb.fem.form_checks.empty import empty_regions
from thermalblock_rb.fem.forms.quadrature import subdomain_data
from thermalblock_rb.fem.real_types import Mesh, Space, SubdomainData, new_function
from thermalblock_rb.fem.spaces.components import Unknown, cell_dofs
from thermalblock_rb.fem.spaces.dofs import owned_size

INTEGRAL_TYPES = ("cell", "exterior_facet", "interior_facet")


def nodes_in(measure: ufl.Measure, space: Space, unknown: Unknown, label: str) -> Mask:
    """Which owned dofs of the unknown lie there. On a facet, both its cells count. Collective."""
    mesh = space.mesh
    form = 1 * measure(domain=mesh)
    if empty := empty_regions(form, mesh, label):
        raise InputError(empty[0])
    markers = subdomain_data(form, label).get(measure.integral_type())
    tags = {integral.subdomain_id() for integral in form.integrals()}
    entities = _entities(mesh, measure.integral_type(), markers, tags)

    marks = new_function(space).x
    if measure.integral_type() == "cell":
        marks.array[cell_dofs(space, unknown.places, entities)] = 1.0
    else:
        on_sides = unknown.element.entity_closure_dofs[mesh.topology.dim - 1]
        has_facet = np.isin(_facets_of_cells(mesh), entities)
        for side, places in enumerate(on_sides):
            cells = np.flatnonzero(has_facet[:, side])
            marks.array[cell_dofs(space, unknown.places[places], cells)] = 1.0
    marks.scatter_reverse(la.InsertMode.add)
    return np.asarray(marks.array[: owned_size(space)] > 0)


def node_positions(space: Space, unknown: Unknown) -> Array:
    """[owned dof, axis]: where the unknown's dofs are. Collective."""
    function = new_function(space)
    axes = []
    for axis in range(space.mesh.geometry.dim):
        unknown.view(function).interpolate(itemgetter(axis))
        axes.append(function.x.array[: owned_size(space)].copy())
    return np.column_stack(axes)


def _entities(
    mesh: Mesh, kind: str, markers: SubdomainData | None, tags: set[int | str]
) -> Indices:
    """This rank's cells or facets that have one of the tags."""
    if "everywhere" in tags:
        return _all_entities(mesh, kind)
    assert markers is not None, "`subdomain_data` refuses a tag without them"
    if not isinstance(markers, list):
        tagged = markers.indices[np.isin(markers.values, list(tags))]
        return np.intersect1d(tagged, _all_entities(mesh, kind))
    listed = np.concatenate([np.ravel(own) for tag, own in markers if tag in tags] + [[]])
    listed = listed.astype(np.int32)
    if kind == "cell":
        return listed
    cells, sides = listed.reshape(-1, 2).T
    return np.asarray(_facets_of_cells(mesh)[cells, sides])


def _all_entities(mesh: Mesh, kind: str) -> Indices:
    """Those that this rank owns, of all that such a measure can have."""
    topology = mesh.topology
    if kind == "cell":
        return np.arange(topology.index_map(topology.dim).size_local)
    topology.create_connectivity(topology.dim - 1, topology.dim)
    outer = exterior_facet_indices(topology)
    if kind == "exterior_facet":
        return np.asarray(outer)
    return np.setdiff1d(np.arange(topology.index_map(topology.dim - 1).size_local), outer)


def _facets_of_cells(mesh: Mesh) -> Indices:
    """[cell, side], with the ghost cells."""
    topology = mesh.topology
    topology.create_connectivity(topology.dim, topology.dim - 1)
    facets = topology.connectivity(topology.dim, topology.dim - 1).array
    return np.asarray(facets.reshape(-1, facets_of_a_cell(mesh)))
