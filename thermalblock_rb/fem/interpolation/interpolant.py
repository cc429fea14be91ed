"""g(y, mu) ~ sum_k g(y_k, mu) q_k at given points y, with a bound of the error for all mu."""

from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from thermalblock_rb.arrays import UNIT, Array, Mask
from thermalblock_rb.errors import NotAffineError
from thermalblock_rb.fem.interpolation.table import UNDEFINED, Points, Table
from thermalblock_rb.fem.spaces.numbering import scrambled
from thermalblock_rb.online.parameters.expression import Expression
from thermalblock_rb.online.parameters.ranges import ParameterSpace, Range
from thermalblock_rb.online.parameters.training import corners
from thermalblock_rb.parallel.collective import Comm, anywhere, largest, on_root, total

if TYPE_CHECKING:
    from thermalblock_rb.fem.interpolation.remainder import Grid

_SAMPLE_POINTS, _SAMPLE_PARAMETERS = 3000, 1000
_MAX_VALUES = 4e9  # of g on one rank, when the error is measured
_MAX_ENTRIES = 2.5e8  # of the q_k on one rank
_MAX_BOXES = 100
_ROUNDS, _OVERSHOOT = 4, 30  # points that the sample has missed by this factor join it


class Interpolant(NamedTuple):
    thetas: list[Expression]
    basis: Array  # [point, k]
    error: float


def interpolant(
    comm: Comm, g: Expression, points: Points, ranges: list[Range], accuracy: float
) -> Interpolant:
    """`accuracy` is aimed at, relative to the mean of |g| where that is least. Collective."""
    table = Table(comm, g, points, ParameterSpace(ranges))
    if not ranges:
        return Interpolant([1.0], table(points.values, np.zeros((1, 0))), table.rounding)
    aim = accuracy * table.scale
    grid = _grid(table, ranges, aim / 200)
    nodes, wanted = grid.points(), max(aim / (2 * grid.lebesgue), 2 * table.rounding)
    training = np.random.default_rng(0).permutation(nodes)[:_SAMPLE_PARAMETERS]
    sample = _sample(comm, points, np.ones(len(points.keys), dtype=bool))
    for _ in range(_ROUNDS):
        magic = on_root(comm, partial(table.magic_points, sample, training, wanted))
        if anywhere(comm, len(points.keys) * len(magic.rows) > _MAX_ENTRIES):
            raise NotAffineError(
                f"its {len(magic.rows)} interpolating functions have more than the limit of "
                f"{_MAX_ENTRIES:.1e} values on a rank: raise the tolerance, or use more ranks"
            )
        places = sample[magic.rows]
        basis = magic.cardinal(table(points.values, training[magic.columns]))
        misses = table.misses(basis, places, nodes)
        if not anywhere(comm, is_missed := misses > _OVERSHOOT * wanted):
            break
        sample = np.vstack([sample, _sample(comm, points, is_missed)])
        training = np.random.default_rng(len(sample)).permutation(nodes)[: len(training) + 500]
    else:
        raise NotAffineError("it varies too sharply to be interpolated: narrow the ranges")
    miss, spread = largest(comm, [x.max(initial=0.0) for x in (misses, abs(basis).sum(axis=1))])
    rounding = (1 + grid.lebesgue) * table.rounding + len(places) ** 0.5 * UNIT * table.top
    error = grid.lebesgue * miss + (1 + spread) * (grid.remainder + rounding)
    return Interpolant(table.thetas(places), basis, float(error))


def sampled_interpolant(
    comm: Comm, g: Expression, points: Points, ranges: list[Range], accuracy: float
) -> Interpolant:
    """Its `error` is no bound: twice the largest root mean square error at fresh parameters."""
    box = ParameterSpace(ranges)
    table, sample = (
        Table(comm, g, points, box),
        _sample(comm, points, np.ones(len(points.keys), bool)),
    )
    training = np.vstack([corners(box, 0), box.random(_SAMPLE_PARAMETERS, 1)])
    wanted = max(accuracy * table.scale / 2, 2 * table.rounding)
    magic = on_root(comm, lambda: table.magic_points(sample, training, wanted, strict=False))
    places, basis = (
        sample[magic.rows],
        magic.cardinal(table(points.values, training[magic.columns])),
    )
    fresh = box.random(_SAMPLE_PARAMETERS, 2)
    squares = sum(
        ((gaps / table.scale) ** 2).sum(axis=0) for gaps in table.gaps(basis, places, fresh)
    )
    mean = total(comm, squares + np.zeros(len(fresh))).max() / total(comm, len(points.keys))
    if not np.isfinite(mean):
        raise NotAffineError(f"a term cannot be interpolated: {UNDEFINED}")
    return Interpolant(table.thetas(places), basis, 2 * table.scale * mean**0.5 + table.rounding)


def _grid(table: Table, ranges: list[Range], accuracy: float) -> "Grid":
    try:
        from thermalblock_rb.fem.interpolation.remainder import chebyshev_grid
    except ImportError:
        raise NotAffineError("to interpolate it, run: pip install python-flint") from None
    comm, y, cover = table.comm, table.points.values, _cover(table.comm, table.points)
    grid = on_root(comm, lambda: chebyshev_grid(table.g, cover, ranges, accuracy))
    if anywhere(comm, grid.size * max(len(y), _SAMPLE_POINTS) > _MAX_VALUES):
        raise NotAffineError(
            f"proving its interpolation takes {grid.size:,} parameters at each quadrature point, "
            f"more than the limit of {_MAX_VALUES:.0e} values on a rank: raise the tolerance, "
            "narrow the ranges, make the term smoother, or use more ranks"
        )
    return grid


def _cover(comm: Comm, points: Points) -> list[dict[str, tuple[float, float]]]:
    """Tight boxes around the y. One box would hold values that never occur, like a zero normal."""
    y = points.values
    low, high = (sign * largest(comm, (sign * y).max(axis=0, initial=-np.inf)) for sign in (-1, 1))
    for count in (8, 4, 2, 1):
        bins = np.minimum(
            np.floor(count * (y - low) / np.where(high > low, high - low, 1)), count - 1
        )
        own, labels = np.unique(bins, axis=0, return_inverse=True)
        keys = list(map(tuple, own[: _MAX_BOXES + 1].tolist()))
        if len(used := sorted({k for part in comm.allgather(keys) for k in part})) <= _MAX_BOXES:
            break
    ends = np.full((len(used), 2, y.shape[1]), -np.inf)
    rows = np.array([used.index(key) for key in keys], dtype=int)[labels.ravel()]
    np.maximum.at(ends, rows, np.stack([-y, y], axis=1))
    return [
        {name: (-box[0][k], box[1][k]) for k, name in enumerate(points.names)}
        for box in largest(comm, ends).tolist()
    ]


def _sample(comm: Comm, points: Points, among: Mask) -> Array:
    """Random points, and those where a value is least or largest; the same on any partition."""

    def chosen(rows: Array) -> Array:
        rows = rows[np.argsort(rows[:, 0])]
        y = np.column_stack([rows[:, 1:], rows[:, 1:] @ signs])
        extremes = [*y.argmin(axis=0), *y.argmax(axis=0)] if len(y) else []
        return rows[sorted({*range(min(len(rows), _SAMPLE_POINTS)), *extremes})]

    signs = np.random.default_rng(0).choice([-1.0, 1.0], (len(points.names), 8))
    own = chosen(np.column_stack([scrambled(points.keys, 0), points.values])[among])
    return chosen(np.vstack(comm.allgather(own)))[:, 1:]
