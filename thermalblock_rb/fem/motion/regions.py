"""The regions on which a displacement is affine, and the planes of their boundary facets."""

import math
import warnings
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
_PROBES = 64


class Regions(NamedTuple):
    """Unless `are_affine`, they are single cells with extreme gradients; other cells have -1."""

    are_affine: bool
    of_cells: Indices
    gradients: Array  # [region, k, i, j]: the derivative of component i of d_k along axis j
    errors: Array  # [region, k]: by how much a cell's gradient may differ, in the 2-norm
    rounding: Array  # [region]: the same for the rounding of the moved nodes, without the d_k
    steepness: Array  # [cell]: by how much moving its nodes by one can change a gradient


def find_regions(mesh: Mesh, fields: list[Function], trials: Array, *, separates: bool) -> Regions:
    """`trials` are rows of weights of the fields, at which to look for flat cells. Collective."""
    comm, dimension, nodes = mesh.comm, mesh.geometry.dim, cell_nodes(mesh)
    shapes = coordinate_element(mesh).basix_element
    centre = np.mean(basix.geometry(mesh.basix_cell()), axis=0, keepdims=True)
    points = centre
    if shapes.dim > dimension + 1:  # inner points, since J may be singular at a node
        points = np.vstack([centre, basix.make_quadrature(mesh.basix_cell(), 2 * shapes.degree)[0]])
    slopes = shapes.tabulate(1, points)[1:, :, :, 0].transpose(1, 0, 2)
    x = mesh.geometry.x[nodes, :dimension]
    # [cell, point, axis, node]: the shape functions' gradients. The first point is the centre.
    jacobians = slopes @ (x - x[:, :1])[:, None]
    if anywhere(comm, np.linalg.det(jacobians) == 0):
        raise InputError("the mesh has flat cells, which a displacement cannot move")
    weights = np.linalg.inv(jacobians) @ slopes
    steepness = np.linalg.norm(weights, axis=2).sum(axis=2).max(axis=1, initial=0.0)

    def rounding_of(values: Array) -> Array:
        return np.asarray(UNIT * steepness * np.linalg.norm(values, axis=2).max(axis=1))

    exact = np.zeros((len(nodes), len(points), len(fields), dimension, dimension))
    noise, rounding = np.zeros((len(nodes), len(fields))), rounding_of(x)
    for k, field in enumerate(fields):
        d = at_nodes(field)[nodes]
        exact[:, :, k], noise[:, k] = (weights @ (d - d[:, :1])[:, None]).mT, rounding_of(d)
    sizes = largest(comm, abs(exact).max(axis=(0, 1, 3, 4), initial=0.0))
    errors = np.column_stack([rounding, 2 * noise])
    try:
        if not separates:
            raise TooVaried
        table, labels, misses = _affine(comm, exact, _SAME * (noise + sizes * rounding[:, None]))
    except TooVaried:
        table, labels = _extremes(comm, exact, trials)
        worst = np.tile(largest(comm, errors.max(axis=0, initial=0.0)), (len(table), 1))
        return Regions(False, labels, table, worst[:, 1:], worst[:, 0], steepness)
    errors[:, 1:] += misses
    worst = _largest_in(comm, labels, errors, len(table))
    return Regions(True, labels, table, worst[:, 1:], worst[:, 0], steepness)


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
    if np.any((gaps > 0) & (gaps < 1e-8 * abs(table).max(initial=0.0))):
        warnings.warn(
            f"the displacement has {len(table)} regions, some with nearly the same gradient, which "
            "makes the model slow: do some nodes lie just off a bend?",
            stacklevel=2,
        )
    return table.reshape(len(table), *shape), labels, misses


def _extremes(comm: Comm, exact: Array, trials: Array) -> tuple[Array, Indices]:
    """The flattest gradients, those that reach furthest in random directions, and their cells."""
    count, points, *shape = exact.shape
    rows, flattest = exact.reshape(count * points, math.prod(shape)), []
    for weights in trials[np.isfinite(trials).all(axis=1)] if count else []:
        volumes = np.linalg.det(np.eye(shape[-1]) + np.tensordot(exact, weights, (2, 0)))
        flattest.append((volumes.min(), np.argmin(volumes)))
    directions = np.random.default_rng(0).normal(size=(_PROBES, rows.shape[1]))
    furthest = [np.argmax(rows @ way) for way in directions if count]
    own = np.array([place for _, place in sorted(flattest)] + furthest, dtype=int)
    labels = np.full(count, -1)
    _, distinct = np.unique(own // points, return_index=True)
    parts = comm.allgather(rows[own := own[distinct]])
    labels[own // points] = sum(map(len, parts[: comm.rank])) + np.arange(len(own))
    return np.vstack(parts).reshape(-1, *shape), labels


def flat_normals(mesh: Mesh, facets: Indices) -> tuple[Array, float]:
    """Outer normals for rows of (cell, local facet), and their largest error. Collective."""
    comm, dimension = mesh.comm, mesh.geometry.dim
    shapes = coordinate_element(mesh).basix_element
    places = np.array(shapes.entity_closure_dofs[dimension - 1])[facets[:, 1]]
    cells = mesh.geometry.x[cell_nodes(mesh)[facets[:, 0]], :dimension]
    x = np.take_along_axis(cells, places[:, :, None], axis=1)
    edges = x - x[:, :1]
    normals = np.ones((len(facets), 1))
    if dimension == 2:
        normals = edges[:, 1, ::-1] * [1, -1]
    elif dimension == 3:
        normals = np.cross(edges[:, 1], edges[:, 2])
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


def _largest_in(comm: Comm, labels: Indices, values: Array, count: int) -> Array:
    worst = np.zeros((count, values.shape[1]))
    np.maximum.at(worst, labels, values)
    return largest(comm, worst)
