"""g(y, mu) ~ sum_k g(y_k, mu) q_k at given points y, with a bound of the error for all mu."""

import math
from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from thermalblock_rb.arrays import UNIT, Array, Indices, Mask
from thermalblock_rb.errors import NotAffineError
from thermalblock_rb.fem.forms.symbols import folded
from thermalblock_rb.fem.interpolation.magic import MagicPoints, magic_points
from thermalblock_rb.fem.spaces.numbering import scrambled
from thermalblock_rb.offline.linalg.collective import Comm, anywhere, largest, on_root, total
from thermalblock_rb.online.parameters.expression import OPERATIONS, Expression, evaluate
from thermalblock_rb.online.parameters.ranges import ParameterSpace, Range
from thermalblock_rb.online.parameters.training import corners

if TYPE_CHECKING:
    from thermalblock_rb.fem.interpolation.remainder import Grid

_SAMPLE_POINTS, _SAMPLE_PARAMETERS = 3000, 1000
_MAX_VALUES = 4e9  # of g on one rank, when the error is measured
_MAX_ENTRIES = 2.5e8  # of the q_k on one rank
_CHUNK = 2**18
_ROUNDS, _OVERSHOOT = 4, 30  # points that the sample has missed by this factor join it
_ROUNDINGS = 2  # counted in each step of g
_UNDEFINED = "it is NaN or infinite for some parameters"


class Interpolant(NamedTuple):
    thetas: list[Expression]
    basis: Array  # [point, k]
    error: float


class Points(NamedTuple):
    """A rank's quadrature points."""

    names: list[str]
    values: Array  # [point, name]
    keys: Indices  # the same on any partition


def interpolant(
    comm: Comm, g: Expression, points: Points, ranges: list[Range], accuracy: float
) -> Interpolant:
    """`accuracy` is aimed at, relative to the mean of |g| where that is least. Collective."""
    table = _Table(comm, g, points, ParameterSpace(ranges))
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
        _Table(comm, g, points, box),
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
        raise NotAffineError(f"a term cannot be interpolated: {_UNDEFINED}")
    return Interpolant(table.thetas(places), basis, 2 * table.scale * mean**0.5 + table.rounding)


class _Table:
    """g for rows of y and of mu. Its sizes are those at all points, for some parameters."""

    def __init__(self, comm: Comm, g: Expression, points: Points, box: ParameterSpace) -> None:
        self.comm, self.g, self.points, self._box = comm, g, points, box
        mu = np.vstack([corners(box, 0), box.random(32, 0)]) if box.names else np.zeros((1, 0))
        sums, tops = np.zeros(len(mu)), np.zeros(2)
        for rows in self._chunks(mu):
            values, errors = _with_rounding(g, self._named(points.values[rows], mu))
            sums += abs(self(points.values[rows], mu)).sum(axis=0)
            tops = np.maximum(tops, [np.max(abs(values)), np.max(errors)])
        self._require_finite(sums)
        self.top, rounding = largest(comm, tops).tolist()
        self.rounding = _ROUNDINGS * UNIT * rounding
        least = total(comm, sums).min() / total(comm, len(points.keys))
        # A power of two, so that the order of the sum does not show.
        self.scale = 2.0 ** (math.frexp(max(least, 1e-3 * self.top))[1] - 1)

    def __call__(self, y: Array, mu: Array) -> Array:
        return np.array(np.broadcast_to(evaluate(self.g, self._named(y, mu)), (len(y), len(mu))))

    def magic_points(
        self, y: Array, mu: Array, accuracy: float, strict: bool = True
    ) -> MagicPoints:
        if not np.isfinite(samples := self(y, mu)).all():
            raise NotAffineError(_UNDEFINED)
        return magic_points(samples, accuracy, strict=strict)

    def misses(self, basis: Array, places: Array, mu: Array) -> Array:
        """The largest error at each point."""
        misses = np.hstack([[], *(gaps.max(axis=1) for gaps in self.gaps(basis, places, mu))])
        self._require_finite(misses)
        return misses

    def gaps(self, basis: Array, places: Array, mu: Array) -> Iterator[Array]:
        weights = self(places, mu)
        for rows in self._chunks(mu):
            yield abs(self(self.points.values[rows], mu) - basis[rows] @ weights)

    def thetas(self, places: Array) -> list[Expression]:
        named = (dict(zip(self.points.names, y, strict=True)) for y in places.tolist())
        return [substituted(self.g, y) for y in named]

    def _named(self, y: Array, mu: Array) -> dict[str, Array]:
        return dict(zip(self.points.names, y.T[:, :, None], strict=True)) | self._box.named(mu)

    def _chunks(self, mu: Array) -> Iterator[slice]:
        step = max(_CHUNK // len(mu), 1)
        return (slice(start, start + step) for start in range(0, len(self.points.keys), step))

    def _require_finite(self, values: Array) -> None:
        if anywhere(self.comm, ~np.isfinite(values)):
            raise NotAffineError(_UNDEFINED)


def _grid(table: _Table, ranges: list[Range], accuracy: float) -> "Grid":
    try:
        from thermalblock_rb.fem.interpolation.remainder import chebyshev_grid
    except ImportError:
        raise NotAffineError("to interpolate it, run: pip install python-flint") from None
    comm, (names, y, _) = table.comm, table.points
    lows, highs = (
        sign * largest(comm, (sign * y).max(axis=0, initial=-np.inf)) for sign in (-1, 1)
    )
    ends = {name: (lows[k], highs[k]) for k, name in enumerate(names)}
    grid = on_root(comm, lambda: chebyshev_grid(table.g, ends, ranges, accuracy))
    if anywhere(comm, grid.size * max(len(y), _SAMPLE_POINTS) > _MAX_VALUES):
        raise NotAffineError(
            f"proving its interpolation takes {grid.size:,} parameters at each quadrature point, "
            f"more than the limit of {_MAX_VALUES:.0e} values on a rank: raise the tolerance, "
            "narrow the ranges, make the term smoother, or use more ranks"
        )
    return grid


def _with_rounding(g: Expression, values: dict[str, Array]) -> tuple[Any, Any]:
    """The value, and how far the rounding of its inputs and steps can move it, in round-offs."""
    if not isinstance(g, tuple):
        return (values[g], abs(values[g])) if isinstance(g, str) else (np.float64(g), 0.0)
    operation = OPERATIONS[g[0]]
    inner, errors = zip(*(_with_rounding(operand, values) for operand in g[1:]), strict=True)
    with np.errstate(all="ignore"):
        value = operation.array(*inner)
        passed = map(np.multiply, operation.partials(value, *inner), errors)
        return value, abs(value) + sum(np.nan_to_num(abs(e), posinf=0.0) for e in passed)


def substituted(g: Expression, values: dict[str, float]) -> Expression:
    if not isinstance(g, tuple):
        return values.get(g, g) if isinstance(g, str) else g
    name, *operands = g[0], *(substituted(operand, values) for operand in g[1:])
    if name == "where" and isinstance(operands[0], float):
        return operands[1] if operands[0] else operands[2]
    return folded((name, *operands))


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
