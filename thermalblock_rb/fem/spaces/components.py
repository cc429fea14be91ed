"""The unknowns of a space: the pieces that mixed and vector elements are made of."""

import math
from typing import NamedTuple, cast

import numpy as np

from thermalblock_rb.arrays import Indices
from thermalblock_rb.fem.real_types import Element, Function, Mesh, Space


class Unknown(NamedTuple):
    """A piece that has no sub-elements: a scalar, or a whole H(div) or H(curl) field."""

    path: tuple[int, ...]  # of `sub` calls
    element: Element
    places: Indices  # among the unrolled dofs of a cell

    def view(self, function: Function) -> Function:
        """This piece of a Function of the whole space, which shares its values."""
        for index in self.path:
            function = function.sub(index)
        return function


def sub_elements(element: Element) -> list[Element]:
    """The parts of a mixed or a vector element; none for any other."""
    return cast(list[Element], element.sub_elements)


def unknowns(element: Element) -> list[Unknown]:
    """In the order of the element's reference value."""
    subs = sub_elements(element)
    if not subs:
        return [Unknown((), element, np.arange(element.dim))]
    found = []
    start = 0
    for k, sub in enumerate(subs):
        for path, leaf, places in unknowns(sub):
            # Mixed elements list one part after the other; vector elements interleave them.
            moved = start + places if element.is_mixed else places * len(subs) + k
            found.append(Unknown((k, *path), leaf, moved))
        start += sub.dim
    return found


def components(element: Element, mesh: Mesh) -> list[tuple[int, int]]:
    """For each entry of the flattened value: its unknown, and its place in that one's value."""
    shape = element.pullback.physical_value_shape(element, mesh.ufl_domain())
    if not element.sub_elements:
        return [(0, k) for k in range(math.prod(shape))]
    parts = []
    first = 0
    for sub in sub_elements(element):
        parts.append([(first + unknown, k) for unknown, k in components(sub, mesh)])
        first += len(unknowns(sub))
    if not element.is_mixed and element.is_symmetric:  # only the lower triangle has dofs
        parts = [parts[math.comb(max(i) + 1, 2) + min(i)] for i in np.ndindex(shape)]
    return [entry for part in parts for entry in part]


def cell_dofs(space: Space, places: Indices, cells: int | slice | Indices = slice(None)) -> Indices:
    """The unrolled dofs at these places of the cells."""
    block = space.dofmap.bs
    return np.asarray(space.dofmap.list[cells][..., places // block] * block + places % block)


def unknown_of_dofs(space: Space) -> Indices:
    """For each owned dof, the number of its unknown."""
    dofs = space.dofmap.index_map
    block = space.dofmap.index_map_bs
    numbers = np.zeros((dofs.size_local + dofs.num_ghosts) * block, dtype=np.int32)
    for k, unknown in enumerate(unknowns(space.ufl_element())[1:], 1):
        numbers[cell_dofs(space, unknown.places)] = k
    return numbers[: dofs.size_local * block]
