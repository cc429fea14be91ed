"""A box of triangles or tetrahedra, each rank making its own slab of it."""

import itertools
import math
from collections.abc import Sequence

import basix.ufl
import numpy as np
from dolfinx import mesh as meshes
from dolfinx.mesh import MeshTags

from thermalblock_rb.arrays import Array, Indices
from thermalblock_rb.errors import InputError
from thermalblock_rb.fem.compat import cell_nodes
from thermalblock_rb.fem.real_types import Mesh
from thermalblock_rb.fem.spaces.meshes import mesh_from_arrays
from thermalblock_rb.offline.runtime import memory
from thermalblock_rb.parallel.collective import Comm, own_share

_BYTES_PER_CELL = {2: 700, 3: 550}  # the mesh and the least that a reduction adds to it
_MAX_COUNT = 10**30  # keeps an absurd number of cells within the range of a float


def box_mesh(
    comm: Comm, cells: Sequence[int], size: Sequence[float], *, ghosted: bool = False
) -> Mesh:
    """[0, size] with `cells` steps along each axis. In 2D it is DOLFINx's default rectangle."""
    dimension = len(cells)
    if min(cells) < 1:
        raise InputError(f"the number of cells must be at least 1, not {min(cells)}")
    _require_memory(comm, cells)
    x = _own_nodes(comm, cells, size)
    simplices = _own_simplices(comm, cells)
    shape = "triangle" if dimension == 2 else "tetrahedron"
    element = basix.ufl.element("Lagrange", shape, 1, shape=(dimension,), dtype=np.float64)
    return mesh_from_arrays(comm, simplices, x, element, partition=False, ghosted=ghosted)


def _require_memory(comm: Comm, cells: Sequence[int]) -> None:
    dimension = len(cells)
    boxes = math.prod(int(count) for count in cells)
    simplices = min(boxes * math.factorial(dimension), _MAX_COUNT)
    needed = _BYTES_PER_CELL[dimension] * simplices / comm.size
    what = f"a mesh of {' x '.join(map(str, cells))} cells"
    memory.require(comm, needed, what, "use fewer cells or more nodes")


def _own_nodes(comm: Comm, cells: Sequence[int], size: Sequence[float]) -> Array:
    """[node, axis]: this rank's slab of the grid, in which the first axis runs fastest."""
    points = [count + 1 for count in cells]
    numbers = np.arange(*own_share(comm, math.prod(points)))
    steps = np.unravel_index(numbers, points, order="F")
    columns = [i * (length / n) for i, length, n in zip(steps, size, cells, strict=True)]
    return np.asarray(np.column_stack(columns), float)


def _own_simplices(comm: Comm, cells: Sequence[int]) -> Indices:
    """[simplex, corner]: the nodes of the simplices in this rank's slab of the grid's boxes."""
    points = [count + 1 for count in cells]
    boxes = np.arange(*own_share(comm, math.prod(int(count) for count in cells)))
    corner = np.ravel_multi_index(np.unravel_index(boxes, cells, order="F"), points, order="F")
    # Kuhn's triangulation: one simplex for each order in which the axes can be walked.
    strides = np.cumprod([1, *points[:-1]])
    walks = np.array([np.cumsum([0, *order]) for order in itertools.permutations(strides)])
    return np.reshape(np.reshape(corner, (-1, 1, 1)) + walks, (-1, len(cells) + 1))


def block_tags(mesh: Mesh, blocks: Sequence[int], size: Sequence[float]) -> MeshTags:
    """For each cell, the row-major index of the block that holds its midpoint."""
    nodes = cell_nodes(mesh)
    tags = np.zeros(len(nodes), dtype=np.int32)
    for axis, (count, length) in enumerate(zip(blocks, size, strict=True)):
        coordinate = np.ascontiguousarray(mesh.geometry.x[:, axis])
        middle = sum(coordinate[column] for column in nodes.T) / nodes.shape[1]
        tags = tags * count + np.clip(middle * (count / length), 0, count - 1).astype(np.int32)
    return meshes.meshtags(mesh, mesh.topology.dim, np.arange(len(tags), dtype=np.int32), tags)
