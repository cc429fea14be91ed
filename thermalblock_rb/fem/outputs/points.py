"""Finding a point in the mesh, and the weights of the dofs that give the solution there."""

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
from thermalblock_rb.fem.spaces.cut import is_cut
from thermalblock_rb.fem.spaces.dofs import as_function, owned_size
from thermalblock_rb.fem.spaces.meshes import beyond_cell, coordinate_element, is_affine
from thermalblock_rb.fem.spaces.nearest import cells_around, nearest_point
from thermalblock_rb.fem.spaces.numbering import Numbering, cell_keys
from thermalblock_rb.given import checked_floats
from thermalblock_rb.offline.rounding.images import LOAD_ROUNDING

_ON_CELL = 1e-6  # how far outside the mesh a point may lie, in reference coordinates
# How far, as a share of a cell's size, a search looks beyond the box around the cell's nodes.
CURVED_CELL_PADDING = 0.25  # a curved cell bulges out of that box
_FLAT_CELL_PADDING = 10 * _ON_CELL
# DOLFINx's own 1e-6 leaves its square in a value. Far from the origin only the later ones converge.
_NEWTON_TOLERANCES = (1e-12, 1e-9, 1e-6)
_COORDINATE_ROUNDING = 8 * UNIT  # the relative error allowed for in a point's coordinates
# Where a point's place in its cell is rounded by more than this, the weights' magnitudes grow.
_ORDINARY_ROUNDING = 256 * UNIT
_JUMP = 1e-5  # of random values near 1: far above what rounding leaves between two cells


class PointWeights(NamedTuple):
    """The solution at a point is `vector` times its entries, summed over the ranks."""

    vector: Array
    magnitude: Array  # the scale of each weight's rounding error
    is_ambiguous: bool  # the point is on a facet across which the solution may jump
    point: Array  # on the mesh
    cell: int | None  # the one that is used, on the rank that has it


class _Candidate(NamedTuple):
    """A cell that holds the point, or all but. They sort in the same order on any partition."""

    input_index: int  # the cell's place in the mesh as it was given
    outside: float  # the point's distance from the cell, in reference coordinates
    rounding: float  # of `outside`
    rank: int
    cell: int


def point_weights(
    space: Space, where: Sequence[float], component: int | None, label: str
) -> PointWeights:
    """The weights for one component of the solution at a point. Collective."""
    mesh = space.mesh
    element = space.ufl_element()
    entries = components(element, mesh)
    require_component(component, len(entries), label)
    point, candidates = _located(mesh, where, label)
    nearest = min(candidate.outside for candidate in candidates)
    tied = sorted(c for c in candidates if c.outside <= nearest + c.rounding)
    chosen = tied[0]

    number, place = entries[int(component or 0)]
    unknown = unknowns(element)[number]
    weights = new_function(space)
    sizes = new_function(space)
    basis_function = new_function(space)
    view = unknown.view(basis_function)
    if chosen.rank == mesh.comm.rank:
        dofs = cell_dofs(space, unknown.places, chosen.cell)
        for dof in dofs:
            basis_function.x.array[dof] = 1.0
            weights.x.array[dof] = value_in_cell(view, point, chosen.cell)[place]
            basis_function.x.array[dof] = 0.0
        # Each weight is rounded relative to the largest.
        sizes.x.array[dofs] = _rounding_growth(mesh, chosen) * abs(weights.x.array[dofs]).max()
    may_jump = not unknown.element.sobolev_space <= ufl.H1 or _is_on_cut(space, point, tied)
    return PointWeights(
        vector=_sent_to_owners(weights),
        magnitude=_sent_to_owners(sizes),
        is_ambiguous=may_jump and len(tied) > 1,
        point=point,
        cell=chosen.cell if chosen.rank == mesh.comm.rank else None,
    )


def on_the_mesh(mesh: Mesh, where: Sequence[float], label: str) -> Array:
    """The point itself, or the nearest one if it lies just outside. Collective."""
    point, _ = _located(mesh, where, label)
    return point


def value_in_cell(function: Function, point: Array, cell: int) -> Array:
    """The function's flattened value, with the tightest tolerance that Newton's method meets."""
    x = np.pad(point, (0, 3 - len(point)))
    cells = np.array([cell], dtype=np.int32)
    for tolerance in _NEWTON_TOLERANCES[:-1]:
        with suppress(RuntimeError):
            return evaluated(function, x, cells, tolerance)
    return evaluated(function, x, cells, _NEWTON_TOLERANCES[-1])


def require_component(component: object, count: int, label: str) -> None:
    allowed: Sequence[int | None] = [None, 0] if count == 1 else range(count)
    if not isinstance(component, int | np.integer | None) or component not in allowed:
        raise InputError(f"{label}: give a component from 0 to {count - 1}")


def _is_on_cut(space: Space, point: Array, cells: list[_Candidate]) -> bool:
    """Whether a function of a cut space has several values at the point. Collective."""
    if len(cells) < 2 or not is_cut(space):
        return False
    comm = space.mesh.comm
    probe = as_function(space, Numbering(space).probe(0))
    own = [value_in_cell(probe, point, c.cell)[0] for c in cells if c.rank == comm.rank]
    return bool(np.ptp(np.concatenate(comm.allgather(own))) > _JUMP)


def _rounding_growth(mesh: Mesh, candidate: _Candidate) -> float:
    """How many times the usual error the weights have, as in a small cell far from the origin."""
    growth = max(candidate.rounding / _ORDINARY_ROUNDING, 1.0)
    if HAS_NEWTON_TOLERANCE or is_affine(mesh):
        return growth
    return max(growth, _NEWTON_TOLERANCES[-1] ** 2 / LOAD_ROUNDING)


def _sent_to_owners(function: Function) -> Array:
    """The owned entries, with what other ranks hold for them added. Collective."""
    function.x.scatter_reverse(la.InsertMode.add)
    return np.array(function.x.array[: owned_size(function.function_space)])


def _coordinates(where: Sequence[float], dimension: int, label: str) -> Array:
    """The point in the mesh's dimension. As in DOLFINx, it may be padded to three with zeros."""
    point = checked_floats(where, f"the point of {label}").ravel()
    if len(point) not in (dimension, 3) or point[dimension:].any():
        raise InputError(f"{label}: the point needs {dimension} coordinates")
    if not np.isfinite(point).all():
        raise InputError(f"{label}: the point {tuple(point.tolist())} is not finite")
    return point[:dimension]


def _located(mesh: Mesh, where: Sequence[float], label: str) -> tuple[Array, list[_Candidate]]:
    """The point, moved onto the mesh if it lies just outside, and its cells. Collective."""
    point = _coordinates(where, mesh.geometry.dim, label)
    candidates = _all_candidates(mesh, point)
    if candidates:
        return point, candidates
    nearest = nearest_point(mesh, point)
    if nearest is not None:
        candidates = _all_candidates(mesh, nearest)
        if candidates:
            return nearest, candidates
    raise InputError(f"{label}: the point {tuple(point.tolist())} lies outside the mesh")


def _all_candidates(mesh: Mesh, point: Array) -> list[_Candidate]:
    by_rank = mesh.comm.allgather(_own_candidates(mesh, point))
    return [candidate for part in by_rank for candidate in part]


def _own_candidates(mesh: Mesh, point: Array) -> list[_Candidate]:
    """The cells of this rank that hold the point, or all but."""
    nodes = cell_nodes(mesh)
    padding = CURVED_CELL_PADDING if coordinate_map(mesh).degree > 1 else _FLAT_CELL_PADDING
    cells = cells_around(mesh, point, padding)
    shapes = coordinate_element(mesh).basix_element
    keys = cell_keys(mesh)
    candidates = []
    for cell in cells.tolist():
        # With the point as the origin, the small differences are exact.
        x = mesh.geometry.x[nodes[cell], : len(point)] - point
        try:
            (place,) = reference_points(mesh, np.zeros((1, len(point))), x, _NEWTON_TOLERANCES[1])
        except RuntimeError:  # Newton's method finds no preimage
            continue
        image, *jacobian = np.asarray(shapes.tabulate(1, place[None]))[:, 0, :, 0] @ x
        widths = np.linalg.svd(jacobian, compute_uv=False)
        beside = float(np.linalg.norm(image)) / widths[0]  # off a surface or a curve
        beyond = max(beyond_cell(mesh.basix_cell(), place), 0.0)
        outside = max(beyond, beside)
        if outside <= _ON_CELL:
            rounding = _COORDINATE_ROUNDING * (abs(point).max() + widths[0]) / widths[-1]
            candidates.append(_Candidate(int(keys[cell]), outside, rounding, mesh.comm.rank, cell))
    return candidates
