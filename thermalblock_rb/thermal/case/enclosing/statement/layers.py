"""How `[stretch]` scales each cell and side. The terms are those of the body as drawn."""

from collections.abc import Iterator, Sequence
from functools import reduce
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from thermalblock_rb.arrays import Array, Indices, Mask
from thermalblock_rb.fem.enclosures.simplices import Simplices
from thermalblock_rb.online.parameters.expression import evaluate
from thermalblock_rb.online.parameters.ranges import ParameterSpace
from thermalblock_rb.online.parameters.training import corners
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
# Sides share a term if their normals differ by less than this, which a file's few digits may do.
_SAME_SLOPE = 1e-5
_NEGLIGIBLE = 1e-6  # a part of a stretched normal that is smaller changes an area by its square
_SAMPLES = 256
_MARGIN = 2.0  # on the largest ratio of two stretches at those samples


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

    def __init__(
        self, simplices: Simplices, stretches: Sequence[Stretch], scale: float, box: ParameterSpace
    ) -> None:
        self._samples = box.named_columns(np.vstack([corners(box, 0), box.random(_SAMPLES, 0)]))
        self._simplices = simplices
        self._stretches = {stretch.axis: stretch for stretch in stretches}
        self._scale = scale
        # As it is before `areas` raises it, so that a group always gets the same parts.
        self._rounding = simplices.rounding.repeat(simplices.dim + 1)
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
            own = sides[rows]
            across = [reduce(_Factor.times, factors).over(factor) for factor in factors]
            normals = simplices.normals(own)
            if len({factor.product for factor in across}) == 1:
                growths = [factor.number for factor in across]
                numbers = np.linalg.norm(normals * growths, axis=1)
                simplices.allow_for(own, self._rounding[own] * (max(growths) / numbers - 1))
                yield Part(across[0].product, own, numbers)
                continue
            distinct = list(dict.fromkeys(across))
            squares = normals**2 @ [[one == other for other in distinct] for one in across]
            anisotropy = self._anisotropy(factors)
            for slope, is_on in self._planes(np.sqrt(squares), own, anisotropy):
                # What a side's own normal would change is counted as an error of its cell.
                changes = abs(squares[is_on] - slope**2) / np.maximum(slope**2, anisotropy**-2)
                simplices.allow_for(own[is_on], changes.sum(axis=1))
                yield _part(_root_of_squares(slope, distinct), own[is_on])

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

    def _anisotropy(self, factors: list[_Factor]) -> float:
        """How many times more a block may be stretched along one axis than along another."""
        values = [evaluate(own.product.expression(own.number), self._samples) for own in factors]
        stretches = np.array(np.broadcast_arrays(*values))
        return _MARGIN * float(np.max(stretches.max(axis=0) / stretches.min(axis=0)))

    def _planes(
        self, slopes: Array, sides: Indices, anisotropy: float
    ) -> Iterator[tuple[Array, Mask]]:
        """The distinct rows of `slopes`, each with the sides that nearly have it."""
        rounding = self._rounding[sides]
        least = np.maximum(rounding, _NEGLIGIBLE / anisotropy)
        slopes = np.where(slopes < least[:, None], 0.0, slopes)
        is_left = np.ones(len(slopes), dtype=bool)
        for count in range(MAX_SLOPES + 1):
            surest = np.flatnonzero(is_left)[np.argsort(rounding[is_left])[:1]]
            own = list(zip(rounding[surest].tolist(), slopes[surest].tolist(), strict=True))
            of_ranks = [row for rows in self._simplices.comm.allgather(own) for row in rows]
            if not of_ranks:
                return
            if count < MAX_SLOPES:
                slope = np.array(min(of_ranks)[1])
                allowed = _SAME_SLOPE * slope + 2 * rounding[:, None]
                is_same = is_left & (abs(slopes - slope) <= allowed).all(axis=1)
                is_left &= ~is_same
                yield slope, is_same
        raise next(iter(self._stretches.values())).entry.error(
            "enclosures need each face with a condition, a contact or an output to be flat where "
            f"a stretch tilts it, and one has over {MAX_SLOPES} slopes; stretch only layers in "
            "which curved faces run along the axis"
        )

    def _blocks(self, cells: Indices) -> Iterator[tuple[Indices, list[_Factor]]]:
        """For each block with such cells on any rank: their rows, and each axis's stretch."""
        layers = self._layers[cells]
        for block in _distinct_rows(self._simplices.comm, layers):
            factors = [own[layer] for own, layer in zip(self._factors, block, strict=True)]
            yield np.flatnonzero((layers == block).all(axis=1)), factors


def _stretch_factors(stretch: Stretch) -> Iterator[_Factor]:
    for (low, start), (high, end) in pairwise(zip(stretch.drawn, stretch.targets, strict=True)):
        # What both faces have in common is taken out, or a thin layer would lose its digits.
        parts = expanded(("-", end, start), {}).items()
        thickness = summed([product.expression(float(x)) for product, x in parts if x])
        yield _Factor(*factored_positive(("/", thickness, high - low)))


def _part(factor: _Factor, places: Indices) -> Part:
    return Part(factor.product, places, np.full(len(places), factor.number))


def _root_of_squares(slope: Array, factors: list[_Factor]) -> _Factor:
    parts = zip(slope.tolist(), factors, strict=True)
    terms = [_Factor(part * number, product) for part, (number, product) in parts if part]
    if len(terms) == 1:
        return terms[0]
    squares = [("pow", product.expression(number), 2.0) for number, product in terms]
    return _Factor(1.0, Product((("sqrt", summed(squares)),)))


def _distinct_rows(comm: Comm, rows: Indices) -> list[tuple[int, ...]]:
    """Of all ranks, in one order."""
    own = rows[:1] if (rows == rows[:1]).all() else np.unique(rows, axis=0)
    return sorted({tuple(row) for some in comm.allgather(own.tolist()) for row in some})
