"""The mesh and the element in a basis file, so that fields need nothing but the model's files."""

import math
from collections.abc import Callable, Container
from pathlib import Path
from typing import Any

import basix
import basix.ufl
import numpy as np
from dolfinx import fem

from thermalblock_rb.errors import InputError, ModelFileError
from thermalblock_rb.fem.compat import cell_nodes
from thermalblock_rb.fem.real_types import Element, Space
from thermalblock_rb.fem.spaces.meshes import mesh_from_arrays
from thermalblock_rb.fem.spaces.numbering import cell_keys
from thermalblock_rb.offline.linalg.slabs import SortedOrder, read_rows
from thermalblock_rb.online.storage.basisfile import Record
from thermalblock_rb.parallel.collective import Comm, largest, own_share, together

# Of a stored element: Basix would take hours to make one with a damaged degree.
_MAX_DEGREE, _MAX_COMPONENTS = 64, 10_000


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
    if not 0 <= data["degree"] <= _MAX_DEGREE or math.prod(data["shape"] or ()) > _MAX_COMPONENTS:
        raise ValueError("no such element")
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
    """DOLFINx checks no index, so the records are checked before it sees them. Collective."""
    if not all(cells.label.get(key) for key in ("geometry", "element", "contiguous")):
        raise InputError("this model's space cannot be made from its files: pass it to reconstruct")
    damaged = f"the basis {path} is damaged"
    try:
        geometry, element = _element(cells.label["geometry"]), _element(cells.label["element"])
        dimension = len(basix.topology(geometry.cell_type)) - 1
        nodes_of_a_cell = geometry.basix_element.dim
    except (LookupError, TypeError, ValueError, RuntimeError):
        raise ModelFileError(f"{damaged}: it describes no finite element") from None
    fits = (
        geometry.element_family in (basix.ElementFamily.P, basix.ElementFamily.serendipity)
        and element.cell_type == geometry.cell_type
        and _has_rows(cells, [nodes_of_a_cell])
        and _has_rows(nodes, range(dimension, 4))
        and geometry.reference_value_shape == (nodes.label["width"],)
    )
    if not fits:
        raise ModelFileError(f"{damaged}: its cells, nodes and elements do not fit together")

    def slab(record: Record, dtype: str) -> Any:
        first, last = own_share(comm, _row_count(record))
        return read_rows(path, record, dtype, record.label["width"], first, last - first)

    with together(comm):
        connectivity, x = slab(cells, "i8"), slab(nodes, "f8")
        if np.any((connectivity < 0) | (connectivity >= _row_count(nodes))):
            raise ModelFileError(f"{damaged}: a cell names a node that is not there")
        if not np.isfinite(x).all():
            raise ModelFileError(f"{damaged}: it holds numbers that are not finite")
    mesh = mesh_from_arrays(comm, connectivity, x, geometry, partition=True)
    return fem.functionspace(mesh, element)


def _has_rows(record: Record, widths: Container[int]) -> bool:
    """Whether it is one or more whole rows of eight-byte numbers, of one of these widths."""
    width = record.label.get("width")
    if type(width) is not int or width not in widths:
        return False
    return record.length > 0 and not record.length % (8 * width)


def _row_count(record: Record) -> int:
    return int(record.length // (8 * record.label["width"]))
