"""How `[stretch]` scales each cell and side. The terms are those of the body as drawn."""

from collections.abc import Iterator, Sequence
from functools import reduce
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from thermalblock_rb.arrays import Array, Indices
from thermalblock_rb.fem.enclosures.simplices import Simplices
from thermalblock_rb.online.parameters.expression import Expression, times
from thermalblock_rb.parallel.collective import Comm
from thermalblock_rb.thermal.case.enclosing.statement.products import (
    ONE,
    Product,
    Sum,
    added,
    expanded,
    factored_positive,
    multiplied,
    summed,
)
from thermalblock_rb.thermal.case.geometry.stretch import Stretch

MAX_SLOPES = 32  # of the slanted sides of one group in one layer; each needs a term
_ALONG_AN_AXIS = 1e-20  # a normal has no part whose share of its square is below this
_SLOPE_BITS = 39  # shares that agree to so many binary digits count as one slope


class Part(NamedTuple):
    """Cells or sides on which something is `product` times a number for each."""

    product: Product
    places: Indices
    numbers: Array


class _Factor(NamedTuple):
    number: float
    product: Product

    def times(self, other: "_Factor") -> "_Factor":
        return _Factor(self.number * other.number, self.product.times(other.product))

    def over(self, other: "_Factor") -> "_Factor":
        return _Factor(self.number / other.number, self.product.over(other.product))


_UNCHANGED = _Factor(1.0, ONE)


class Layers:
    """A block is the cells that share a layer along each axis. All but `axes` is collective."""

    def __init__(self, simplices: Simplices, stretches: Sequence[Stretch], scale: float) -> None:
        self._simplices = simplices
        self._stretches = {stretch.axis: stretch for stretch in stretches}
        self._scale = scale
        centres = simplices.corners.mean(axis=1) / scale
        self._layers = np.zeros(centres.shape, dtype=int)
        self._factors = [[_UNCHANGED] for _ in range(simplices.dim)]  # [axis][layer]
        for stretch in stretches:
            self._layers[:, stretch.axis] = np.searchsorted(stretch.drawn, centres[:, stretch.axis])
            self._factors[stretch.axis] += [*_stretch_factors(stretch), _UNCHANGED]

    def volumes(self, cells: Indices) -> Iterator[Part]:
        """How the volumes of these cells grow."""
        for rows, factors in self._blocks(cells):
            yield _part(reduce(_Factor.times, factors), cells[rows])

    def conductances(self, cells: Indices, axis: int) -> Iterator[Part]:
        """How their conductance along an axis grows."""
        for rows, factors in self._blocks(cells):
            along = factors[axis]
            yield _part(reduce(_Factor.times, factors).over(along).over(along), cells[rows])

    def areas(self, sides: Indices) -> Iterator[Part]:
        """How the areas of these sides grow, by Nanson's formula."""
        simplices = self._simplices
        for rows, factors in self._blocks(sides // (simplices.dim + 1)):
            across = [reduce(_Factor.times, factors).over(factor) for factor in factors]
            products = list(dict.fromkeys(factor.product for factor in across))
            normals = simplices.normals(sides[rows])
            squares = np.zeros((len(rows), len(products)))
            for axis, (number, product) in enumerate(across):
                squares[:, products.index(product)] += (number * normals[:, axis]) ** 2
            sums = squares.sum(axis=1)
            slopes = _rounded(squares / sums[:, None])
            distinct = _distinct_rows(simplices.comm, slopes)
            if len(distinct) > MAX_SLOPES:
                raise next(iter(self._stretches.values())).entry.error(
                    "enclosures need each face with a condition, a contact or an output to be flat "
                    f"where a stretch tilts it, and one has {len(distinct)} slopes; stretch only "
                    "layers in which curved faces run along the axis"
                )
            for slope in distinct:
                own = (slopes == slope).all(axis=1)
                yield Part(_root_of_squares(slope, products), sides[rows[own]], np.sqrt(sums[own]))

    def axes(self, points: Array) -> list[Sum]:
        """Where points [..., axis] of the mesh go, in the drawing's units."""
        moved = []
        for axis, drawn in enumerate(np.moveaxis(points, -1, 0) / self._scale):
            position: Sum = {ONE: drawn}
            if stretch := self._stretches.get(axis):
                position = {ONE: drawn - drawn.clip(stretch.drawn[0], stretch.drawn[-1])}
                for target, hat in zip(stretch.targets, np.eye(len(stretch.drawn)), strict=True):
                    share: Sum = {ONE: np.interp(drawn, stretch.drawn, hat)}
                    position = added(position, multiplied(expanded(target, {}), share))
            moved.append(position)
        return moved

    def _blocks(self, cells: Indices) -> Iterator[tuple[Indices, list[_Factor]]]:
        """For each block with such cells on any rank: their rows, and each axis's stretch."""
        layers = self._layers[cells]
        for block in _distinct_rows(self._simplices.comm, layers):
            factors = [own[int(layer)] for own, layer in zip(self._factors, block, strict=True)]
            yield np.flatnonzero((layers == block).all(axis=1)), factors


def _stretch_factors(stretch: Stretch) -> Iterator[_Factor]:
    for (low, start), (high, end) in pairwise(zip(stretch.drawn, stretch.targets, strict=True)):
        thickness: Expression = end if start == 0.0 else ("-", end, start)
        yield _Factor(*factored_positive(("/", thickness, high - low)))


def _part(factor: _Factor, places: Indices) -> Part:
    return Part(factor.product, places, np.full(len(places), factor.number))


def _rounded(shares: Array) -> Array:
    digits, exponents = np.frexp(np.where(shares < _ALONG_AN_AXIS, 0.0, shares))
    return np.asarray(np.ldexp(np.round(np.ldexp(digits, _SLOPE_BITS)), exponents - _SLOPE_BITS))


def _root_of_squares(shares: tuple[float, ...], products: list[Product]) -> Product:
    terms = [(share, product) for share, product in zip(shares, products, strict=True) if share]
    if len(terms) == 1:
        return terms[0][1]
    squares = [times(share, ("pow", product.expression(), 2.0)) for share, product in terms]
    return Product((("sqrt", summed(squares)),))


def _distinct_rows(comm: Comm, rows: Array | Indices) -> list[tuple[float, ...]]:
    """Of all ranks, in one order."""
    own = rows[:1] if (rows == rows[:1]).all() else np.unique(rows, axis=0)
    return sorted({tuple(row) for some in comm.allgather(own.tolist()) for row in some})
