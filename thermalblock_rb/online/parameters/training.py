"""Training sets."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from thermalblock_rb.arrays import Array
from thermalblock_rb.errors import InputError
from thermalblock_rb.online.parameters.ranges import ParameterSpace
from thermalblock_rb.online.parameters.sobol import sobol_points

MAX_POINTS = 10**6
_MAX_CORNERS = 512


@dataclass(frozen=True)
class Grid:
    """`points` values of each parameter, evenly spaced in its scale."""

    points: int


@dataclass(frozen=True)
class Sobol:
    """`points` points of a scrambled Sobol sequence, evenly spread in each parameter's scale."""

    points: int


Training = Grid | Sobol | Mapping[str, Any] | Sequence[Mapping[str, Any]] | None


def training_points(space: ParameterSpace, training: Training, seed: int) -> Array:
    """Distinct points, in the order given. The default is the box's corners and a Sobol set."""
    dimension = len(space.names)
    if training is None:
        count = 512 if dimension <= 3 else 1024 if dimension <= 6 else 4096
        points = np.vstack([corners(space, seed), _sobol(space, count, seed)])
    elif isinstance(training, Sobol):
        points = _sobol(space, _checked(training.points), seed)
    elif isinstance(training, Grid):
        count = _checked(training.points)
        steps = np.linspace(0, 1, count) if count != 1 else [0.5]
        axes = [steps if entry.low < entry.high else [0.0] for entry in space.ranges]
        _checked(int(np.prod([len(axis) for axis in axes], dtype=object)))
        points = space.from_unit(np.array(list(itertools.product(*axes)), dtype=float))
    elif isinstance(training, list | tuple | np.ndarray) or hasattr(training, "items"):
        parts = training if isinstance(training, list | tuple) else [training]
        given = [space.points(part) for part in parts]
        rows = [own.reshape(math.prod(own.shape[:-1]), dimension) for own in given]
        _checked(sum(map(len, rows)))
        points = np.vstack(rows)
    else:
        raise InputError("training is a Grid, a Sobol, a dict of arrays or a list of dicts")
    return distinct(points)


def check_seed(seed: int) -> None:
    if not isinstance(seed, int | np.integer) or seed < 0:
        raise InputError(f"seed is a whole number from 0, not {seed!r}")


def distinct(points: Array) -> Array:
    if not points.shape[1]:
        return points[:1]
    return points[np.sort(np.unique(points, axis=0, return_index=True)[1])]


def corners(space: ParameterSpace, seed: int) -> Array:
    """All corners of the box or, where they are too many, a random choice of them."""
    dimension = len(space.names)
    if 2**dimension <= _MAX_CORNERS:
        unit = np.array(list(itertools.product((0.0, 1.0), repeat=dimension)))
    else:
        unit = np.random.default_rng(seed).integers(0, 2, (_MAX_CORNERS, dimension)) * 1.0
        unit[:2] = [[0.0], [1.0]]
    return space.from_unit(unit)


def _sobol(space: ParameterSpace, count: int, seed: int) -> Array:
    if not space.names:
        return np.empty((1, 0))
    unit = sobol_points(len(space.names), (count - 1).bit_length(), seed)
    return space.from_unit(unit[:count])


def _checked(count: int) -> int:
    if not isinstance(count, int | np.integer) or not 1 <= count <= MAX_POINTS:
        raise InputError(f"a training set has 1 to {MAX_POINTS:,} points, not {count!r}")
    return int(count)
