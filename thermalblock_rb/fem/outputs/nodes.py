"""The nodes of a space that lie in the cells or on the facets of a measure."""

from operator import itemgetter

import numpy as np
import ufl
from dolfinx import la
from dolfinx.mesh import exterior_facet_indices

from thermalblock_rb.arrays import UNIT, Array, Indices, Mask
from thermalblock_rb.errors import InputError
from thermalblock_rb.fem.form_checks.empty import empty_regions
from thermalblock_rb.fem.forms.quadrature import subdomain_data
from thermalblock_rb.fem.real_types import Mesh, Space, SubdomainData, new_function
from thermalblock_rb.fem.spaces.components import Unknown, cell_dofs
from thermalblock_rb.fem.spaces.dofs import owned_size
from thermalblock_rb.fem.spaces.facets import cell_facets
from thermalblock_rb.parallel.collective import largest

INTEGRAL_TYPES = ("cell", "exterior_facet", "interior_facet")
_NOUGHT = 16 * UNIT  # of the largest coordinate

_Tags = set[int | str]  # of a measure's subdomains


def nodes_in(measure: ufl.Measure, space: Space, unknown: Unknown, label: str) -> Mask:
    """Which owned dofs of the unknown lie there. Collective.

    Where the space jumps, `dS` has the nodes of both cells, and `ds` those of its own cell alone.
    """
    mesh = space.mesh
    kind = measure.integral_type()
    form = 1 * measure(domain=mesh)
    if empty := empty_regions(form, mesh, label):
        raise InputError(empty[0])
    markers = subdomain_data(form, label).get(kind)
    tags = {integral.subdomain_id() for integral in form.integrals()}

    marks = new_function(space).x
    if kind == "cell":
        marks.array[cell_dofs(space, unknown.places, _cells(mesh, markers, tags))] = 1.0
    else:
        is_chosen = _sides(mesh, kind, markers, tags)
        for side, places in enumerate(unknown.element.entity_closure_dofs[mesh.topology.dim - 1]):
            cells = np.flatnonzero(is_chosen[:, side])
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
    positions = np.column_stack(axes)
    # Mapping a node from its cell leaves a rounding error where the coordinate is zero.
    size = largest(space.mesh.comm, abs(positions).max(initial=0.0))
    return np.where(abs(positions) > _NOUGHT * size, positions, 0.0)


def _cells(mesh: Mesh, markers: SubdomainData | None, tags: _Tags) -> Indices:
    """This rank's cells that have one of the tags."""
    if markers is None or "everywhere" in tags:
        return np.arange(mesh.topology.index_map(mesh.topology.dim).size_local)
    return _tagged(markers, tags)


def _sides(mesh: Mesh, kind: str, markers: SubdomainData | None, tags: _Tags) -> Mask:
    """[cell, side]: whether the measure takes the values there. The ghost cells follow."""
    facets = cell_facets(mesh)
    if isinstance(markers, list) and "everywhere" not in tags:
        is_listed = np.zeros(facets.shape, dtype=bool)
        cells, sides = _tagged(markers, tags).reshape(-1, 2).T
        is_listed[cells, sides] = True
        return is_listed
    chosen = exterior_facet_indices(mesh.topology)
    if kind == "interior_facet":
        owned = mesh.topology.index_map(mesh.topology.dim - 1).size_local
        chosen = np.setdiff1d(np.arange(owned), chosen)
    if markers is not None and "everywhere" not in tags:
        chosen = np.intersect1d(chosen, _tagged(markers, tags))
    return np.isin(facets, chosen)


def _tagged(markers: SubdomainData, tags: _Tags) -> Indices:
    """The entities of mesh tags, or the entries of lists as DOLFINx takes them."""
    if not isinstance(markers, list):
        return np.asarray(markers.indices[np.isin(markers.values, list(tags))])
    parts = [np.ravel(own) for tag, own in markers if tag in tags]
    return np.concatenate([np.zeros(0, dtype=np.int32), *parts])
