"""Dirichlet conditions as a mask of free dofs and an affine sum of boundary values."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from thermalblock_rb.arrays import Array, Indices, Mask
from thermalblock_rb.errors import InputError
from thermalblock_rb.fem.assembly import owned_size
from thermalblock_rb.fem.coefficients import Symbols
from thermalblock_rb.offline.collective import anywhere
from thermalblock_rb.online.expression import Expression


def owned_dofs(bc: Any) -> Indices:
    dofs, owned = bc.dof_indices()
    return np.array(dofs[:owned])


def symbol_of(bc: Any, symbols: Symbols) -> list[Expression] | None:
    """The components of the condition's value, if that is a parameter."""
    value = getattr(bc.g, "_cpp_object", bc.g)
    return next((parts for c, parts in symbols.items() if c._cpp_object is value), None)


def boundary_data(
    bcs: Sequence[Any], space: Any, symbols: Symbols
) -> tuple[Mask, list[Expression], Array]:
    """The free dofs, and theta_j and g_j with u = sum_j theta_j g_j on the others."""
    n, comm = owned_size(space), space.mesh.comm
    free = np.ones(n, dtype=bool)
    values: dict[Expression, Array] = {}
    for bc in bcs:
        dofs = owned_dofs(bc)
        free[dofs] = False
        for vector in values.values():  # as in DOLFINx, the later condition wins
            vector[dofs] = 0.0
        parts = symbol_of(bc, symbols)
        if parts is None:
            bc.set(values.setdefault(1.0, np.zeros(n)))
        for k, theta in enumerate(parts or []):
            key, size = (1.0, theta) if isinstance(theta, float) else (theta, 1.0)
            values.setdefault(key, np.zeros(n))[dofs[dofs % len(parts or []) == k]] = size
    if anywhere(comm, [not np.isfinite(vector).all() for vector in values.values()]):
        raise InputError("a Dirichlet value is NaN or infinite")
    used = sorted((theta for theta, vector in values.items() if anywhere(comm, vector)), key=repr)
    return free, used, np.array([values[theta] for theta in used]).reshape(len(used), n)
