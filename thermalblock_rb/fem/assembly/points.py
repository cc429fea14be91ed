"""The solution at a point, as a vector of weights."""

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import ufl
from dolfinx import la

from thermalblock_rb.arrays import UNIT, Array
from thermalblock_rb.errors import InputError
from thermalblock_rb.fem.compat import (
    HAS_NEWTON_TOLERANCE,
    cell_nodes,
    coordinate_map,
    evaluated,
    reference_points,
)
from thermalblock_rb.fem.real_types import Function, Mesh, Space, new_function
from thermalblock_rb.fem.spaces.components import cell_dofs, components, unknowns
from thermalblock_rb.fem.spaces.dofs import owned_size
from thermalblock_rb.fem.spaces.meshes import beyond_cell, is_affine
from thermalblock_rb.fem.spaces.nearest import cells_around, nearest_point
from thermalblock_rb.fem.spaces.numbering import cell_keys
from thermalblock_rb.given import checked_floats
from thermalblock_rb.offline.rounding.images import LOAD_ROUNDING

_ON_CELL = 1e-6  # how far outside the mesh a point may lie, in reference coordinates
# DOLFINx's own 1e-6 leaves its square in a value. Far from the origin only the later ones converge.
_NEWTON_TOLERANCES = (1e-12, 1e-9, 1e-6)


class PointWeights(NamedTuple):
    vector: Array
    magnitude: Array
    is_ambiguous: bool  # the point is on a facet across which the solution may jump
    point: Array  # on the mesh


class _Claim(NamedTuple):
    """Sorts by the cell's place in the mesh's input, which is the same on any partition."""

    original: int
    outside: float  # in reference coordinates
    rounding: float  # of `outside`
    rank: int
    cell: int


def point_weights(
    space: Space, where: Sequence[float], component: int | None, label: str
) -> PointWeights:
    mesh, element = space.mesh, space.ufl_element()
    entries = components(element, mesh)
    if not isinstance(component, int | np.integer | None) or component not in (
        [None, 0] if len(entries) == 1 else range(len(entries))
    ):
        raise InputError(f"{label}: give a component from 0 to {len(entries) - 1}")
    point, claims = _located(mesh, where, label)
    nearest = min(claim.outside for claim in claims)
    tied = sorted(claim for claim in claims if claim.outside <= nearest + claim.rounding)

    number, place = entries[int(component or 0)]
    unknown = unknowns(element)[number]
    weights, sizes, unit = (new_function(space) for _ in range(3))
    view, cell = unknown.view(unit), tied[0].cell
    if tied[0].rank == mesh.comm.rank:
        dofs = cell_dofs(space, unknown.places, cell)
        for dof in dofs:
            unit.x.array[dof] = 1.0
            weights.x.array[dof] = value_in_cell(view, point, cell)[place]
            unit.x.array[dof] = 0.0
        # Each weight is rounded relative to the largest, and the point's place in its cell
        # relative to its distance from the origin.
        remote = max(tied[0].rounding / (256 * UNIT), 1.0)
        if not (HAS_NEWTON_TOLERANCE or is_affine(mesh)):
            remote = max(remote, _NEWTON_TOLERANCES[-1] ** 2 / LOAD_ROUNDING)
        sizes.x.array[dofs] = remote * abs(weights.x.array[dofs]).max()
    for function in (weights, sizes):
        function.x.scatter_reverse(la.InsertMode.add)
    vector, magnitude = (np.array(f.x.array[: owned_size(space)]) for f in (weights, sizes))
    may_jump = not unknown.element.sobolev_space <= ufl.H1
    return PointWeights(vector, magnitude, may_jump and len(tied) > 1, point)


def on_the_mesh(mesh: Mesh, where: Sequence[float], label: str) -> Array:
    """The point itself, or the nearest one if it lies just outside. Collective."""
    return _located(mesh, where, label)[0]


def _coordinates(where: Sequence[float], dimension: int, label: str) -> Array:
    """DOLFINx gives every point three, and the further ones are zero."""
    point = checked_floats(where, f"the point of {label}").ravel()
    if len(point) not in (dimension, 3) or point[dimension:].any():
        raise InputError(f"{label}: the point needs {dimension} coordinates")
    if not np.isfinite(point).all():
        raise InputError(f"{label}: the point {tuple(point.tolist())} is not finite")
    return point[:dimension]


def _located(mesh: Mesh, where: Sequence[float], label: str) -> tuple[Array, list[_Claim]]:
    def claims_of(point: Array) -> list[_Claim]:
        return [claim for own in mesh.comm.allgather(_claims(mesh, point)) for claim in own]

    point = _coordinates(where, mesh.geometry.dim, label)
    if claims := claims_of(point):
        return point, claims
    if (nearest := nearest_point(mesh, point)) is not None and (claims := claims_of(nearest)):
        return nearest, claims
    raise InputError(f"{label}: the point {tuple(point.tolist())} lies outside the mesh")


def value_in_cell(function: Function, point: Array, cell: int) -> Array:
    x, cells = np.pad(point, (0, 3 - len(point))), np.array([cell], dtype=np.int32)
    for tolerance in _NEWTON_TOLERANCES[:-1]:
        with suppress(RuntimeError):
            return evaluated(function, x, cells, tolerance)
    return evaluated(function, x, cells, _NEWTON_TOLERANCES[-1])


def _claims(mesh: Mesh, point: Array) -> list[_Claim]:
    """The cells of this rank that hold the point, or all but."""
    geometry, cmap = mesh.geometry, coordinate_map(mesh)
    nodes = cell_nodes(mesh)
    cells = cells_around(mesh, point, 0.25 if cmap.degree > 1 else 10 * _ON_CELL)
    shapes = mesh.ufl_domain().ufl_coordinate_element().basix_element  # type: ignore[union-attr]
    claims, keys = [], cell_keys(mesh)
    for cell in cells.tolist():
        # With the point as the origin, the small differences are exact.
        x = geometry.x[nodes[cell], : len(point)] - point
        try:
            (place,) = reference_points(mesh, np.zeros((1, len(point))), x, _NEWTON_TOLERANCES[1])
        except RuntimeError:  # Newton's method finds no preimage
            continue
        image, *slopes = shapes.tabulate(1, place[None])[:, 0, :, 0] @ x
        widths = np.linalg.svd(slopes, compute_uv=False)
        beside = float(np.linalg.norm(image)) / widths[0]  # off a surface or a curve
        outside = max(beyond_cell(mesh.basix_cell(), place), 0.0)
        if max(outside, beside) <= _ON_CELL:
            rounding = 8 * UNIT * (abs(point).max() + widths[0]) / widths[-1]
            original = int(keys[cell])
            claims.append(_Claim(original, max(outside, beside), rounding, mesh.comm.rank, cell))
    return claims
