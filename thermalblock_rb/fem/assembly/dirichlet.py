"""Dirichlet conditions as a mask of free dofs and an affine sum of boundary values."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from dolfinx import fem

from thermalblock_rb.arrays import Array, Mask
from thermalblock_rb.errors import InputError
from thermalblock_rb.fem.forms.derived import Varying
from thermalblock_rb.fem.real_types import Condition, Function, Space
from thermalblock_rb.fem.spaces.dofs import owned_dofs, owned_size
from thermalblock_rb.online.parameters.expression import Expression
from thermalblock_rb.parallel.collective import anywhere


class BoundaryData(NamedTuple):
    """On the dofs that are not free, u = sum_j thetas[j] values[j]."""

    free: Mask
    thetas: list[Expression]
    values: Array  # [j, owned dof]


def boundary_data(bcs: Sequence[Condition], space: Space, varying: Varying) -> BoundaryData:
    """All conditions together, with one term for each distinct coefficient. Collective."""
    size = owned_size(space)
    comm = space.mesh.comm
    free = np.ones(size, dtype=bool)
    values: dict[Expression, Array] = {}
    for bc in bcs:
        dofs = owned_dofs(bc, space)
        free[dofs] = False
        for vector in values.values():  # as in DOLFINx, the later condition wins
            vector[dofs] = 0.0
        for theta, vector in _terms(bc, size, varying):
            if isinstance(theta, float):  # all fixed values share one term
                values.setdefault(1.0, np.zeros(size))[dofs] += theta * vector[dofs]
            else:
                values.setdefault(theta, np.zeros(size))[dofs] += vector[dofs]
    if anywhere(comm, [not np.isfinite(vector).all() for vector in values.values()]):
        raise InputError("a Dirichlet value is NaN or infinite")
    used = sorted((theta for theta, vector in values.items() if anywhere(comm, vector)), key=repr)
    rows = np.array([values[theta] for theta in used]).reshape(len(used), size)
    return BoundaryData(free, used, rows)


def _terms(bc: Condition, size: int, varying: Varying) -> Iterator[tuple[Expression, Array]]:
    """One condition's value as coefficients and vectors, which count only on its own dofs."""
    key = varying.key_of(bc)
    if key is None:
        yield 1.0, _present_values(bc, size)
    elif isinstance(key, fem.Function):
        for share in varying.functions[key]:
            yield share.theta, _values_with(bc, size, key, share.field)
    else:
        thetas = varying.symbols[key]  # one for each component of the Constant
        for k, theta in enumerate(thetas):
            yield theta, (np.arange(size) % len(thetas) == k).astype(float)


def _present_values(bc: Condition, size: int) -> Array:
    values = np.zeros(size)
    bc.set(values)
    return values


def _values_with(bc: Condition, size: int, function: Function, replacement: Function) -> Array:
    """What the condition would set if its Function had the values of `replacement`."""
    # Only the condition knows which of its Function's dofs belong to which of the space's.
    saved = function.x.array.copy()
    try:
        function.x.array[:] = replacement.x.array
        return _present_values(bc, size)
    finally:
        function.x.array[:] = saved
