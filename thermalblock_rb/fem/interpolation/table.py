"""The values of g(y, mu) at the quadrature points, with their sizes and their rounding."""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from thermalblock_rb.arrays import UNIT, Array, Indices
from thermalblock_rb.errors import NotAffineError
from thermalblock_rb.fem.forms.symbols import folded
from thermalblock_rb.fem.interpolation.magic import MagicPoints, magic_points
from thermalblock_rb.online.parameters.expression import Expression, evaluate, with_rounding
from thermalblock_rb.online.parameters.ranges import ParameterSpace
from thermalblock_rb.online.parameters.training import corners
from thermalblock_rb.parallel.collective import Comm, anywhere, largest, total

_CHUNK = 2**18  # values of g that are held at once
_ROUNDINGS = 2  # counted in each step of g
_RANDOM_PARAMETERS = 32  # at which, with the corners, the sizes and the rounding are measured
_LEAST_SCALE = 1e-3  # of the peak: a g that vanishes for some parameter still has a scale
UNDEFINED = "it is NaN or infinite for some parameters"


class Points(NamedTuple):
    """A rank's quadrature points, with the values there of the y, which are free of parameters."""

    names: list[str]
    values: Array  # [point, name]
    keys: Indices  # the same on any partition


class Table:
    """Evaluates g for rows of y and of mu. Making one is collective.

    Attributes:
        peak: The largest |g| at any quadrature point, for the corners and some random parameters.
        rounding: The largest rounding error of g there.
        scale: What a relative accuracy refers to: about the least mean of |g| there.
    """

    def __init__(self, comm: Comm, g: Expression, points: Points, box: ParameterSpace) -> None:
        self.comm = comm
        self.g = g
        self.points = points
        self._box = box
        mu = np.zeros((1, 0))
        if box.names:
            mu = np.vstack([corners(box, 0), box.random(_RANDOM_PARAMETERS, 0)])
        sums = np.zeros(len(mu))
        peaks = np.zeros(2)  # of the values and of their errors
        for rows in self._chunks(mu):
            y = points.values[rows]
            values, errors = with_rounding(g, self._named(y, mu), inputs=1.0)
            sums += abs(np.broadcast_to(values, (len(y), len(mu)))).sum(axis=0)
            peaks = np.maximum(peaks, [np.max(abs(values)), np.max(errors)])
        self._require_finite(sums)
        self.peak, rounding = largest(comm, peaks).tolist()
        self.rounding = _ROUNDINGS * UNIT * rounding
        least_mean = total(comm, sums).min() / total(comm, len(points.keys))
        # A power of two, so that the order of the sum does not show.
        _, exponent = math.frexp(max(least_mean, _LEAST_SCALE * self.peak))
        self.scale = 2.0 ** (exponent - 1)

    def __call__(self, y: Array, mu: Array) -> Array:
        """[row of y, row of mu]."""
        return np.array(np.broadcast_to(evaluate(self.g, self._named(y, mu)), (len(y), len(mu))))

    def magic_points(
        self, y: Array, mu: Array, accuracy: float, *, strict: bool = True
    ) -> MagicPoints:
        """The empirical interpolation of g on these samples."""
        samples = self(y, mu)
        if not np.isfinite(samples).all():
            raise NotAffineError(UNDEFINED)
        return magic_points(samples, accuracy, strict=strict)

    def misses(self, basis: Array, places: Array, mu: Array) -> Array:
        """The largest of the `gaps` at each quadrature point. Collective."""
        misses = np.hstack([[], *(gaps.max(axis=1) for gaps in self.gaps(basis, places, mu))])
        self._require_finite(misses)
        return misses

    def gaps(self, basis: Array, places: Array, mu: Array) -> Iterator[Array]:
        """[point, row of mu], chunk by chunk: the error of interpolating at the y in `places`."""
        weights = self(places, mu)
        for rows in self._chunks(mu):
            yield abs(self(self.points.values[rows], mu) - basis[rows] @ weights)

    def thetas(self, places: Array) -> list[Expression]:
        """The coefficients g(y_k, mu) for the y_k in `places`."""
        named = (dict(zip(self.points.names, y, strict=True)) for y in places.tolist())
        return [substituted(self.g, y) for y in named]

    def _named(self, y: Array, mu: Array) -> dict[str, Array]:
        return dict(zip(self.points.names, y.T[:, :, None], strict=True)) | self._box.named(mu)

    def _chunks(self, mu: Array) -> Iterator[slice]:
        step = max(_CHUNK // len(mu), 1)
        return (slice(start, start + step) for start in range(0, len(self.points.keys), step))

    def _require_finite(self, values: Array) -> None:
        if anywhere(self.comm, ~np.isfinite(values)):
            raise NotAffineError(UNDEFINED)


def substituted(g: Expression, values: Mapping[str, float]) -> Expression:
    """g with numbers for these names, simplified where that leaves only numbers."""
    if isinstance(g, str):
        return values.get(g, g)
    if not isinstance(g, tuple):
        return g
    name = g[0]
    operands = [substituted(operand, values) for operand in g[1:]]
    if name == "where" and isinstance(operands[0], float):
        return operands[1] if operands[0] else operands[2]
    return folded((name, *operands))
