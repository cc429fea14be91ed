"""Dirichlet conditions as a mask of free dofs and an affine sum of boundary values."""

from collections.abc import Iterator, Sequence

import numpy as np

from thermalblock_rb.arrays import Array, Mask
from thermalblock_rb.errors import InputError
from thermalblock_rb.fem.forms.derived import Varying
from thermalblock_rb.fem.real_types import Condition, Space
from thermalblock_rb.fem.spaces.dofs import owned_dofs, owned_size
from thermalblock_rb.online.parameters.expression import Expression
from thermalblock_rb.parallel.collective import anywhere


def boundary_data(
    bcs: Sequence[Condition], space: Space, varying: Varying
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


def _parts(bc: Condition, space: Space, varying: Varying) -> Iterator[tuple[Expression, Array]]:
    key, n = varying.key_of(bc), owned_size(space)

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
