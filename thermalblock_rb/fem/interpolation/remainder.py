"""A Chebyshev grid in the parameters, and a proved bound of what it misses of g(y, mu)."""

import heapq
import itertools
import math
import operator
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from flint import acb, arb

from thermalblock_rb.arrays import Array
from thermalblock_rb.errors import NotAffineError
from thermalblock_rb.online.parameters.expression import Expression
from thermalblock_rb.online.parameters.ranges import Range

_RHOS = (1.02, 1.05, 1.1, 1.2, 1.5, 2.0, 3.0, 5.0, 10.0, 30.0)  # of the Bernstein ellipses
_MAX_DEGREE = 500
_SPLITS, _SPLITS_IF_FINITE = 400, 20
_SIGNS = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}

Interval = tuple[float, float]
Box = dict[tuple[str, int], Interval]  # for each name its real part (0) and its imaginary part (1)


class Grid(NamedTuple):
    """For all y and mu, g lies within `remainder` of its interpolant on the tensor grid."""

    axes: list[Array]
    remainder: float
    lebesgue: float  # no interpolant is more than this times its largest value on the grid

    @property
    def size(self) -> int:
        return math.prod(map(len, self.axes))

    def points(self) -> Array:
        return np.reshape(list(itertools.product(*self.axes)), (self.size, len(self.axes)))


def chebyshev_grid(
    g: Expression, cover: list[dict[str, Interval]], ranges: list[Range], accuracy: float
) -> Grid:
    """Every y lies in a box of `cover`.

    Trefethen, Approximation Theory and Approximation Practice, theorems 8.2 and 15.2.
    """
    logarithmic = {r.name for r in ranges if r.scale == "log"}
    ends = {r.name: np.log(r.limits) if r.name in logarithmic else r.limits for r in ranges}
    real: Box = {(name, 0): (float(a), float(b)) for name, (a, b) in ends.items()}
    boxes = [real | {(name, 0): span for name, span in data.items()} for data in cover]
    axes, remainder, lebesgue = [], 0.0, 1.0
    for entry in ranges:
        low, high = real[entry.name, 0]
        centre, half = (low + high) / 2, (high - low) / 2
        share = float(accuracy / len(ranges) / lebesgue)
        options = []
        for rho in _RHOS:
            wide, tall = (half * (rho + sign / rho) / 2 for sign in (1, -1))
            around = {
                (entry.name, 0): (centre - wide, centre + wide),
                (entry.name, 1): (-tall, tall),
            }
            factor = 4 * _largest(g, [box | around for box in boxes], logarithmic) / (rho - 1)
            if not math.isfinite(factor / share):
                break
            degree = math.ceil(math.log(max(factor / share, rho), rho))
            options.append((degree, math.exp(math.log(factor or share) - degree * math.log(rho))))
        if not options or min(options)[0] > _MAX_DEGREE:
            raise NotAffineError(
                f"it is singular or varies too sharply over {entry}, so the error of its "
                "interpolation cannot be proved: narrow that range, or make the term smoother"
            )
        degree, error = min(options)
        nodes = centre + half * np.cos(np.pi * np.arange(degree + 1) / degree)
        axes.append(np.exp(nodes) if entry.name in logarithmic else nodes)
        remainder += lebesgue * error
        lebesgue *= 1 + 2 / math.pi * math.log(degree + 1)
    return Grid(axes, remainder, lebesgue)


def _largest(g: Expression, boxes: list[Box], logarithmic: set[str]) -> float:
    """Bounds |g| on the boxes. It is finite only if g is analytic there."""

    def bound(part: Box) -> float:
        balls = {name: acb(*(_ball(part.get((name, k))) for k in (0, 1))) for name, _ in part}
        value = _enclosure(g, {k: z.exp() if k in logarithmic else z for k, z in balls.items()})
        return float(value.abs_upper()) * (1 + 1e-15) if value.is_finite() else math.inf

    order = itertools.count()
    heap = sorted((-bound(box), next(order), box) for box in boxes)
    spans = {k: max(b[k][1] for b in boxes) - min(b[k][0] for b in boxes) for k in boxes[0]}
    widths = {key: width for key, width in spans.items() if width > 0}
    for step in range(_SPLITS):
        if step >= _SPLITS_IF_FINITE and math.isfinite(heap[0][0]):
            break
        worst, _, part = heapq.heappop(heap)
        key = max(widths, key=lambda key: (part[key][1] - part[key][0]) / widths[key])
        low, high = part[key]
        for ends in ((low, (low + high) / 2), ((low + high) / 2, high)):
            half = part | {key: ends}
            heapq.heappush(heap, (max(-bound(half), worst), next(order), half))
    return -heap[0][0]


def _ball(ends: Interval | None) -> Any:
    """Widened by the rounding of the ends."""
    if ends is None:
        return arb(0)
    return arb(ends[0]).union(arb(ends[1])) + arb(0, 1e-15 * max(map(abs, ends)))


def _enclosure(g: Expression, balls: Mapping[str, Any]) -> Any:
    if not isinstance(g, tuple):
        return balls[g] if isinstance(g, str) else acb(g)
    name = g[0]
    if name == "where":  # its condition is free of parameters, so either branch may be taken
        yes, no = (_enclosure(branch, balls) for branch in g[2:])
        return yes.union(no) if yes.is_finite() and no.is_finite() else acb("nan")
    operands = [_enclosure(operand, balls) for operand in g[1:]]
    if not all(z.is_finite() for z in operands):  # a bounded function would hide a singularity
        return acb("nan")
    z = operands[0]
    if (name == "*" and g[1] == g[2]) or (name == "pow" and g[2] == 2.0):
        return acb(_square(z.real) - _square(z.imag), 2 * z.real * z.imag)
    if name in _SIGNS:
        return _SIGNS[name](*operands)
    if name == "pow":
        if isinstance(g[2], float) and g[2].is_integer():
            return z ** int(g[2])
        return (operands[1] * z.log(analytic=True)).exp()
    return getattr(z, name)(analytic=True) if name in ("sqrt", "log") else getattr(z, name)()


def _square(x: Any) -> Any:
    """The product of a ball with itself would reach below zero."""
    return (x.abs_lower() ** 2).union(x.abs_upper() ** 2)
