"""The mesh and the element in a basis file, so that fields need nothing but the model's files."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import basix
import basix.ufl
import numpy as np
from dolfinx import fem

from thermalblock_rb.errors import InputError
from thermalblock_rb.fem.compat import cell_nodes
from thermalblock_rb.fem.real_types import Element, Space
from thermalblock_rb.fem.spaces.meshes import mesh_from_arrays
from thermalblock_rb.fem.spaces.numbering import cell_keys
from thermalblock_rb.offline.linalg.collective import Comm, largest, own_share, together
from thermalblock_rb.offline.linalg.slabs import SortedOrder, read_rows
from thermalblock_rb.online.storage.basisfile import Record


def describe_element(element: Element) -> dict[str, Any] | None:
    """JSON data for a Basix element, or None for a custom or an enriched one."""
    if element.is_mixed:
        parts = [describe_element(sub) for sub in element.sub_elements]  # type: ignore[arg-type]
        return {"mixed": parts} if all(parts) else None
    if element.is_quadrature or element.is_custom_element or element.element_family is None:
        return None
    scalar = element.basix_element
    blocked = bool(element.sub_elements)
    return {
        "family": scalar.family.name,
        "cell": scalar.cell_type.name,
        "degree": scalar.degree,
        "lagrange_variant": scalar.lagrange_variant.name,
        "dpc_variant": scalar.dpc_variant.name,
        "discontinuous": scalar.discontinuous,
        "shape": list(element.reference_value_shape) if blocked else None,
        "symmetric": blocked and bool(element.is_symmetric),
    }


def _element(data: dict[str, Any]) -> Element:
    if "mixed" in data:
        return basix.ufl.mixed_element([_element(part) for part in data["mixed"]])
    return basix.ufl.element(
        basix.ElementFamily[data["family"]],
        basix.CellType[data["cell"]],
        data["degree"],
        basix.LagrangeVariant[data["lagrange_variant"]],
        basix.DPCVariant[data["dpc_variant"]],
        data["discontinuous"],
        shape=None if data["shape"] is None else tuple(data["shape"]),
        symmetry=data["symmetric"] or None,
        dtype=np.float64,
    )


def write_space(space: Space, write: Callable[[dict[str, Any], Any], None]) -> None:
    """Write the nodes and the cells as they were in the mesh's input."""
    mesh, geometry = space.mesh, space.mesh.geometry
    numbers = np.asarray(geometry.input_global_indices, dtype=np.int64)
    owned = geometry.index_map().size_local
    nodes = SortedOrder(mesh.comm, numbers[:owned])
    # An input may have had nodes that no cell uses; zeros keep their places.
    ends = mesh.comm.allgather(int(nodes.keys.max(initial=-1)) + 1)
    start = max(ends[: mesh.comm.rank], default=0)
    table = np.zeros((max(ends[mesh.comm.rank] - start, 0), geometry.dim))
    table[nodes.keys - start] = nodes.to_slab(geometry.x[:owned, : geometry.dim])
    write({"kind": "nodes", "width": geometry.dim}, table)

    keys = cell_keys(mesh)
    cells = SortedOrder(mesh.comm, keys)
    dofmap = cell_nodes(mesh)
    label = {
        "kind": "cells",
        "width": dofmap.shape[1],
        "geometry": describe_element(mesh.ufl_domain().ufl_coordinate_element()),  # type: ignore[union-attr]
        "element": describe_element(space.ufl_element()),
        "contiguous": bool(largest(mesh.comm, keys.max(initial=0)) == cells.count - 1),
    }
    write(label, cells.to_slab(numbers[dofmap[: len(keys)]]))


def read_space(comm: Comm, path: Path, nodes: Record, cells: Record) -> Space:
    if not (cells.label["element"] and cells.label["contiguous"]):
        raise InputError("this model's space cannot be made from its files: pass it to reconstruct")

    def slab(record: Record, dtype: str) -> Any:
        width = record.label["width"]
        first, last = own_share(comm, record.length // (8 * width))
        return read_rows(path, record, dtype, width, first, last - first)

    with together(comm):
        connectivity, x = slab(cells, "i8"), slab(nodes, "f8")
    mesh = mesh_from_arrays(
        comm, connectivity, x, _element(cells.label["geometry"]), partition=True
    )
    return fem.functionspace(mesh, _element(cells.label["element"]))
