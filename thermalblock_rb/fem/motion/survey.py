"""How far a displacement deforms the cells over the parameters' ranges, and whether one folds."""

from typing import NamedTuple

import numpy as np

from thermalblock_rb.arrays import Array
from thermalblock_rb.errors import InputError
from thermalblock_rb.fem.compat import cell_nodes
from thermalblock_rb.fem.motion.nodes import Shifts
from thermalblock_rb.fem.motion.regions import Regions
from thermalblock_rb.fem.real_types import Mesh
from thermalblock_rb.online.parameters.ranges import ParameterSpace
from thermalblock_rb.online.parameters.training import corners

_SAMPLES = 512  # random parameters that are tried, beside the corners of the box
_FLAT = 1e-6  # a cell that is squeezed by this factor counts as collapsed
# When the descent to the flattest shape stops: steps in shares of a range, and gains in stretch.
_DESCENT = {"xatol": 1e-9, "fatol": 1e-9, "maxfev": 500}


class Survey(NamedTuple):
    """The worst values over the ranges and the regions, for the deformation gradient F."""

    error: float  # the relative error of F
    condition: float  # the condition number of F
    growth: float  # of the flux through a facet


def trial_points(box: ParameterSpace) -> Array:
    """The parameters at which a displacement is examined."""
    return np.vstack([corners(box, 0), box.random(_SAMPLES, 0)])


def survey(mesh: Mesh, shifts: Shifts, regions: Regions) -> Survey:
    """Examines the displacement, and refuses one that flattens a cell. Collective."""
    points = trial_points(shifts.box)
    points = np.vstack([points, _flattest(shifts, regions, points)])
    least, most = _stretches(shifts, regions, points)
    if least.min() < _FLAT:
        k, region = np.unravel_index(np.argmin(least), least.shape)
        raise InputError(
            "the displacement flattens cells or turns them over at "
            f"{shifts.box.describe(points[k])}, such as the one around "
            f"({_place(mesh, regions, int(region))}) as meshed: narrow the ranges"
        )
    errors = regions.rounding + abs(shifts.weights(points)) @ regions.errors.T
    growth = most ** (mesh.geometry.dim - 1) / np.minimum(least, 1.0)
    return Survey(float((errors / least).max()), float((most / least).max()), float(growth.max()))


def _stretches(shifts: Shifts, regions: Regions, points: Array) -> tuple[Array, Array]:
    """[..., region]: F's least singular value with the sign of det F, and its largest."""
    with np.errstate(all="ignore"):
        weights = shifts.weights(points)
    is_finite = np.isfinite(weights).all(axis=-1)
    if not is_finite.all():
        point = np.atleast_2d(points)[np.argmin(is_finite)]
        raise InputError(f"the displacement is not finite at {shifts.box.describe(point)}")
    F = np.eye(regions.gradients.shape[-1]) + np.tensordot(weights, regions.gradients, (-1, 1))
    values = np.linalg.svd(F, compute_uv=False)
    return values[..., -1] * np.sign(np.linalg.det(F)), values[..., 0]


def _flattest(shifts: Shifts, regions: Regions, points: Array) -> Array:
    """Descends from the worst of `points`, since a cell may turn over between them."""
    low = points.min(axis=0)
    high = points.max(axis=0)
    least, _ = _stretches(shifts, regions, points)
    start = points[np.argmin(least.min(axis=1))]
    is_free = low < high
    if not is_free.any():
        return np.asarray(start)
    widths = (high - low)[is_free]

    def point_at(fractions: Array) -> Array:
        point = start.copy()
        point[is_free] = low[is_free] + fractions * widths
        return np.asarray(np.clip(point, low, high))

    from scipy.optimize import minimize  # slow to load

    found = minimize(
        lambda fractions: _stretches(shifts, regions, point_at(fractions))[0].min(),
        (start - low)[is_free] / widths,
        method="Nelder-Mead",
        bounds=[(0, 1)] * len(widths),
        options=dict(_DESCENT),
    )
    return point_at(found.x)


def _place(mesh: Mesh, regions: Regions, region: int) -> str:
    """The centre of one of the region's cells, the same on any partition."""
    nodes = cell_nodes(mesh)[regions.of_cells == region]
    centres = mesh.geometry.x[nodes, : mesh.geometry.dim].mean(axis=1)
    own = sorted(centres.tolist())[:1]
    first = min(centre for part in mesh.comm.allgather(own) for centre in part)
    return ", ".join(f"{value:.6g}" for value in first)
