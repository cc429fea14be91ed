"""Measures over sets of tags."""

import math
from collections.abc import Callable

import numpy as np
import ufl
from dolfinx.mesh import MeshTags
from ufl.core.expr import Expr

from thermalblock_rb.arrays import Indices
from thermalblock_rb.fem.compat import coordinate_map, facets_of_a_cell, is_simplex
from thermalblock_rb.fem.spaces.facets import inner_entities
from thermalblock_rb.thermal.case.geometry.domain import Domain
from thermalblock_rb.thermal.case.geometry.groups import TagSet


def tagged(tags: MeshTags, wanted: TagSet) -> Indices:
    """The local cells or facets that have one of the `wanted` tags."""
    return np.asarray(tags.indices[np.isin(tags.values, list(wanted))])


class _Revolved(ufl.Measure):
    """A measure of the section, which integrates over the whole body of revolution."""

    def __rmul__(self, integrand: Expr | float) -> ufl.Form:
        radius = ufl.SpatialCoordinate(self._domain)[0]
        form: ufl.Form = super().__rmul__(math.tau * radius * integrand)  # type: ignore[no-untyped-call]
        return form


class Measures:
    """Measures that can stand in one form.

    Their subdomains are lists of cells or facets, numbered as they are first used. So they may
    overlap, a facet may lie inside the body, and compiled forms do not depend on a mesh's tags.
    """

    def __init__(self, domain: Domain, degree: int) -> None:
        self._domain = domain
        self._numbers: dict[tuple[str, TagSet], int] = {}
        self._lists: dict[str, list[tuple[int, Indices]]] = {"dx": [], "ds": [], "dS": []}
        mesh = domain.mesh
        dim = mesh.topology.dim
        order = coordinate_map(mesh).degree
        simplex = is_simplex(mesh)
        self._metadata = {}
        if order > 1 or not simplex:
            # UFL's estimate is far too high here. This integrates a test function exactly.
            jacobian = dim * (order - 1) if simplex else dim * order - 1
            radius = order if domain.is_axisymmetric else 0
            self._metadata = {"quadrature_degree": degree + max(degree, jacobian) + radius}

    def dx(self, tags: TagSet) -> ufl.Measure:
        return self._measure("dx", tags)

    def ds(self, tags: TagSet) -> ufl.Measure:
        return self._measure("ds", tags)

    def inner(self, facets: Indices, plus: TagSet) -> ufl.Measure:
        """`dS` over these local facets, whose '+' side has the cells tagged `plus`. Collective."""
        subdomains = self._lists["dS"]
        entities = inner_entities(self._domain.mesh, facets, tagged(self._domain.cell_tags, plus))
        subdomains.append((len(subdomains), entities))
        return self._numbered("dS", len(subdomains) - 1)

    def _measure(self, kind: str, tags: TagSet) -> ufl.Measure:
        subdomains = self._lists[kind]
        if (kind, tags) not in self._numbers:
            self._numbers[kind, tags] = len(subdomains)
            entities = self._cells(tags) if kind == "dx" else self._facets(tags)
            subdomains.append((len(subdomains), entities))
        return self._numbered(kind, self._numbers[kind, tags])

    def _numbered(self, kind: str, number: int) -> ufl.Measure:
        subdomains = self._lists[kind]
        measure: Callable[..., ufl.Measure] = (
            _Revolved if self._domain.is_axisymmetric else ufl.Measure
        )
        return measure(
            kind, self._domain.mesh, number, metadata=self._metadata, subdomain_data=subdomains
        )

    def _owned(self, tags: MeshTags, wanted: TagSet) -> Indices:
        found = tagged(tags, wanted)
        return np.asarray(found[found < self._domain.mesh.topology.index_map(tags.dim).size_local])

    def _cells(self, tags: TagSet) -> Indices:
        return self._owned(self._domain.cell_tags, tags)

    def _facets(self, tags: TagSet) -> Indices:
        """Each facet once, as a cell and the facet's position in that cell."""
        if faces := [self._domain.faces[tag] for tag in tags if tag in self._domain.faces]:
            return np.argwhere(np.any(faces, axis=0)).astype(np.int32).ravel()
        topology = self._domain.mesh.topology
        facets = self._owned(self._domain.facet_tags, tags)
        up = topology.connectivity(topology.dim - 1, topology.dim)
        down = topology.connectivity(topology.dim, topology.dim - 1)
        cells = up.array[up.offsets[facets]]
        sides = down.array.reshape(-1, facets_of_a_cell(self._domain.mesh))[cells]
        positions = np.argmax(sides == facets[:, None], axis=1)
        return np.column_stack([cells, positions]).astype(np.int32).ravel()
