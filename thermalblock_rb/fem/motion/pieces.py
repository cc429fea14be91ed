"""The regions of a form, cut where the displacement's gradient or the normal changes."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import ufl
from dolfinx import fem

from thermalblock_rb.arrays import Array, Indices
from thermalblock_rb.errors import InputError, NotAffineError
from thermalblock_rb.fem.motion.groups import MAX_GROUPS, TooVaried, grouped
from thermalblock_rb.fem.motion.motion import Motion
from thermalblock_rb.fem.motion.regions import flat_normals
from thermalblock_rb.fem.real_types import Mesh
from thermalblock_rb.fem.spaces.meshes import outer_facets
from thermalblock_rb.parallel.collective import anywhere

_UNTAGGED = 2.0**40


class Piece(NamedTuple):
    """Cells or facets with one tag, one F and one normal."""

    tag: float
    region: int
    normal: Any  # zero for cells, and wherever F is the identity; UFL's own if it varies
    entities: Indices


def pieces_of(motion: Motion, integrals: list[ufl.Integral], label: str) -> Iterator[Piece]:
    mesh, kind, tags = motion.mesh, integrals[0].integral_type(), integrals[0].subdomain_data()
    if kind not in ("cell", "exterior_facet"):
        raise InputError(f"with a displacement, {label} can use dx and ds, but no {kind} integrals")
    wanted = {integral.subdomain_id() for integral in integrals}
    if isinstance(tags, list) and wanted != {"everywhere"}:
        entities, marks = _listed(tags, wanted, kind, label)
    else:
        entities, marks = _tagged(mesh, tags, wanted, kind, label)
    are_affine = motion.regions.are_affine
    regions = motion.regions.of_cells[entities[:, 0]] * are_affine
    normals, is_curved = np.zeros((len(marks), mesh.geometry.dim)), kind != "cell"
    if kind == "exterior_facet" and are_affine:
        deformed = motion.regions.gradients.any(axis=(1, 2, 3))[regions]
        with suppress(TooVaried):
            normals[deformed], error = flat_normals(mesh, entities[deformed])
            grouped(mesh.comm, np.column_stack([marks, regions, normals]))
            motion.normal_error, is_curved = max(motion.normal_error, error), False
    try:
        rows = np.column_stack([marks, regions, normals * (not is_curved)])
        table, places = grouped(mesh.comm, rows)
    except TooVaried:
        raise NotAffineError(
            f"the displacement cuts {label} into more than the limit of {MAX_GROUPS} pieces, "
            "each with one tag, one gradient and one normal"
        ) from None
    for k, (tag, region, *normal) in enumerate(table):
        varies = is_curved and (not are_affine or motion.regions.gradients[int(region)].any())
        n = ufl.FacetNormal(mesh) if varies else np.array(normal)
        yield Piece(tag, int(region), n, entities[places == k].ravel())


def _listed(tags: list[Any], wanted: set[Any], kind: str, label: str) -> tuple[Indices, Array]:
    """Rows of (cell) or (cell, local facet) with their tags, from the user's own lists."""
    if "everywhere" in wanted:
        raise InputError(f"with a displacement, {label} cannot mix listed regions and a whole one")
    none = np.zeros((0, 1 if kind == "cell" else 2), dtype=np.int32)
    rows = {tag: np.reshape(own, (-1, none.shape[1])) for tag, own in tags if tag in wanted}
    marks = np.repeat(np.array(list(rows), dtype=float), [len(own) for own in rows.values()] or 0)
    return np.vstack([none, *rows.values()]).astype(np.int32), marks


def _tagged(mesh: Mesh, tags: Any, wanted: set[Any], kind: str, label: str) -> tuple[Any, Array]:
    """The same from MeshTags. Each entity comes once, so overlapping integrals meet in a piece."""
    topology, dimension = mesh.topology, mesh.topology.dim
    numbers = np.arange(topology.index_map(dimension).size_local, dtype=np.int32)
    entities = numbers[:, None]
    if kind == "exterior_facet":
        numbers, entities = outer_facets(mesh)
    marks = np.full(len(numbers), _UNTAGGED)
    for tag in sorted(wanted - {"everywhere"}):
        chosen = np.isin(numbers, found := tags.find(tag))
        if anywhere(mesh.comm, (marks[chosen] != _UNTAGGED).any() or len(set(found)) < len(found)):
            raise InputError(f"the MeshTags of {label} list an entity more than once")
        if kind == "exterior_facet" and anywhere(mesh.comm, _facet_count(tags, tag) > chosen.sum()):
            raise InputError(
                f"ds({tag}) in {label} has inner facets, over which this DOLFINx integrates. "
                "With a displacement, tag only outer facets"
            )
        marks[chosen] = tag
    used = (marks != _UNTAGGED) | ("everywhere" in wanted)
    return entities[used], marks[used]


def _facet_count(tags: Any, tag: int) -> int:
    """How many facets ds(tag) covers. DOLFINx 0.10 alone counts inner ones."""
    regions = fem.forms.get_integration_domains(fem.IntegralType.exterior_facet, tags, [tag])
    return sum(len(pairs) for _, pairs in regions) // 2
