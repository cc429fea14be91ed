"""Training sets: the parameters at which a build judges its model."""

import itertools
import math
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from thermalblock_rb.arrays import Array, Mask
from thermalblock_rb.errors import InputError
from thermalblock_rb.loading import collector_paused
from thermalblock_rb.online.parameters.ranges import ParameterSpace
from thermalblock_rb.online.parameters.values import Values

MAX_POINTS = 10**6
_MAX_CORNERS = 512  # all those of nine parameters


@dataclass(frozen=True)
class Grid:
    """A training set for `reduce`: every combination of evenly spaced values of the parameters.

    Its size is `points` to the power of the number of parameters, so `Sobol` suits more than a
    few of them better. `reduce` raises InputError unless the set has 1 to 1,000,000 points.

    Args:
        points: How many values each parameter takes. They are evenly spaced in its scale, and
            include both ends. A single value is the middle of the range.

    Example:
        >>> problem = rb.load_case("examples/wall/case.toml")  # it has three parameters
        >>> model = rb.reduce(problem, training=rb.Grid(4), validation=0)
        >>> model.provenance.training_size
        64
    """

    points: int


@dataclass(frozen=True)
class Sobol:
    """A training set for `reduce`: the first points of a scrambled Sobol sequence.

    They are spread evenly in each parameter's scale, and do not include the corners of the box.
    They are those of `scipy.stats.qmc.Sobol` for the `seed` of `reduce`, which raises InputError
    unless there are 1 to 1,000,000 of them.

    Args:
        points: How many points there are in all. A power of two is spread most evenly.

    Example:
        >>> problem = rb.load_case("examples/wall/case.toml")
        >>> model = rb.reduce(problem, training=rb.Sobol(32), validation=0)
        >>> model.provenance.training_size
        32
    """

    points: int


Training: TypeAlias = Grid | Sobol | Values | None


def training_points(space: ParameterSpace, training: Training, seed: int) -> Array:
    """Distinct points, in the order given. The default is the box's corners and a Sobol set."""
    if training is None:
        count = default_count(len(space.names))
        points = np.vstack([corners(space, seed), _sobol_points(space, count, seed)])
    elif isinstance(training, Sobol):
        points = _sobol_points(space, _checked(training.points), seed)
    elif isinstance(training, Grid):
        points = _grid_points(space, _checked(training.points))
    else:
        points = _listed_points(space, training)
    return distinct(points)


def check_seed(seed: int) -> None:
    if not isinstance(seed, int | np.integer) or seed < 0:
        raise InputError(f"seed is a whole number from 0, not {seed!r}")


def distinct(points: Array, columns: Mask | None = None) -> Array:
    """The rows without repeats, each where it first stands. Only these `columns` are compared."""
    keys = points if columns is None else points[:, columns]
    if not keys.shape[1]:
        return points[:1]
    _, firsts = np.unique(keys, axis=0, return_index=True)
    return points[np.sort(firsts)]


def corners(space: ParameterSpace, seed: int) -> Array:
    """All corners of the box or, where they are too many, a random choice of them."""
    dimension = len(space.names)
    if 2**dimension <= _MAX_CORNERS:
        unit = np.array(list(itertools.product((0.0, 1.0), repeat=dimension)))
    else:
        unit = np.random.default_rng(seed).integers(0, 2, (_MAX_CORNERS, dimension)).astype(float)
        unit[0] = 0.0  # the lowest and the highest corner are always among them
        unit[1] = 1.0
    return space.from_unit(unit)


def default_count(dimension: int) -> int:
    """The number of Sobol points in the default set."""
    if dimension <= 3:
        return 512
    return 1024 if dimension <= 6 else 4096


def _sobol_points(space: ParameterSpace, count: int, seed: int) -> Array:
    if not space.names:
        return np.empty((1, 0))
    with collector_paused():
        from scipy.stats import qmc  # slow to import, and no query needs it

    exponent = (count - 1).bit_length()  # SciPy warns of a count that is no power of two
    unit = qmc.Sobol(len(space.names), rng=seed).random_base2(exponent)
    return space.from_unit(unit[:count])


def _grid_points(space: ParameterSpace, count: int) -> Array:
    steps = np.linspace(0, 1, count) if count != 1 else [0.5]
    axes = [steps if entry.low < entry.high else [0.0] for entry in space.ranges]
    _checked(math.prod(len(axis) for axis in axes))
    return space.from_unit(np.array(list(itertools.product(*axes)), dtype=float))


def _listed_points(space: ParameterSpace, given: Values) -> Array:
    """Each dict in a list may hold arrays of its own shape."""
    if isinstance(given, list | tuple):
        parts = [space.points(part) for part in given]
    elif isinstance(given, np.ndarray) or hasattr(given, "items"):
        parts = [space.points(given)]
    else:
        raise InputError("training is a Grid, a Sobol, a dict of arrays or a list of dicts")
    rows = [part.reshape(math.prod(part.shape[:-1]), len(space.names)) for part in parts]
    _checked(sum(map(len, rows)))
    return np.vstack(rows)


def _checked(count: int) -> int:
    if not isinstance(count, int | np.integer) or not 1 <= count <= MAX_POINTS:
        raise InputError(f"a training set has 1 to {MAX_POINTS:,} points, not {count!r}")
    return int(count)
