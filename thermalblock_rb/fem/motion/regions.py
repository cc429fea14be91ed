"""The regions on which a displacement is affine, and the planes of their boundary facets."""

import math
import warnings
from contextlib import suppress
from typing import NamedTuple

import basix
import numpy as np

from thermalblock_rb.arrays import UNIT, Array, Indices
from thermalblock_rb.errors import InputError
from thermalblock_rb.fem.compat import cell_nodes
from thermalblock_rb.fem.motion.groups import TooVaried, grouped, snapped
from thermalblock_rb.fem.motion.nodes import at_nodes
from thermalblock_rb.fem.real_types import Function, Mesh
from thermalblock_rb.fem.spaces.meshes import coordinate_element
from thermalblock_rb.parallel.collective import Comm, anywhere, largest

# Gradients and normals count as equal within this many roundings of their own nodes. Anything
# wider would drop a real shear, whose effect no term's norm could bound.
_SAME = 16
_PROBES = 64  # random directions in which to look for extreme gradients
_NEARLY_SAME = 1e-8  # of the largest gradient: regions that are closer than this get a warning


class Regions(NamedTuple):
    """Sets of cells on which each field d_k of a displacement has one gradient.

    If there are no few such sets, `are_affine` is false. The regions are then single cells with
    extreme gradients, which stand for all in the checks, and the other cells have the region -1.
    """

    are_affine: bool
    of_cells: Indices
    gradients: Array  # [region, k, i, j]: the derivative of component i of d_k along axis j
    errors: Array  # [region, k]: by how much a cell's gradient may differ, in the 2-norm
    rounding: Array  # [region]: the same for the rounding of the moved nodes, without the d_k
    steepness: Array  # [cell]: by how much moving its nodes by one can change a gradient


class _CellGradients(NamedTuple):
    """The gradients of the fields d_k in each cell, and how far rounding may have moved them."""

    values: Array  # [cell, point, k, i, j]; the first point is the centre
    noise: Array  # [cell, k]: from the rounding of d_k at the nodes
    rounding: Array  # [cell]: from the rounding of the nodes' positions
    steepness: Array  # [cell]


def find_regions(mesh: Mesh, fields: list[Function], trials: Array, *, separates: bool) -> Regions:
    """The regions of a displacement. Collective.

    Args:
        mesh: The mesh as given.
        fields: The d_k.
        trials: Rows of weights of the fields, at which to look for flat cells.
        separates: Whether the fields make up the displacement exactly, and not only nearly.
    """
    comm = mesh.comm
    cells = _cell_gradients(mesh, fields)
    sizes = largest(comm, abs(cells.values).max(axis=(0, 1, 3, 4), initial=0.0))
    errors = np.column_stack([cells.rounding, 2 * cells.noise])
    if separates:
        tolerances = _SAME * (cells.noise + sizes * cells.rounding[:, None])
        with suppress(TooVaried):
            table, labels, misses = _affine(comm, cells.values, tolerances)
            errors[:, 1:] += misses
            worst = _largest_in(comm, labels, errors, len(table))
            return Regions(True, labels, table, worst[:, 1:], worst[:, 0], cells.steepness)
    table, labels = _extremes(comm, cells.values, trials)
    worst = np.tile(largest(comm, errors.max(axis=0, initial=0.0)), (len(table), 1))
    return Regions(False, labels, table, worst[:, 1:], worst[:, 0], cells.steepness)


def _cell_gradients(mesh: Mesh, fields: list[Function]) -> _CellGradients:
    dimension = mesh.geometry.dim
    nodes = cell_nodes(mesh)
    x = mesh.geometry.x[nodes, :dimension]
    weights = _shape_gradients(mesh, x)
    steepness = np.linalg.norm(weights, axis=2).sum(axis=2).max(axis=1, initial=0.0)

    def rounding_of(values: Array) -> Array:
        return np.asarray(UNIT * steepness * np.linalg.norm(values, axis=2).max(axis=1))

    gradients = np.zeros((*weights.shape[:2], len(fields), dimension, dimension))
    noise = np.zeros((len(nodes), len(fields)))
    for k, field in enumerate(fields):
        d = at_nodes(field)[nodes]
        gradients[:, :, k] = (weights @ (d - d[:, :1])[:, None]).mT
        noise[:, k] = rounding_of(d)
    return _CellGradients(gradients, noise, rounding_of(x), steepness)


def _shape_gradients(mesh: Mesh, x: Array) -> Array:
    """[cell, point, axis, node]: the shape functions' gradients, from x[cell, node, axis].

    The first point is the centre. It is the only one in a straight simplex.
    """
    shapes = coordinate_element(mesh).basix_element
    points = np.mean(basix.geometry(mesh.basix_cell()), axis=0, keepdims=True)
    if shapes.dim > mesh.geometry.dim + 1:  # inner points, since J may be singular at a node
        points = np.vstack([points, basix.make_quadrature(mesh.basix_cell(), 2 * shapes.degree)[0]])
    slopes = shapes.tabulate(1, points)[1:, :, :, 0].transpose(1, 0, 2)
    jacobians = slopes @ (x - x[:, :1])[:, None]
    if anywhere(mesh.comm, np.linalg.det(jacobians) == 0):
        raise InputError("the mesh has flat cells, which a displacement cannot move")
    return np.asarray(np.linalg.inv(jacobians) @ slopes)


def _affine(comm: Comm, exact: Array, tolerances: Array) -> tuple[Array, Indices, Array]:
    """The regions' gradients, each cell's region, and how far its own gradients are from those."""
    count, _, *shape = exact.shape
    gradients = np.zeros((count, *shape))
    for k, i, j in np.ndindex(*shape):
        gradients[:, k, i, j] = snapped(comm, exact[:, 0, k, i, j], tolerances[:, k])
    misses = np.linalg.norm(exact - gradients[:, None], axis=(3, 4)).max(axis=1)
    if anywhere(comm, misses > 2 * shape[-1] * tolerances):
        raise TooVaried
    table, labels = grouped(comm, gradients.reshape(count, math.prod(shape)))
    gaps = abs(table[:, None] - table).max(axis=2, initial=0.0)
    if np.any((gaps > 0) & (gaps < _NEARLY_SAME * abs(table).max(initial=0.0))):
        warnings.warn(
            f"the displacement has {len(table)} regions, some with nearly the same gradient, which "
            "makes the model slow: do some nodes lie just off a bend?",
            stacklevel=2,
        )
    return table.reshape(len(table), *shape), labels, misses


def _extremes(comm: Comm, exact: Array, trials: Array) -> tuple[Array, Indices]:
    """The flattest gradients, those that reach furthest in random directions, and their cells."""
    count, points, *shape = exact.shape
    rows = exact.reshape(count * points, math.prod(shape))
    chosen = np.zeros(0, dtype=int)
    if count:
        directions = np.random.default_rng(0).normal(size=(_PROBES, rows.shape[1]))
        furthest = [int(np.argmax(rows @ direction)) for direction in directions]
        chosen = np.array(_flattest(exact, trials) + furthest)
    cells, firsts = np.unique(chosen // points, return_index=True)
    parts = comm.allgather(rows[chosen[firsts]])
    labels = np.full(count, -1)
    labels[cells] = sum(map(len, parts[: comm.rank])) + np.arange(len(cells))
    return np.vstack(parts).reshape(-1, *shape), labels


def _flattest(exact: Array, trials: Array) -> list[int]:
    """For each trial, the point where det F is least, counted over all cells; least first."""
    found = []
    for weights in trials[np.isfinite(trials).all(axis=1)]:
        volumes = np.linalg.det(np.eye(exact.shape[-1]) + np.tensordot(exact, weights, (2, 0)))
        found.append((volumes.min(), int(np.argmin(volumes))))
    return [place for _, place in sorted(found)]


def flat_normals(mesh: Mesh, facets: Indices) -> tuple[Array, float]:
    """Outer normals for rows of (cell, local facet), and their largest error. Collective.

    Raises TooVaried if a facet is curved, or if the normals are too many.
    """
    comm = mesh.comm
    dimension = mesh.geometry.dim
    shapes = coordinate_element(mesh).basix_element
    places = np.array(shapes.entity_closure_dofs[dimension - 1])[facets[:, 1]]
    cells = mesh.geometry.x[cell_nodes(mesh)[facets[:, 0]], :dimension]
    x = np.take_along_axis(cells, places[:, :, None], axis=1)
    edges = x - x[:, :1]
    normals = _across(edges)
    outward = np.sign((normals * (x[:, 0] - cells.mean(axis=1))).sum(axis=1, keepdims=True))
    normals = outward * normals / np.linalg.norm(normals, axis=1, keepdims=True)
    lengths = np.linalg.norm(edges[:, 1:], axis=2).min(axis=1, initial=np.inf)
    warps = abs(edges @ normals[:, :, None]).max(axis=(1, 2)) / lengths
    tolerances = _SAME * UNIT * (abs(x).max(axis=(1, 2)) / lengths + 1)
    if anywhere(comm, warps > tolerances):
        raise TooVaried
    short = np.column_stack([snapped(comm, column, tolerances) for column in normals.T])
    errors = np.linalg.norm(short - normals, axis=1) + 4 * warps
    return short, float(largest(comm, errors.max(initial=0.0)))


def _across(edges: Array) -> Array:
    """A normal of any length and sign, from edges[facet, node, axis] that start at node 0."""
    dimension = edges.shape[2]
    if dimension == 2:
        return np.asarray(edges[:, 1, ::-1] * [1, -1])
    if dimension == 3:
        return np.asarray(np.cross(edges[:, 1], edges[:, 2]))
    return np.ones((len(edges), 1))


def _largest_in(comm: Comm, labels: Indices, values: Array, count: int) -> Array:
    """[region, column]: the largest of the values of each region's cells, on all ranks."""
    worst = np.zeros((count, values.shape[1]))
    np.maximum.at(worst, labels, values)
    return largest(comm, worst)
