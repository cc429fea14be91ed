"""The values of g(y, mu) at the quadrature points, with their sizes and their rounding."""

import math
from collections.abc import Iterator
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

_CHUNK = 2**18
_ROUNDINGS = 2  # counted in each step of g
UNDEFINED = "it is NaN or infinite for some parameters"


class Points(NamedTuple):
    """A rank's quadrature points."""

    names: list[str]
    values: Array  # [point, name]
    keys: Indices  # the same on any partition


class Table:
    """g for rows of y and of mu. Its sizes are those at all points, for some parameters."""

    def __init__(self, comm: Comm, g: Expression, points: Points, box: ParameterSpace) -> None:
        self.comm, self.g, self.points, self._box = comm, g, points, box
        mu = np.vstack([corners(box, 0), box.random(32, 0)]) if box.names else np.zeros((1, 0))
        sums, tops = np.zeros(len(mu)), np.zeros(2)
        for rows in self._chunks(mu):
            y = points.values[rows]
            values, errors = with_rounding(g, self._named(y, mu), inputs=1.0)
            sums += abs(np.broadcast_to(values, (len(y), len(mu)))).sum(axis=0)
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
            raise NotAffineError(UNDEFINED)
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
            raise NotAffineError(UNDEFINED)


def substituted(g: Expression, values: dict[str, float]) -> Expression:
    if not isinstance(g, tuple):
        return values.get(g, g) if isinstance(g, str) else g
    name, *operands = g[0], *(substituted(operand, values) for operand in g[1:])
    if name == "where" and isinstance(operands[0], float):
        return operands[1] if operands[0] else operands[2]
    return folded((name, *operands))
