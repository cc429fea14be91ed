"""The mesh and the element in a basis file, so that fields need nothing but the model's files."""

import math
from collections.abc import Container
from pathlib import Path

import basix
import basix.ufl
import numpy as np
from dolfinx import fem

from thermalblock_rb.arrays import Array, Indices
from thermalblock_rb.errors import InputError, ModelFileError
from thermalblock_rb.fem.compat import cell_nodes
from thermalblock_rb.fem.real_types import Element, Mesh, Space
from thermalblock_rb.fem.spaces.components import sub_elements
from thermalblock_rb.fem.spaces.cut import is_cut, with_labels
from thermalblock_rb.fem.spaces.meshes import coordinate_element, mesh_from_arrays
from thermalblock_rb.fem.spaces.numbering import cell_keys, dof_keys
from thermalblock_rb.fem.storage.vectorfile import NUMBER_BYTES, Writer
from thermalblock_rb.files.json_data import Json
from thermalblock_rb.offline.linalg.slabs import SortedOrder, read_rows
from thermalblock_rb.online.storage.basisfile import Record
from thermalblock_rb.parallel.collective import Comm, largest, own_share, together
from thermalblock_rb.parallel.routing import Slabs

# Of a stored element: Basix would take hours to make one with a damaged degree.
_MAX_DEGREE = 64
_MAX_COMPONENTS = 10_000


def describe_element(element: Element) -> dict[str, Json] | None:
    """JSON data for a Basix element, or None for a custom or an enriched one."""
    if element.is_mixed:
        parts = [describe_element(sub) for sub in sub_elements(element)]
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


def _element(data: Json) -> Element:
    """The element that `describe_element` has described."""
    match data:
        case {"mixed": list(parts)}:
            return basix.ufl.mixed_element([_element(part) for part in parts])
        case {
            "family": str(family),
            "cell": str(cell),
            "degree": int(degree),
            "lagrange_variant": str(lagrange_variant),
            "dpc_variant": str(dpc_variant),
            "discontinuous": bool(discontinuous),
            "shape": list() | None as shape,
            "symmetric": bool(symmetric),
        } if 0 <= degree <= _MAX_DEGREE and math.prod(shape or ()) <= _MAX_COMPONENTS:
            return basix.ufl.element(
                basix.ElementFamily[family],
                basix.CellType[cell],
                degree,
                basix.LagrangeVariant[lagrange_variant],
                basix.DPCVariant[dpc_variant],
                discontinuous,
                shape=None if shape is None else tuple(shape),
                symmetry=symmetric or None,
                dtype=np.float64,
            )
    raise ValueError("no such element")


def write_space(space: Space, writer: Writer) -> None:
    """Write the nodes and the cells as they were in the mesh's input. Collective.

    The dofs of each cell follow if the space is cut, since its element does not tell them.
    """
    mesh = space.mesh
    numbers = np.asarray(mesh.geometry.input_global_indices, dtype=np.int64)
    writer.slabs({"kind": "nodes", "width": mesh.geometry.dim}, _node_slab(mesh, numbers))

    keys = cell_keys(mesh)
    cells = SortedOrder(mesh.comm, keys)
    dofmap = cell_nodes(mesh)
    label: dict[str, Json] = {
        "kind": "cells",
        "width": dofmap.shape[1],
        "geometry": describe_element(coordinate_element(mesh)),
        "element": describe_element(space.ufl_element()),
        "contiguous": bool(largest(mesh.comm, keys.max(initial=0)) == cells.count - 1),
    }
    writer.slabs(label, cells.to_slab(numbers[dofmap[: len(keys)]]))
    if is_cut(space):
        dofs = dof_keys(space)
        writer.slabs({"kind": "dofs", "width": dofs.shape[1]}, cells.to_slab(dofs))


def _node_slab(mesh: Mesh, numbers: Indices) -> Array:
    """[node, axis]: this rank's slab of the nodes, in the order of their `numbers` in the input."""
    geometry = mesh.geometry
    owned = geometry.index_map().size_local
    nodes = SortedOrder(mesh.comm, numbers[:owned])
    # An input may have had nodes that no cell uses; zeros keep their places.
    ends = mesh.comm.allgather(int(nodes.keys.max(initial=-1)) + 1)
    start = max(ends[: mesh.comm.rank], default=0)
    table = np.zeros((max(ends[mesh.comm.rank] - start, 0), geometry.dim))
    table[nodes.keys - start] = nodes.to_slab(geometry.x[:owned, : geometry.dim])
    return table


def read_space(comm: Comm, path: Path, nodes: Record, cells: Record, dofs: Record | None) -> Space:
    """The space that these records describe. Collective.

    DOLFINx checks no index, so the records are checked before it sees them.
    """
    if not all(cells.label.get(key) for key in ("geometry", "element", "contiguous")):
        raise InputError("this model's space cannot be made from its files: pass it to reconstruct")
    damaged = f"the basis {path} is damaged"
    try:
        geometry = _element(cells.label["geometry"])
        element = _element(cells.label["element"])
        dimension = len(basix.topology(geometry.cell_type)) - 1
        nodes_of_a_cell = geometry.basix_element.dim
    except (LookupError, TypeError, ValueError, RuntimeError):
        raise ModelFileError(f"{damaged}: it describes no finite element") from None
    fits = (
        geometry.element_family in (basix.ElementFamily.P, basix.ElementFamily.serendipity)
        and element.cell_type == geometry.cell_type
        and _has_rows(cells, [nodes_of_a_cell])
        and _has_rows(nodes, range(dimension, 4))
        and geometry.reference_value_shape == (_width(nodes),)
    )
    if not fits:
        raise ModelFileError(f"{damaged}: its cells, nodes and elements do not fit together")

    with together(comm):
        connectivity = read_rows(path, cells, "i8", _width(cells), *_own_rows(comm, cells))
        x = read_rows(path, nodes, "f8", _width(nodes), *_own_rows(comm, nodes))
        if np.any((connectivity < 0) | (connectivity >= _row_count(nodes))):
            raise ModelFileError(f"{damaged}: a cell names a node that is not there")
        if not np.isfinite(x).all():
            raise ModelFileError(f"{damaged}: it holds numbers that are not finite")
    mesh = mesh_from_arrays(comm, connectivity, x, geometry, partition=True)
    space = fem.functionspace(mesh, element)
    if dofs is None:
        return space
    width = space.dofmap.list.shape[1]
    if not _has_rows(dofs, [width]) or _row_count(dofs) != _row_count(cells):
        raise ModelFileError(f"{damaged}: its cells and their dofs do not fit together")
    with together(comm):
        keys = read_rows(path, dofs, "i8", width, *_own_rows(comm, dofs))
        if np.any((keys < 0) | (keys >= width * _row_count(dofs))):
            raise ModelFileError(f"{damaged}: a cell names a dof that is not there")
    return with_labels(space, Slabs(comm, len(keys)).fetch(keys, cell_keys(mesh))[:, :, None])


def _has_rows(record: Record, widths: Container[int]) -> bool:
    """Whether it is one or more whole rows of eight-byte numbers, of one of these widths."""
    width = _width(record)
    if width not in widths or not width:
        return False
    return record.length > 0 and not record.length % (NUMBER_BYTES * width)


def _width(record: Record) -> int:
    """How many numbers a row has; 0 if the label does not say."""
    width = record.label.get("width")
    return width if type(width) is int else 0


def _own_rows(comm: Comm, record: Record) -> tuple[int, int]:
    """The first of this rank's rows, and their number."""
    start, stop = own_share(comm, _row_count(record))
    return start, stop - start


def _row_count(record: Record) -> int:
    return record.length // (NUMBER_BYTES * _width(record))
