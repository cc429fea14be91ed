"""The regions of a form, cut where the displacement's gradient or the normal changes."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import MeshTags
from ufl.core.expr import Expr

from thermalblock_rb.arrays import Array, Indices
from thermalblock_rb.errors import InputError, NotAffineError
from thermalblock_rb.fem.motion.groups import MAX_GROUPS, TooVaried, grouped
from thermalblock_rb.fem.motion.motion import Motion
from thermalblock_rb.fem.motion.regions import flat_normals
from thermalblock_rb.fem.real_types import Mesh
from thermalblock_rb.fem.spaces.facets import inner_facets
from thermalblock_rb.fem.spaces.meshes import outer_facets
from thermalblock_rb.parallel.collective import anywhere

_UNTAGGED = 2.0**40  # beyond the 32 bits of any tag
_WIDTHS = {"cell": 1, "exterior_facet": 2, "interior_facet": 4}  # of an integration entity


class Piece(NamedTuple):
    """Cells or facets with one tag, one F and one normal. Inner facets go by their '+' side."""

    tag: float
    region: int
    normal: Array | Expr  # zero for cells, and wherever F is the identity; UFL's own if it varies
    entities: Indices


class _Selection(NamedTuple):
    """What some integrals cover on this rank."""

    entities: Indices  # rows of (cell), of (cell, local facet), or of that for both sides
    tags: Array


def pieces_of(motion: Motion, integrals: list[ufl.Integral], label: str) -> Iterator[Piece]:
    """The pieces that these integrals, all of one kind, cover together. Collective."""
    mesh = motion.mesh
    kind = integrals[0].integral_type()
    if kind not in _WIDTHS:
        raise InputError(
            f"with a displacement, {label} can use dx, ds and dS, but no {kind} integrals"
        )
    selection = _selected(mesh, integrals, label)
    are_affine = motion.regions.are_affine
    regions: Indices = np.zeros(len(selection.tags), dtype=np.int64)
    if are_affine:
        regions = motion.regions.of_cells[selection.entities[:, 0]]

    normals = None
    if kind != "cell" and are_affine:
        normals = _plane_normals(motion, selection, regions)
    is_curved = kind != "cell" and normals is None
    if normals is None:
        normals = np.zeros((len(regions), mesh.geometry.dim))
    try:
        table, places = grouped(mesh.comm, np.column_stack([selection.tags, regions, normals]))
    except TooVaried:
        raise NotAffineError(
            f"the displacement cuts {label} into more than the limit of {MAX_GROUPS} pieces, "
            "each with one tag, one gradient and one normal"
        ) from None
    for k, (tag, region, *components) in enumerate(table):
        is_deformed = not are_affine or motion.regions.gradients[int(region)].any()
        normal = ufl.FacetNormal(mesh) if is_curved and is_deformed else np.array(components)
        yield Piece(tag, int(region), normal, selection.entities[places == k].ravel())


def _plane_normals(motion: Motion, facets: _Selection, regions: Indices) -> Array | None:
    """The normals of the facets that deform, if they lie in few planes; zero for the others.

    Their error is noted in `motion`.
    """
    mesh = motion.mesh
    normals = np.zeros((len(regions), mesh.geometry.dim))
    is_deformed = motion.regions.gradients.any(axis=(1, 2, 3))[regions]
    try:
        normals[is_deformed], error = flat_normals(mesh, facets.entities[is_deformed])
        grouped(mesh.comm, np.column_stack([facets.tags, regions, normals]))
    except TooVaried:
        return None
    motion.normal_error = max(motion.normal_error, error)
    return normals


def _selected(mesh: Mesh, integrals: list[ufl.Integral], label: str) -> _Selection:
    kind = integrals[0].integral_type()
    data = integrals[0].subdomain_data()
    wanted = {integral.subdomain_id() for integral in integrals}
    tags = wanted - {"everywhere"}
    has_whole = "everywhere" in wanted
    if isinstance(data, list) and tags:
        if has_whole:
            raise InputError(
                f"with a displacement, {label} cannot mix listed regions and a whole one"
            )
        return _listed(data, tags, kind)
    found = _tagged(mesh, data, tags, kind, label)
    if has_whole:
        return found
    is_used = found.tags != _UNTAGGED
    return _Selection(found.entities[is_used], found.tags[is_used])


def _listed(lists: list[tuple[int, Indices]], wanted: set[int], kind: str) -> _Selection:
    """From the user's own lists of integration entities."""
    width = _WIDTHS[kind]
    rows = {tag: np.reshape(own, (-1, width)) for tag, own in lists if tag in wanted}
    counts = np.array([len(own) for own in rows.values()], dtype=int)
    entities = np.vstack([np.zeros((0, width), dtype=np.int32), *rows.values()])
    return _Selection(entities.astype(np.int32), np.array(list(rows), dtype=float).repeat(counts))


def _tagged(mesh: Mesh, tags: MeshTags, wanted: set[int], kind: str, label: str) -> _Selection:
    """All cells or facets of the kind, each once, so that overlapping integrals meet in a piece."""
    if kind == "exterior_facet":
        numbers, entities = outer_facets(mesh)
    elif kind == "interior_facet":
        numbers, entities = inner_facets(mesh)
    else:
        numbers = np.arange(mesh.topology.index_map(mesh.topology.dim).size_local, dtype=np.int32)
        entities = numbers[:, None]
    marks = np.full(len(numbers), _UNTAGGED)
    for tag in sorted(wanted):
        found = tags.find(tag)
        chosen = np.isin(numbers, found)
        if anywhere(mesh.comm, (marks[chosen] != _UNTAGGED).any() or len(set(found)) < len(found)):
            raise InputError(f"the MeshTags of {label} list an entity more than once")
        if kind == "exterior_facet" and anywhere(mesh.comm, _facet_count(tags, tag) > chosen.sum()):
            raise InputError(
                f"ds({tag}) in {label} has inner facets, over which this DOLFINx integrates. "
                "With a displacement, tag only outer facets"
            )
        marks[chosen] = tag
    return _Selection(entities, marks)


def _facet_count(tags: MeshTags, tag: int) -> int:
    """How many facets ds(tag) covers. DOLFINx 0.10 alone counts inner ones."""
    regions = fem.forms.get_integration_domains(fem.IntegralType.exterior_facet, tags, [tag])
    return sum(len(pairs) for _, pairs in regions) // 2
