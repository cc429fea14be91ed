"""A rank's own dofs, of a space and of a Dirichlet condition."""

import weakref
from typing import Any, cast

import numpy as np
from dolfinx import fem, la

from thermalblock_rb.arrays import Array, Indices
from thermalblock_rb.fem.real_types import Condition, Function, Space, new_function

# A vector of zeros for each space, by its id: spaces with different dofmaps can be equal.
_blanks: "dict[int, la.Vector[np.float64]]" = {}


def owned_size(space: Space) -> int:
    """The number of this rank's own dofs, counting each component."""
    return int(space.dofmap.index_map.size_local * space.dofmap.index_map_bs)


def as_function(space: Space, values: Array, *, dofs_of: Space | None = None) -> Function:
    """A Function with these owned entries, of which any number may be alive. Collective.

    Args:
        space: The Function's space.
        values: The entries of this rank's own dofs.
        dofs_of: A space that lives longer and has the same dofmap, if `space` is a moved copy.
    """
    vector = _zeros(space if dofs_of is None else dofs_of)
    function = cast(Function, fem.Function(space, vector, name="u", dtype=np.float64))
    function.x.array[: len(values)] = values
    function.x.scatter_forward()
    return function


def _zeros(space: Space) -> "la.Vector[np.float64]":
    """A new vector takes two MPI communicators, of MPICH's 2048. A copy shares its original's."""
    if id(space) not in _blanks:
        _blanks[id(space)] = new_function(space).x
        weakref.finalize(space, _blanks.pop, id(space))
    blank = _blanks[id(space)]._cpp_object
    return la.Vector(type(blank)(blank))


def owned_dofs(bc: Condition, space: Space) -> Indices:
    """The condition's dofs that this rank owns, each once.

    DOLFINx keeps them as they were given, and its own count of the owned ones needs them sorted.
    """
    dofs = bc.dof_indices()[0]
    return np.unique(dofs[dofs < owned_size(space)])


def value_of(bc: Condition) -> Any:
    """The condition's value as a C++ Constant or Function, for which DOLFINx declares no type."""
    return getattr(bc.g, "_cpp_object", bc.g)
