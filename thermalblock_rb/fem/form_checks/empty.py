"""Noticing measures that select nothing."""

from collections.abc import Mapping
from typing import NamedTuple, TypeAlias

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import MeshTags

from thermalblock_rb.arrays import Indices
from thermalblock_rb.errors import InputError
from thermalblock_rb.fem.forms.quadrature import subdomain_data
from thermalblock_rb.fem.real_types import Mesh
from thermalblock_rb.parallel.collective import anywhere
from thermalblock_rb.wording import listing

# A measure's `subdomain_data`: mesh tags, or pairs of a tag and its entities.
_Markers: TypeAlias = MeshTags | list[tuple[int, Indices]]


class _Measure(NamedTuple):
    symbol: str
    codimension: int | None  # of its entities; None for vertices
    entity: str  # what messages call them


_MEASURES = {
    "cell": _Measure("dx", 0, "cell"),
    "exterior_facet": _Measure("ds", 1, "outer facet"),
    "interior_facet": _Measure("dS", 1, "inner facet"),
    "ridge": _Measure("dr", 2, "ridge"),
    "vertex": _Measure("dP", None, "vertex"),
}


def empty_regions(form: ufl.Form, mesh: Mesh, label: str) -> list[str]:
    """A sentence for each region of the form that is empty on all ranks. Collective."""
    sentences = []
    for kind, markers in subdomain_data(form, label).items():
        used = {i.subdomain_id() for i in form.integrals_by_type(kind)} - {"everywhere"}
        if not used or kind not in _MEASURES:
            continue
        measure = _MEASURES[kind]
        if isinstance(markers, list):
            regions = markers
        else:
            _require_dimension(markers, measure, mesh, label)
            integral_type = fem.IntegralType[kind]
            regions = fem.forms.get_integration_domains(integral_type, markers, sorted(used))
        filled = {tag for tag, entities in regions if len(entities)}
        for tag in sorted(used):
            if anywhere(mesh.comm, tag in filled):
                continue
            existing = _tags(markers, mesh)
            remark = "; it marks others" if tag in existing else ""
            sentences.append(
                f"{measure.symbol}({tag}) in {label} selects nothing: no {measure.entity} has that "
                f"tag{remark}. The tags that exist are: {listing(existing)}"
            )
    return sentences


def facet_tags_sentence(forms: Mapping[str, ufl.Form], mesh: Mesh) -> str:
    """A sentence to append that lists the forms' facet tags, if there are any. Collective.

    A Dirichlet condition does not know the tags from which it was made.
    """
    tags: set[int] = set()
    for label, form in forms.items():
        for kind, markers in subdomain_data(form, label).items():
            if "facet" in kind:
                tags.update(_tags(markers, mesh))
    if not tags:
        return ""
    return f". The facet tags that exist in the forms are: {listing(sorted(tags))}"


def _require_dimension(markers: MeshTags, measure: _Measure, mesh: Mesh, label: str) -> None:
    dimension = 0 if measure.codimension is None else mesh.topology.dim - measure.codimension
    if markers.dim != dimension:
        raise InputError(
            f"the measure {measure.symbol} in {label} needs tags of dimension {dimension}, "
            f"but its subdomain_data has dimension {markers.dim}"
        )


def _tags(markers: _Markers, mesh: Mesh) -> list[int]:
    """The tags that mark something on any rank. Collective."""
    if isinstance(markers, list):
        own = [tag for tag, entities in markers if len(entities)]
    else:
        own = np.unique(markers.values).tolist()
    return sorted({int(tag) for tags in mesh.comm.allgather(own) for tag in tags})
