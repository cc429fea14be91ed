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

# The magic points are chosen on a sample of so many quadrature points and parameters.
_SAMPLE_POINTS = 3000
_SAMPLE_PARAMETERS = 1000
_DIRECTIONS = 8  # random diagonals in the space of the y, whose extremes are in the sample too
_OVERSHOOT = 30  # points at which the error is this many times too large join the sample
_MORE_PARAMETERS = 500  # join it with them
_ROUNDS = 4  # of choosing magic points, before the term is refused
_MAX_VALUES = 4e9  # of g on one rank, when the error is measured
_MAX_ENTRIES = 2.5e8  # of the q_k on one rank
_MAX_BOXES = 100  # in the cover of the y; the proof evaluates g on each
_BINS = (8, 4, 2, 1)  # along each y: the finest that keeps to `_MAX_BOXES` is taken
# The Chebyshev remainder aims at the target over this, since the bound magnifies it by sum |q_k|.
_REMAINDER_MARGIN = 200


class Interpolant(NamedTuple):
    """g ~ sum_k thetas[k] basis[:, k], to within `error` at each point."""

    thetas: list[Expression]
    basis: Array  # [point, k]
    error: float


class _Fit(NamedTuple):
    """An empirical interpolation, and its error on a grid of parameters."""

    places: Array  # [k, name]: the y_k
    basis: Array  # [point, k]
    misses: Array  # the largest error at each point


def interpolant(
    comm: Comm, g: Expression, points: Points, ranges: list[Range], accuracy: float
) -> Interpolant:
    """An interpolant whose error is proved for all parameters in the ranges. Collective.

    The target of that error is `accuracy` times the mean of |g|, where that is least.
    docs/theory/interpolation.md derives the bound.
    """
    table = Table(comm, g, points, ParameterSpace(ranges))
    if not ranges:
        return Interpolant([1.0], table(points.values, np.zeros((1, 0))), table.rounding)
    target = accuracy * table.scale
    grid = _grid(table, ranges, target / _REMAINDER_MARGIN)
    target_on_grid = max(target / (2 * grid.lebesgue), 2 * table.rounding)
    places, basis, misses = _fit_on_grid(table, grid.points(), target_on_grid)
    own_largest = [misses.max(initial=0.0), abs(basis).sum(axis=1).max(initial=0.0)]
    miss, basis_sum = largest(comm, own_largest)
    rounding = (1 + grid.lebesgue) * table.rounding + len(places) ** 0.5 * UNIT * table.peak
    error = grid.lebesgue * miss + (1 + basis_sum) * (grid.remainder + rounding)
    return Interpolant(table.thetas(places), basis, float(error))


def sampled_interpolant(
    comm: Comm, g: Expression, points: Points, ranges: list[Range], accuracy: float
) -> Interpolant:
    """An interpolant without a proof. Collective.

    Its `error` is no bound: twice the largest root mean square error at fresh parameters.
    """
    box = ParameterSpace(ranges)
    table = Table(comm, g, points, box)
    sample = _sample(comm, points, np.ones(len(points.keys), dtype=bool))
    training = np.vstack([corners(box, 0), box.random(_SAMPLE_PARAMETERS, 1)])
    target = max(accuracy * table.scale / 2, 2 * table.rounding)
    magic = on_root(comm, lambda: table.magic_points(sample, training, target, strict=False))
    places = sample[magic.rows]
    basis = magic.cardinal(table(points.values, training[magic.columns]))
    fresh = box.random(_SAMPLE_PARAMETERS, 2)
    squares = np.zeros(len(fresh))
    for gaps in table.gaps(basis, places, fresh):
        squares += ((gaps / table.scale) ** 2).sum(axis=0)
    mean = total(comm, squares).max() / total(comm, len(points.keys))
    if not np.isfinite(mean):
        raise NotAffineError(f"a term cannot be interpolated: {UNDEFINED}")
    return Interpolant(table.thetas(places), basis, 2 * table.scale * mean**0.5 + table.rounding)


def _fit_on_grid(table: Table, nodes: Array, target: float) -> _Fit:
    """Chooses magic points on a sample, which grows until they serve all points and `nodes`."""
    comm = table.comm
    points = table.points
    training = np.random.default_rng(0).permutation(nodes)[:_SAMPLE_PARAMETERS]
    sample = _sample(comm, points, np.ones(len(points.keys), dtype=bool))
    for _ in range(_ROUNDS):
        magic = on_root(comm, partial(table.magic_points, sample, training, target))
        if anywhere(comm, len(points.keys) * len(magic.rows) > _MAX_ENTRIES):
            raise NotAffineError(
                f"its {len(magic.rows)} interpolating functions have more than the limit of "
                f"{_MAX_ENTRIES:.1e} values on a rank: raise the tolerance, or use more ranks"
            )
        places = sample[magic.rows]
        basis = magic.cardinal(table(points.values, training[magic.columns]))
        misses = table.misses(basis, places, nodes)
        is_missed = misses > _OVERSHOOT * target
        if not anywhere(comm, is_missed):
            return _Fit(places, basis, misses)
        sample = np.vstack([sample, _sample(comm, points, is_missed)])
        count = len(training) + _MORE_PARAMETERS
        training = np.random.default_rng(len(sample)).permutation(nodes)[:count]
    raise NotAffineError("it varies too sharply to be interpolated: narrow the ranges")


def _grid(table: Table, ranges: list[Range], accuracy: float) -> "Grid":
    """A Chebyshev grid in the parameters that misses at most `accuracy` of g. Collective."""
    try:
        from thermalblock_rb.fem.interpolation.remainder import chebyshev_grid
    except ImportError:
        raise NotAffineError("to interpolate it, run: pip install python-flint") from None
    comm = table.comm
    cover = _cover(comm, table.points)
    grid = on_root(comm, lambda: chebyshev_grid(table.g, cover, ranges, accuracy))
    if anywhere(comm, grid.size * max(len(table.points.values), _SAMPLE_POINTS) > _MAX_VALUES):
        raise NotAffineError(
            f"proving its interpolation takes {grid.size:,} parameters at each quadrature point, "
            f"more than the limit of {_MAX_VALUES:.0e} values on a rank: raise the tolerance, "
            "narrow the ranges, make the term smoother, or use more ranks"
        )
    return grid


def _cover(comm: Comm, points: Points) -> list[dict[str, tuple[float, float]]]:
    """Tight boxes around the y. One box would hold values that never occur, like a zero normal."""
    y = points.values
    low = -largest(comm, -y.min(axis=0, initial=np.inf))
    high = largest(comm, y.max(axis=0, initial=-np.inf))
    widths = np.where(high > low, high - low, 1)
    for count in _BINS:
        bins = np.minimum(np.floor(count * (y - low) / widths), count - 1)
        own_bins, bin_of_point = np.unique(bins, axis=0, return_inverse=True)
        own_keys = [tuple(row) for row in own_bins[: _MAX_BOXES + 1].tolist()]
        keys = sorted({key for part in comm.allgather(own_keys) for key in part})
        if len(keys) <= _MAX_BOXES:
            break
    box_of_point = np.array([keys.index(key) for key in own_keys], dtype=int)[bin_of_point.ravel()]
    # [box, side, name]. The lower ends are negated, so that a maximum finds both.
    ends = np.full((len(keys), 2, y.shape[1]), -np.inf)
    np.maximum.at(ends, box_of_point, np.stack([-y, y], axis=1))
    return [
        {name: (-negated_lows[k], highs[k]) for k, name in enumerate(points.names)}
        for negated_lows, highs in largest(comm, ends).tolist()
    ]


def _sample(comm: Comm, points: Points, among: Mask) -> Array:
    """The y of random points, and of those where a value is least or largest. Collective.

    It is the same on any partition, since a hash of the points' keys stands in for chance.
    """
    diagonals = np.random.default_rng(0).choice([-1.0, 1.0], (len(points.names), _DIRECTIONS))

    def chosen(rows: Array) -> Array:
        """Each row is a hash and then the y."""
        rows = rows[np.argsort(rows[:, 0])]
        kept = set(range(min(len(rows), _SAMPLE_POINTS)))
        if len(rows):
            values = np.column_stack([rows[:, 1:], rows[:, 1:] @ diagonals])
            kept.update(values.argmin(axis=0), values.argmax(axis=0))
        return rows[sorted(kept)]

    own = chosen(np.column_stack([scrambled(points.keys, 0), points.values])[among])
    return chosen(np.vstack(comm.allgather(own)))[:, 1:]
