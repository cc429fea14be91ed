"""An order of the dofs that is the same on any partition.

A dof's key is the first cell of the input mesh that has it, and its place in that cell.
"""

from contextlib import suppress

import numpy as np
from dolfinx import la
from dolfinx.common import IndexMap

from thermalblock_rb.arrays import Array, Indices
from thermalblock_rb.fem.real_types import Mesh, Space, new_function
from thermalblock_rb.fem.spaces.dofs import owned_size
from thermalblock_rb.offline.linalg.slabs import SortedOrder
from thermalblock_rb.parallel.collective import anywhere

# Two constants of the SplitMix64 generator, which mix the bits of a key.
_GOLDEN_GAMMA = np.uint64(0x9E3779B97F4A7C15)
_MIXER = np.uint64(0xBF58476D1CE4E5B9)


def cell_keys(mesh: Mesh) -> Indices:
    """The place of each owned cell in the mesh's input. Collective."""
    cells = mesh.topology.index_map(mesh.topology.dim)
    original = np.zeros(0, dtype=np.int64)
    with suppress(RuntimeError):  # a submesh has none
        original = np.asarray(mesh.topology.original_cell_index[: cells.size_local], dtype=np.int64)
    if anywhere(mesh.comm, len(original) != cells.size_local):  # a mesh that had no input
        return np.arange(*cells.local_range)
    return original


def dof_keys(space: Space) -> Indices:
    """[owned cell, place]: the key of each dof. Collective."""
    cells = cell_keys(space.mesh)
    dofs = space.dofmap.list[: len(cells)]
    keys = _place_keys(cells, dofs.shape[1])
    return np.asarray(_least(space.dofmap.index_map, dofs.ravel(), keys)[dofs])


def _place_keys(cells: Indices, width: int) -> Indices:
    return np.ravel(cells[:, None] * width + np.arange(width))


class Numbering:
    """Turns owned entries into this rank's slab of the canonical order, and back."""

    def __init__(self, space: Space) -> None:
        self.space = space
        self.block = space.dofmap.index_map_bs
        cells = cell_keys(space.mesh)
        dofs = space.dofmap.list[: len(cells)]
        self._width = dofs.shape[1]
        keys = _place_keys(cells, self._width)
        self._places = np.flatnonzero(dof_keys(space).ravel() == keys)
        self._dofs = dofs.ravel()[self._places]
        self.order = SortedOrder(space.mesh.comm, keys[self._places])
        self._work = new_function(space)
        self._orientation = None
        if space.element.needs_dof_transformations:
            space.mesh.topology.create_entity_permutations()
            self._orientation = space.mesh.topology.get_cell_permutation_info()[: len(cells)].copy()

    def to_slab(self, values: Array) -> Array:
        """[dof, component]: this rank's slab of the vector with these owned entries. Collective."""
        work = self._work.x
        work.array[: len(values)] = values
        work.scatter_forward()
        rows = work.array.reshape(-1, self.block).take(self._dofs, axis=0)
        slab: Array = self.order.to_slab(self._oriented(rows, "Tt_apply"))
        return slab

    def from_slab(self, slab: Array) -> Array:
        """The owned entries of the vector with this slab. Collective."""
        work = self._work.x
        work.array[:] = 0.0
        rows = self._oriented(self.order.from_slab(slab), "Tt_inv_apply")
        work.array.reshape(-1, self.block)[self._dofs] = rows
        work.scatter_reverse(la.InsertMode.add)
        return np.array(work.array[: owned_size(self.space)])

    def probe(self, salt: int) -> Array:
        """A pseudo-random vector that is the same function on any partition."""
        keys = self.order.keys[:, None] * self.block + np.arange(self.block)
        return self.from_slab(scrambled(keys, salt))

    def _oriented(self, rows: Array, transform: str) -> Array:
        """H(curl) and H(div) dofs follow an orientation that depends on the partition."""
        if self._orientation is None:
            return rows
        cellwise = np.zeros((len(self._orientation), self._width))
        cellwise.reshape(-1, 1)[self._places] = rows
        if len(cellwise):
            _transform(self.space, cellwise, self._orientation, transform)
        return cellwise.reshape(-1, 1)[self._places]


def _transform(space: Space, cellwise: Array, orientation: Indices, name: str) -> None:
    """Applies the element's dof transformation of this name, in place.

    DOLFINx crashes on a mixed element here, so each part goes by itself.
    """
    if not space.element.needs_dof_transformations:
        return
    if not space.num_sub_spaces:
        values = cellwise.flatten()
        getattr(space.element, name)(values, orientation, 1)
        cellwise[:] = values.reshape(cellwise.shape)
    start = 0
    for part in map(space.sub, range(space.num_sub_spaces)):
        stop = start + part.element.space_dimension
        _transform(part, cellwise[:, start:stop], orientation, name)
        start = stop


def _least(index_map: IndexMap, dofs: Indices, keys: Indices) -> Indices:
    """For each local dof, the least of its keys on all ranks."""
    owned = index_map.size_local
    comm = index_map.comm
    local = np.full(owned + index_map.num_ghosts, np.iinfo(np.int64).max)
    np.minimum.at(local, dofs, keys)
    least = la.vector(index_map, dtype=np.int64)
    least.array[:] = local
    order = np.argsort(index_map.owners, kind="stable")
    parts = np.split(order, np.searchsorted(index_map.owners[order], np.arange(1, comm.size)))
    for_owners = [(index_map.ghosts[part], least.array[owned + part]) for part in parts]
    for numbers, values in comm.alltoall(for_owners):
        np.minimum.at(least.array, numbers - index_map.local_range[0], values)
    least.scatter_forward()
    return np.array(least.array)


def scrambled(keys: Indices, salt: int) -> Array:
    """Numbers of size 1 to 2 with either sign, from a multiply-and-shift hash of the keys."""
    bits = (keys.astype(np.uint64) + np.uint64(1 + (salt << 48))) * _GOLDEN_GAMMA
    bits ^= bits >> np.uint64(29)
    bits *= _MIXER
    uniform = (bits.view(np.int64) >> 11) * 2.0**-52
    result: Array = uniform + np.copysign(1.0, uniform)
    return result
