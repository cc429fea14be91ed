"""A case's groups as cells and sides of `Simplices`, and its values as polynomials on them."""

from collections.abc import Hashable, Iterator
from typing import NamedTuple

import numpy as np

from thermalblock_rb.arrays import Array, Indices
from thermalblock_rb.fem.enclosures.conduction import Patch
from thermalblock_rb.fem.enclosures.reference import MAX_DEGREE, rule
from thermalblock_rb.fem.enclosures.simplices import Simplices
from thermalblock_rb.fem.statement.checking import parameter_space
from thermalblock_rb.meshes.outline import Group
from thermalblock_rb.online.enclosures.hypercircle import ROUNDING
from thermalblock_rb.online.parameters.expression import Expression
from thermalblock_rb.parallel.collective import total
from thermalblock_rb.thermal.case.case import Case
from thermalblock_rb.thermal.case.discretization import Discretization
from thermalblock_rb.thermal.case.enclosing.statement.layers import Layers, Part
from thermalblock_rb.thermal.case.enclosing.statement.products import (
    Product,
    Sum,
    degree_in,
    expanded,
    summed,
)
from thermalblock_rb.thermal.case.entries.values import AXES


class Share(NamedTuple):
    """A part of a value over a group: `number` times `product` times the patch."""

    product: Product
    number: float
    patch: Patch
    on_cells: bool
    identity: Hashable  # the same for equal patches, on all ranks


class Body:
    """The mesh of a case. Every method that takes a group is collective."""

    def __init__(self, case: Case, discretization: Discretization, bulge: float) -> None:
        self._case = case
        self._discretization = discretization
        self.simplices = Simplices(discretization.space, bulge)
        self.box = parameter_space(discretization.parameters)
        self.layers = Layers(self.simplices, case.stretch, case.scale, self.box)
        self._axes = [axis for axis in AXES[: self.simplices.dim] if axis not in case.ranges]

    def cells(self, group: Group) -> Indices:
        cells = self._discretization.cells(group.tags)
        return np.asarray(cells[cells < self.simplices.count])

    def sides(self, group: Group) -> Indices:
        """A facet inside the body has two, unless the group is a face of a contact."""
        return self.simplices.sides(self._discretization.face_of(group))

    def degree(self, value: Expression) -> float:
        """As a polynomial of the position; infinite if it is none."""
        return degree_in(value, self._axes)

    def require_degree(self, value: Expression, most: int, mend: str = "") -> int:
        """The degree of a value that the case gives. A higher one than `most` is refused."""
        degree = self.degree(value)
        if degree <= most:
            return int(degree)
        given = next(own for own in self._case.local if own.expression == value)
        needed = f"a polynomial of degree {most} at most in the position"
        if not most:
            needed = "the same throughout its group"
        raise given.entry.error(
            f"enclosures need a {given.noun} to be {needed}, and '{given.entry.value}' is not; "
            f"{mend}split the group with [regions], or build without enclosures and estimate the "
            "mesh's error with verify --mesh"
        )

    def at(self, value: Expression, points: Array) -> Sum:
        """A polynomial at points [..., axis]. Its parts are numbers where they do not vary."""
        if not self.degree(value):
            return expanded(value, {})
        moved = dict(zip(AXES, self.layers.axes(points), strict=False))
        return expanded(value, {axis: moved[axis] for axis in self._axes})

    def polynomials(self, value: Expression, corners: Array) -> dict[Product, Array]:
        """[simplex, polynomial] for each product of a value, on `corners[simplex, vertex]`."""
        degree = int(self.degree(value))
        assert degree <= MAX_DEGREE
        quadrature = rule(corners.shape[1] - 1, degree)
        shape = (len(corners), len(quadrature.points))
        found = self.at(value, quadrature.barycentric @ corners).items()
        return {key: np.broadcast_to(own, shape) @ quadrature.projection for key, own in found}

    def spread(self, value: Expression, group: Group) -> Iterator[Share]:
        """A value per volume or per area of the stretched body, as one of the body as drawn."""
        simplices = self.simplices
        on_cells = group.dim == simplices.dim
        for k, (growth, places, numbers) in enumerate(self._parts(group)):
            place = (on_cells, group.tags, k)
            if not self.degree(value):
                patch = Patch(places, numbers[:, None])
                for product, number in expanded(value, {}).items():
                    yield Share(product.times(growth), float(number), patch, on_cells, place)
                continue
            corners = simplices.corners[places] if on_cells else simplices.side_corners(places)
            for product, coefficients in self.polynomials(value, corners).items():
                patch = Patch(places, coefficients * numbers[:, None])
                yield Share(product.times(growth), 1.0, patch, on_cells, (place, value, product))

    def integral(self, value: Expression, group: Group) -> list[Expression]:
        """As terms whose sum is off by at most `ROUNDING` times the sum of their sizes."""
        terms = []
        for product, (number, size) in self._sums(value, group).items():
            terms += [product.expression((number + sign * size) / 2) for sign in (1, -1)]
        return terms

    def size(self, group: Group) -> Expression:
        """Its volume or area."""
        sums = self._sums(1.0, group).items()
        return summed([product.expression(number) for product, (number, _) in sums])

    def _sums(self, value: Expression, group: Group) -> dict[Product, Array]:
        """For each product, its number in the integral, and that number's size."""
        simplices = self.simplices
        sums: dict[Product, Array] = {}
        for product, number, (places, coefficients), on_cells, _ in self.spread(value, group):
            measures = (simplices.volumes if on_cells else simplices.areas)[places]
            rounding = simplices.rounding[places] if on_cells else simplices.side_rounding(places)
            sizes = abs(number * coefficients).sum(axis=1) * (1 + rounding / ROUNDING)
            own = (np.array([number * coefficients[:, 0], sizes]) * measures).sum(axis=1)
            sums[product] = total(simplices.comm, own) + sums.get(product, 0.0)
        return sums

    def _parts(self, group: Group) -> Iterator[Part]:
        if group.dim == self.simplices.dim:
            yield from self.layers.volumes(self.cells(group))
            return
        face = self._discretization.face_of(group)
        sides = self._discretization.sides
        twice = self.simplices.sides(face & sides.are_inner & sides.on(group.tags))
        for part in self.layers.areas(self.simplices.sides(face)):
            yield part._replace(numbers=part.numbers / (1 + np.isin(part.places, twice)))
