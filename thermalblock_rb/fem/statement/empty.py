"""Noticing measures that select nothing."""

from collections.abc import Mapping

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

# For each kind of integral: its measure, the codimension of its entities, and what they are.
_KINDS = {
    "cell": ("dx", 0, "cell"),
    "exterior_facet": ("ds", 1, "outer facet"),
    "interior_facet": ("dS", 1, "inner facet"),
    "ridge": ("dr", 2, "ridge"),
    "vertex": ("dP", None, "vertex"),
}


def empty_regions(form: ufl.Form, mesh: Mesh, label: str) -> list[str]:
    """A sentence for each region of the form that is empty on all ranks. Collective."""
    sentences = []
    for kind, data in subdomain_data(form, label).items():
        used = {i.subdomain_id() for i in form.integrals_by_type(kind)} - {"everywhere"}
        if not used or kind not in _KINDS:
            continue
        measure, codimension, entity = _KINDS[kind]
        dimension = 0 if codimension is None else mesh.topology.dim - codimension
        if not isinstance(data, list) and data.dim != dimension:
            raise InputError(
                f"the measure {measure} in {label} needs tags of dimension {dimension}, "
                f"but its subdomain_data has dimension {data.dim}"
            )
        regions = data
        if not isinstance(data, list):
            regions = fem.forms.get_integration_domains(fem.IntegralType[kind], data, sorted(used))
        filled = {tag for tag, entities in regions if len(entities)}
        for tag in sorted(used):
            if not anywhere(mesh.comm, tag in filled):
                where = "; it marks others" if tag in (tags := _tags(data, mesh)) else ""
                sentences.append(
                    f"{measure}({tag}) in {label} selects nothing: no {entity} has that "
                    f"tag{where}. The tags that exist are: {listing(tags)}"
                )
    return sentences


def tags_in(forms: Mapping[str, ufl.Form], mesh: Mesh) -> str:
    """A sentence to append, if the forms have facet tags; a condition does not know its own."""
    markers = [subdomain_data(form, label) for label, form in forms.items()]
    facets = [data for found in markers for kind, data in found.items() if "facet" in kind]
    tags = sorted({tag for data in facets for tag in _tags(data, mesh)})
    return f". The facet tags that exist in the forms are: {listing(tags)}" if tags else ""


def _tags(data: MeshTags | list[tuple[int, Indices]], mesh: Mesh) -> list[int]:
    own = [t for t, part in data if len(part)] if isinstance(data, list) else np.unique(data.values)
    return sorted({int(tag) for tags in mesh.comm.allgather(own) for tag in tags})
