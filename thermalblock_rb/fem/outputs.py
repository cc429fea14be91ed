"""The outputs that are not plain forms, and how they are assembled."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from dolfinx import fem, la

from thermalblock_rb.arrays import Array
from thermalblock_rb.errors import InputError
from thermalblock_rb.fem.assembly import owned_size
from thermalblock_rb.fem.dirichlet import owned_dofs
from thermalblock_rb.offline.affine import OutputTerm, Term
from thermalblock_rb.offline.collective import total
from thermalblock_rb.online.expression import Expression

_ON_CELL = 1e-6  # how far outside a cell a point may lie, in reference coordinates


@dataclass(frozen=True)
class PointValue:
    """The solution at `point`; a vector-valued solution needs a `component`."""

    point: Sequence[float]
    component: int | None = None


@dataclass(frozen=True, eq=False)
class Reaction:
    """a(u, w) - L(w), with w one on the dofs of `bc`: the heat or force that enters there.

    Dofs that several conditions share are split evenly. A condition on all components of a
    vector needs a `component`.
    """

    bc: Any
    component: int | None = None


@dataclass(frozen=True, eq=False)
class Flow:
    """A form, or None for zero, that is a flow through a boundary without a Dirichlet condition.

    Flows and reactions balance the source to round-off at every basis size.
    """

    form: Any


def point_terms(output: PointValue, space: Any, label: str) -> list[OutputTerm]:
    mesh = space.mesh
    size = int(np.prod(space.value_shape, dtype=int))
    if output.component not in ([None, 0] if size == 1 else range(size)):
        raise InputError(f"{label}: give a component from 0 to {size - 1}")
    try:
        point = np.array(output.point, dtype=float).reshape(mesh.geometry.dim)
    except (TypeError, ValueError):
        raise InputError(f"{label}: the point needs {mesh.geometry.dim} coordinates") from None
    # On a shared facet the cell that came first in the mesh's input wins, on any partition.
    found = [(mesh.topology.original_cell_index[cell], cell) for cell in _cells_at(mesh, point)]
    claims = mesh.comm.allgather(min(found, default=None))
    if not any(claims):
        raise InputError(f"{label}: the point {tuple(point.tolist())} lies outside the mesh")
    weights, unit = fem.Function(space, dtype=np.float64), fem.Function(space, dtype=np.float64)
    _, cell = winner = min(claim for claim in claims if claim)
    if claims.index(winner) == mesh.comm.rank:
        x, block = np.pad(point, (0, 3 - len(point))), space.dofmap.bs
        for dof in (space.dofmap.cell_dofs(cell)[:, None] * block + np.arange(block)).ravel():
            unit.x.array[dof] = 1.0
            weights.x.array[dof] = unit.eval(x, [cell]).ravel()[output.component or 0]
            unit.x.array[dof] = 0.0
    weights.x.scatter_reverse(la.InsertMode.add)
    vector = np.array(weights.x.array[: owned_size(space)])
    return [OutputTerm(1.0, vector, abs(vector))]


def _cells_at(mesh: Any, point: Array) -> list[int]:
    geometry, cmap = mesh.geometry, mesh.geometry.cmaps[0]
    nodes = geometry.dofmaps[0][: mesh.topology.index_map(mesh.topology.dim).size_local]
    cells = np.arange(len(nodes))
    for axis, value in enumerate(point):
        ends = geometry.x[:, axis][nodes[cells]]
        low, high = ends.min(axis=1), ends.max(axis=1)
        margin = (high - low) * (0.25 if cmap.degree > 1 else 10 * _ON_CELL)
        cells = cells[(low - margin <= value) & (value <= high + margin)]
    found = []
    for cell in cells:
        try:
            (x,) = cmap.pull_back(point[None], geometry.x[nodes[cell], : len(point)].copy())
        except RuntimeError:  # Newton's method finds no preimage
            continue
        reach = x.sum() if mesh.ufl_cell().is_simplex else x.max()
        if x.min() >= -_ON_CELL and reach <= 1 + _ON_CELL:
            found.append(int(cell))
    return found


def reaction_terms(
    output: Reaction,
    bcs: Sequence[Any],
    space: Any,
    operator: Sequence[tuple[Expression, Term]],
    loads: Sequence[tuple[Expression, Array]],
) -> list[OutputTerm]:
    comm, n = space.mesh.comm, owned_size(space)
    shares = np.bincount(np.concatenate([owned_dofs(bc) for bc in bcs]), minlength=n)
    dofs, w = owned_dofs(output.bc), np.zeros(n)
    if output.component is not None:
        dofs = dofs[dofs % space.dofmap.bs == output.component]
    w[dofs] = 1 / shares[dofs]
    terms = []
    for theta, term in operator:
        magnitude = abs(term.transposed.local) @ term.matrix.layout.with_ghosts(w)
        terms.append(OutputTerm(theta, term.transposed @ w, magnitude))
    for theta, load in loads:
        offset, size = total(comm, [-load @ w, abs(load) @ w])
        terms.append(OutputTerm(theta, np.zeros(n), np.zeros(n), offset, size))
    return [t for t in terms if total(comm, t.magnitude.sum()) or t.offset_magnitude]
