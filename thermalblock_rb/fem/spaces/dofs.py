"""A rank's own dofs, of a space and of a Dirichlet condition."""

from typing import Any

import numpy as np

from thermalblock_rb.arrays import Array, Indices
from thermalblock_rb.fem.real_types import Condition, Function, Space, new_function


def owned_size(space: Space) -> int:
    return int(space.dofmap.index_map.size_local * space.dofmap.index_map_bs)


def as_function(space: Space, values: Array) -> Function:
    function = new_function(space, "u")
    function.x.array[: len(values)] = values
    function.x.scatter_forward()
    return function


def owned_dofs(bc: Condition, space: Space) -> Indices:
    """Each once. DOLFINx keeps them as they were given, and its own count needs them sorted."""
    dofs = bc.dof_indices()[0]
    return np.unique(dofs[dofs < owned_size(space)])


def value_of(bc: Condition) -> Any:
    """The C++ Constant or Function."""
    return getattr(bc.g, "_cpp_object", bc.g)
