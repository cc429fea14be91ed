"""Dirichlet conditions as a mask of free dofs and an affine sum of boundary values."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from thermalblock_rb.arrays import Array, Indices, Mask
from thermalblock_rb.errors import InputError
from thermalblock_rb.fem.assembly import owned_size
from thermalblock_rb.fem.derived import Varying
from thermalblock_rb.offline.collective import anywhere
from thermalblock_rb.online.expression import Expression


def owned_dofs(bc: Any, space: Any) -> Indices:
    """Each once. DOLFINx keeps them as they were given, and its own count needs them sorted."""
    dofs = bc.dof_indices()[0]
    return np.unique(dofs[dofs < owned_size(space)])


def value_of(bc: Any) -> Any:
    """The C++ Constant or Function."""
    return getattr(bc.g, "_cpp_object", bc.g)


def thetas_of(bc: Any, varying: Varying) -> list[Expression]:
    """The coefficient functions of the condition's value; none if that is fixed."""
    key = _key(bc, varying)
    return varying.symbols.get(key) or [share.theta for share in varying.functions.get(key, [])]


def boundary_data(
    bcs: Sequence[Any], space: Any, varying: Varying
) -> tuple[Mask, list[Expression], Array]:
    """The free dofs, and theta_j and g_j with u = sum_j theta_j g_j on the others."""
    n, comm = owned_size(space), space.mesh.comm
    free = np.ones(n, dtype=bool)
    values: dict[Expression, Array] = {}
    for bc in bcs:
        dofs = owned_dofs(bc, space)
        free[dofs] = False
        for vector in values.values():  # as in DOLFINx, the later condition wins
            vector[dofs] = 0.0
        for theta, vector in _parts(bc, space, varying):
            key, size = (1.0, theta) if isinstance(theta, float) else (theta, 1.0)
            values.setdefault(key, np.zeros(n))[dofs] += size * vector[dofs]
    if anywhere(comm, [not np.isfinite(vector).all() for vector in values.values()]):
        raise InputError("a Dirichlet value is NaN or infinite")
    used = sorted((theta for theta, vector in values.items() if anywhere(comm, vector)), key=repr)
    return free, used, np.array([values[theta] for theta in used]).reshape(len(used), n)


def _key(bc: Any, varying: Varying) -> Any:
    keys = [*varying.symbols, *varying.functions]
    return next((key for key in keys if key._cpp_object is value_of(bc)), None)


def _parts(bc: Any, space: Any, varying: Varying) -> Iterator[tuple[Expression, Array]]:
    key, n = _key(bc, varying), owned_size(space)

    def present() -> Array:
        values = np.zeros(n)
        bc.set(values)
        return values

    if key is None:
        yield 1.0, present()
    for k, theta in enumerate(thetas := varying.symbols.get(key, [])):
        yield theta, 1.0 * (np.arange(n) % len(thetas) == k)
    for share in varying.functions.get(key, []):
        # Only the condition knows which of its Function's dofs belong to which of the space's.
        saved = key.x.array.copy()
        try:
            key.x.array[:] = share.field.x.array
            values = present()
        finally:
            key.x.array[:] = saved
        yield share.theta, values
