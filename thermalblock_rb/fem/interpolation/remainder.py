"""A Chebyshev grid in the parameters, and a proved bound of what it misses of g(y, mu)."""

import heapq
import itertools
import math
import operator
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from flint import acb, arb

from thermalblock_rb.arrays import Array
from thermalblock_rb.errors import NotAffineError
from thermalblock_rb.online.parameters.expression import Expression
from thermalblock_rb.online.parameters.ranges import Range

_RHOS = (1.02, 1.05, 1.1, 1.2, 1.5, 2.0, 3.0, 5.0, 10.0, 30.0)  # of the Bernstein ellipses
_MAX_DEGREE = 500  # in one parameter
_SPLITS = 400  # bisections of the worst box, to find a finite bound of |g|
_SPLITS_IF_FINITE = 20  # the same, to sharpen one that is finite already
_ROUNDING = 1e-15  # relative: covers the few roundings on the way between floats and balls
_ARITHMETIC: dict[str, Callable[[acb, acb], acb]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
}
_REAL = 0
_IMAGINARY = 1

Interval = tuple[float, float]
Box = dict[tuple[str, int], Interval]  # by a name, and `_REAL` or `_IMAGINARY`


class Grid(NamedTuple):
    """For all y and mu, g lies within `remainder` of its interpolant on the tensor grid."""

    axes: list[Array]
    remainder: float
    lebesgue: float  # no interpolant is more than this times its largest value on the grid

    @property
    def size(self) -> int:
        """The number of points."""
        return math.prod(map(len, self.axes))

    def points(self) -> Array:
        """[point, parameter]."""
        return np.reshape(list(itertools.product(*self.axes)), (self.size, len(self.axes)))


class _Choice(NamedTuple):
    """A degree in one parameter, and the error of interpolating with it. The lowest sorts first."""

    degree: int
    error: float


def chebyshev_grid(
    g: Expression, cover: list[dict[str, Interval]], ranges: list[Range], accuracy: float
) -> Grid:
    """A grid whose remainder is at most `accuracy` for every y that lies in a box of `cover`.

    Trefethen, Approximation Theory and Approximation Practice, theorems 8.2 and 15.2.
    """
    logarithmic = {entry.name for entry in ranges if entry.scale == "log"}
    real: Box = {}
    for entry in ranges:
        low, high = np.log(entry.limits) if entry.name in logarithmic else entry.limits
        real[entry.name, _REAL] = (float(low), float(high))
    boxes = [real | {(name, _REAL): span for name, span in data.items()} for data in cover]
    axes = []
    remainder = 0.0
    lebesgue = 1.0
    for entry in ranges:
        share = float(accuracy / len(ranges) / lebesgue)
        degree, error = _lowest_degree(g, entry, boxes, logarithmic, share)
        centre, radius = _centre_and_radius(real[entry.name, _REAL])
        nodes = centre + radius * np.cos(np.pi * np.arange(degree + 1) / degree)
        axes.append(np.exp(nodes) if entry.name in logarithmic else nodes)
        remainder += lebesgue * error
        lebesgue *= 1 + 2 / math.pi * math.log(degree + 1)
    return Grid(axes, remainder, lebesgue)


def _lowest_degree(
    g: Expression, entry: Range, boxes: list[Box], logarithmic: set[str], accuracy: float
) -> _Choice:
    """Tries growing ellipses around one parameter's range, as long as g is analytic in them."""
    centre, radius = _centre_and_radius(boxes[0][entry.name, _REAL])
    choices = []
    for rho in _RHOS:
        semi_major = radius * (rho + 1 / rho) / 2
        semi_minor = radius * (rho - 1 / rho) / 2
        rectangle = {
            (entry.name, _REAL): (centre - semi_major, centre + semi_major),
            (entry.name, _IMAGINARY): (-semi_minor, semi_minor),
        }
        # With the degree n, the error is at most factor / rho^n.
        factor = 4 * _largest(g, [box | rectangle for box in boxes], logarithmic) / (rho - 1)
        if not math.isfinite(factor / accuracy):
            break
        degree = math.ceil(math.log(max(factor / accuracy, rho), rho))
        log_factor = math.log(factor or accuracy)  # zero has no logarithm
        choices.append(_Choice(degree, math.exp(log_factor - degree * math.log(rho))))
    if not choices or min(choices).degree > _MAX_DEGREE:
        raise NotAffineError(
            f"it is singular or varies too sharply over {entry}, so the error of its "
            "interpolation cannot be proved: narrow that range, or make the term smoother"
        )
    return min(choices)


def _centre_and_radius(interval: Interval) -> tuple[float, float]:
    low, high = interval
    return (low + high) / 2, (high - low) / 2


def _largest(g: Expression, boxes: list[Box], logarithmic: set[str]) -> float:
    """Bounds |g| on the boxes, by bisecting the worst. It is finite only if g is analytic there."""
    order = itertools.count()  # breaks ties, since boxes cannot be compared
    # The heap keeps its least item first, so the bounds are negated.
    heap = sorted((-_bound(g, box, logarithmic), next(order), box) for box in boxes)
    spans = {key: _span(boxes, key) for key in boxes[0]}
    spans = {key: span for key, span in spans.items() if span > 0}
    for step in range(_SPLITS):
        if step >= _SPLITS_IF_FINITE and math.isfinite(heap[0][0]):
            break
        negated, _, box = heapq.heappop(heap)
        widest = max(spans, key=lambda key: (box[key][1] - box[key][0]) / spans[key])
        low, high = box[widest]
        middle = (low + high) / 2
        for ends in ((low, middle), (middle, high)):
            half = box | {widest: ends}
            heapq.heappush(heap, (max(-_bound(g, half, logarithmic), negated), next(order), half))
    return -heap[0][0]


def _span(boxes: list[Box], key: tuple[str, int]) -> float:
    """The width of all boxes together along one axis."""
    return max(box[key][1] for box in boxes) - min(box[key][0] for box in boxes)


def _bound(g: Expression, box: Box, logarithmic: set[str]) -> float:
    """Bounds |g| on one box; infinite if g may be singular there."""
    balls = {}
    for name, _ in box:
        z = acb(_ball(box.get((name, _REAL))), _ball(box.get((name, _IMAGINARY))))
        balls[name] = z.exp() if name in logarithmic else z
    value = _enclosure(g, balls)
    return float(value.abs_upper()) * (1 + _ROUNDING) if value.is_finite() else math.inf


def _ball(ends: Interval | None) -> arb:
    """The interval, widened by the rounding of its ends; zero if there is none."""
    if ends is None:
        return arb(0)
    return arb(ends[0]).union(arb(ends[1])) + arb(0, _ROUNDING * max(map(abs, ends)))


def _enclosure(g: Expression, balls: Mapping[str, acb]) -> acb:
    """A complex ball that holds every value of g; not finite if g may fail to be analytic."""
    if isinstance(g, str):
        return balls[g]
    if not isinstance(g, tuple):
        return acb(g)
    name, *arguments = g
    if name == "where":  # its condition is free of parameters, so either branch may be taken
        yes, no = (_enclosure(branch, balls) for branch in arguments[1:])
        return yes.union(no) if yes.is_finite() and no.is_finite() else acb("nan")
    operands = [_enclosure(operand, balls) for operand in arguments]
    if not all(z.is_finite() for z in operands):  # a bounded function would hide a singularity
        return acb("nan")
    z = operands[0]
    if (name == "*" and arguments[0] == arguments[1]) or (name == "pow" and arguments[1] == 2.0):
        return acb(_square(z.real) - _square(z.imag), 2 * z.real * z.imag)
    if name in _ARITHMETIC:
        return _ARITHMETIC[name](*operands)
    if name == "pow":
        exponent = arguments[1]
        if isinstance(exponent, float) and exponent.is_integer():
            power: acb = z ** int(exponent)
            return power
        return (operands[1] * z.log(analytic=True)).exp()
    function: Callable[..., acb] = getattr(z, name)
    has_branch_cut = name in ("sqrt", "log")
    return function(analytic=True) if has_branch_cut else function()


def _square(x: arb) -> arb:
    """The square of a real ball. Its product with itself would reach below zero."""
    return (x.abs_lower() ** 2).union(x.abs_upper() ** 2)
