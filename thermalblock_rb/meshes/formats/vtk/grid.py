"""From the arrays of VTK's unstructured grids to a mesh."""

import warnings
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from thermalblock_rb.arrays import Array, Indices, Mask
from thermalblock_rb.errors import InputError
from thermalblock_rb.indexing import distinct
from thermalblock_rb.meshes.cells.middles import likeliest
from thermalblock_rb.meshes.cells.tidy import tidy
from thermalblock_rb.meshes.data import Block, MeshData, split_by_group
from thermalblock_rb.meshes.formats.attributes import NO_TAGS, as_tags, choose_tags
from thermalblock_rb.meshes.formats.common.numberings import GMSH, USABLE, VTK, VTK8_HEXAHEDRON_27
from thermalblock_rb.meshes.formats.common.partitions import join_pieces
from thermalblock_rb.meshes.rows import indices_by_label
from thermalblock_rb.meshes.shapes import FACETS, HEXAHEDRON, Element

MAX_TAGS = 10_000  # an array with more values numbers the cells, and not their groups

UNSTRUCTURED = "make it an unstructured grid (in ParaView, Append Datasets) and save that as .vtu"

Values = NDArray[np.generic]

_LAGRANGE_HEXAHEDRON = 72
# The elements that each of VTK's cell types may stand for.
_NAMES = {
    1: "vertex",
    3: "line",
    4: "line",
    5: "triangle",
    7: "triangle quad",
    9: "quad",
    10: "tetra",
    12: "hexahedron",
    13: "wedge",
    14: "pyramid",
    21: "line3",
    22: "triangle6",
    23: "quad8",
    24: "tetra10",
    25: "hexahedron20",
    26: "wedge15",
    27: "pyramid13",
    28: "quad9",
    29: "hexahedron27",
    32: "wedge18",
    # Lagrange cells, which DOLFINx writes for any order.
    68: "line line3",
    69: "triangle triangle6",
    70: "quad quad9",
    71: "tetra tetra10",
    _LAGRANGE_HEXAHEDRON: "hexahedron hexahedron27",
    73: "wedge wedge18",
}
# By type and number of nodes. Pixels and voxels list their vertices as DOLFINx does.
_ELEMENTS = {(kind, VTK[n].nodes): VTK[n] for kind, names in _NAMES.items() for n in names.split()}
_ELEMENTS |= {(8, 4): FACETS[4], (11, 8): Element(HEXAHEDRON, 8, tuple(range(8)))}
_ELEMENTS |= {(14, 13): GMSH[19], (14, 14): GMSH[14]}  # as Gmsh writes pyramids of second order
_WITHOUT_EXTENT = (0, 2)  # empty cells, and sets of points
_UNUSABLE = {4: "polylines", 6: "triangle strips", 7: "polygons", 42: "polyhedra"}
_COPY = 1  # in vtkGhostType: another piece owns it
_ABSENT = 8 | 32  # refined or hidden


class Grid(NamedTuple):
    """One piece. Cell k has the nodes `connectivity[offsets[k] : offsets[k + 1]]`."""

    points: Array
    connectivity: Indices
    offsets: Indices
    types: Indices
    arrays: dict[str, Values]  # those with one number for each cell


def mesh_of(grids: Sequence[Grid], attribute: str | None, file: str) -> MeshData:
    """One mesh from the pieces in the file called `file`, with the groups of one array."""
    grids = [grid for grid in grids if len(grid.types)]
    if not grids:
        raise InputError("it has no cells; mesh it in 2D or 3D before saving it")
    for grid in grids:
        sizes = {len(grid.offsets) - 1, len(grid.types), *map(len, grid.arrays.values())}
        if len(sizes) > 1 or grid.offsets[0] < 0 or grid.offsets[-1] > len(grid.connectivity):
            raise ValueError("its arrays do not fit its number of cells")
    if len(grids) == 1 and (_ghost_types(grids[0]) & _COPY).any():
        warnings.warn(
            f"{file} has ghost cells, so it is one piece of a larger mesh; its .pvtu has all",
            stacklevel=2,
        )
    tags = _tags(grids, attribute, file)
    pieces = [
        (grid.points, list(_blocks(grid, own))) for grid, own in zip(grids, tags, strict=True)
    ]
    return tidy(*join_pieces(pieces), {})


def _ghost_types(grid: Grid) -> Indices:
    return grid.arrays.get("vtkGhostType", np.zeros(len(grid.types))).astype(np.int64)


def _tags(grids: Sequence[Grid], attribute: str | None, file: str) -> Sequence[Indices | None]:
    """For each grid, the group of each cell by the chosen array, or None without one."""
    found = {}
    for name in grids[0].arrays:
        is_internal = name.startswith("vtk") and name != attribute
        if not is_internal and all(name in grid.arrays for grid in grids):
            tags = as_tags(np.concatenate([grid.arrays[name] for grid in grids]))
            if tags is not None and len(distinct(tags)) <= MAX_TAGS:
                found[name] = tags
    if attribute not in (None, NO_TAGS, *found):
        raise InputError(
            f"it has no array '{attribute}' of up to {MAX_TAGS:,} different whole numbers on its "
            f"cells; it has {', '.join(found) or 'none'}"
        )
    chosen = choose_tags(found, attribute, file)
    if chosen is None:
        return [None] * len(grids)
    return np.split(found[chosen], np.cumsum([len(grid.types) for grid in grids])[:-1])


def _blocks(grid: Grid, tags: Indices | None) -> Iterator[Block]:
    counts = np.diff(grid.offsets)
    if (counts < 0).any():
        raise ValueError("the offsets of its cells do not rise")
    is_cell: Mask = (_ghost_types(grid) & (_COPY | _ABSENT)) == 0
    cells = np.flatnonzero(is_cell & ~np.isin(grid.types, _WITHOUT_EXTENT))
    for kind, of_kind in indices_by_label(grid.types[cells]).items():
        for count, rows in indices_by_label(counts[cells[of_kind]]).items():
            element = _ELEMENTS.get((kind, count))
            if element is None:
                what = _UNUSABLE.get(kind, f"VTK's type {kind}")
                raise InputError(
                    f"it has cells of an unsupported type ({what}, with {count} nodes); {USABLE}"
                )
            own = cells[of_kind[rows]]
            nodes = grid.connectivity[grid.offsets[own, None] + np.arange(count)]
            if (kind, count) == (_LAGRANGE_HEXAHEDRON, 27):
                element = likeliest([element, VTK8_HEXAHEDRON_27], grid.points, nodes)
            if tags is None:
                yield Block(element, nodes, ())
            else:
                yield from split_by_group(element, nodes, tags[own])
