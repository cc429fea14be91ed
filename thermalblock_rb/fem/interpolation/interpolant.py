"""g(y, mu) ~ sum_k g(y_k, mu) q_k at given points y, with a bound of the error for all mu."""

from typing import NamedTuple

import numpy as np

from thermalblock_rb.arrays import UNIT, Array, Indices
from thermalblock_rb.errors import NotAffineError
from thermalblock_rb.fem.forms.symbols import folded
from thermalblock_rb.fem.interpolation.magic import magic_points
from thermalblock_rb.fem.spaces.numbering import scrambled
from thermalblock_rb.offline.linalg.collective import Comm, anywhere, largest, on_root
from thermalblock_rb.online.parameters.expression import Expression, evaluate
from thermalblock_rb.online.parameters.ranges import ParameterSpace, Range
from thermalblock_rb.online.parameters.training import corners

_SAMPLE_POINTS, _SAMPLE_PARAMETERS = 3000, 1000
_MAX_VALUES = 4e9  # of g on one rank, when the error is measured
_MAX_ENTRIES = 2.5e8  # of the q_k on one rank
_CHUNK = 2**18
_FINEST = 64 * UNIT  # of the largest value of g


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
    try:
        from thermalblock_rb.fem.interpolation.remainder import chebyshev_grid
    except ImportError:
        raise NotAffineError("to interpolate it, run: pip install python-flint") from None
    box = ParameterSpace(ranges)

    def table(y: Array, mu: Array) -> Array:
        named = {n: own[:, None] for n, own in zip(points.names, y.T, strict=True)} | box.named(mu)
        return np.array(np.broadcast_to(evaluate(g, named), (len(y), len(mu))))

    if anywhere(comm, ~np.isfinite(points.values)):
        raise NotAffineError("it is NaN or infinite at some quadrature points")
    sample = _sample(comm, points)
    sizes = abs(table(sample, np.vstack([corners(box, 0), box.random(64, 0)])))
    if not np.isfinite(sizes).all():
        raise NotAffineError("it is NaN or infinite for some parameters")
    top = float(sizes.max()) or 1.0
    aim = accuracy * max(float(sizes.mean(axis=0).min()), 1e-3 * top)
    ends = dict(
        zip(points.names, zip(sample.min(axis=0), sample.max(axis=0), strict=True), strict=True)
    )
    grid = on_root(comm, lambda: chebyshev_grid(g, ends, ranges, aim / 200))
    if anywhere(comm, grid.size * max(len(points.keys), _SAMPLE_POINTS) > _MAX_VALUES):
        raise NotAffineError(
            f"proving its interpolation takes {grid.size:,} parameters at each quadrature point, "
            f"more than the limit of {_MAX_VALUES:.0e} values on a rank: raise the tolerance, "
            "narrow the ranges, make the term smoother, or use more ranks"
        )
    nodes = grid.points()
    training = np.random.default_rng(0).permutation(nodes)[:_SAMPLE_PARAMETERS]
    wanted = max(aim / (2 * grid.lebesgue), _FINEST * top)
    magic = on_root(comm, lambda: magic_points(table(sample, training), wanted))
    if anywhere(comm, len(points.keys) * len(magic.rows) > _MAX_ENTRIES):
        raise NotAffineError(
            f"its {len(magic.rows)} interpolating functions have more than the limit of "
            f"{_MAX_ENTRIES:.1e} values on a rank: raise the tolerance, or use more ranks"
        )
    basis = magic.cardinal(table(points.values, training[magic.columns]))

    weights, step = table(sample[magic.rows], nodes), max(_CHUNK // len(nodes), 1)
    found = np.zeros(3)  # the largest error on the grid, sum of |q_k|, and value
    for start in range(0, len(basis), step):
        exact, q = table(points.values[start : start + step], nodes), basis[start : start + step]
        own = abs(exact - q @ weights).max(), abs(q).sum(axis=1).max(), abs(exact).max()
        found = np.maximum(found, np.nan_to_num(own, nan=np.inf, posinf=np.inf))
    miss, spread, top = largest(comm, found)
    rounding = (8 + len(magic.rows) ** 0.5) * UNIT * top
    error = grid.lebesgue * miss + (1 + spread) * (grid.remainder + grid.lebesgue * rounding)
    if not np.isfinite(error):
        raise NotAffineError("it is NaN or infinite for some parameters")
    places = (dict(zip(points.names, y, strict=True)) for y in sample[magic.rows].tolist())
    return Interpolant([substituted(g, y) for y in places], basis, float(error))


def substituted(g: Expression, values: dict[str, float]) -> Expression:
    if not isinstance(g, tuple):
        return values.get(g, g) if isinstance(g, str) else g
    name, *operands = g[0], *(substituted(operand, values) for operand in g[1:])
    if name == "where" and isinstance(operands[0], float):
        return operands[1] if operands[0] else operands[2]
    return folded((name, *operands))


def _sample(comm: Comm, points: Points) -> Array:
    """Random points, and those where a value is least or largest; the same on any partition."""

    def chosen(rows: Array) -> Array:
        rows = rows[np.argsort(rows[:, 0])]
        y = np.column_stack([rows[:, 1:], rows[:, 1:] @ signs])
        extremes = [*y.argmin(axis=0), *y.argmax(axis=0)] if len(y) else []
        return rows[sorted({*range(min(len(rows), _SAMPLE_POINTS)), *extremes})]

    signs = np.random.default_rng(0).choice([-1.0, 1.0], (len(points.names), 8))
    own = chosen(np.column_stack([scrambled(points.keys, 0), points.values]))
    return chosen(np.vstack(comm.allgather(own)))[:, 1:]
