"""The terms of a case's energy, with one for each distinct product of its parameters."""

import numpy as np

from thermalblock_rb.arrays import Indices
from thermalblock_rb.fem.enclosures.conduction import Films, Operator
from thermalblock_rb.meshes.outline import Group
from thermalblock_rb.online.parameters.expression import Expression
from thermalblock_rb.thermal.case.enclosing.statement.body import Body
from thermalblock_rb.thermal.case.enclosing.statement.products import Product, factored_positive

_NO_FILM = -1


class Terms:
    """Collects the conductivities and the films. Adding is collective."""

    def __init__(self, body: Body) -> None:
        self._body = body
        simplices = body.simplices
        self._numbers: dict[Product, int] = {}
        self._of_cells = np.zeros((simplices.count, simplices.dim), dtype=int)
        self._cell_weights = np.zeros(self._of_cells.shape)
        self._of_sides = np.full(len(simplices.areas), _NO_FILM)
        self._side_weights = np.zeros(len(simplices.areas))
        self._is_contact = np.zeros(len(simplices.areas), dtype=bool)

    @property
    def expressions(self) -> list[Expression]:
        return [product.expression() for product in self._numbers]

    def add_material(self, group: Group, conductivity: tuple[Expression, ...]) -> None:
        """With one conductivity, or one for each axis."""
        body = self._body
        cells = body.cells(group)
        for axis in range(body.simplices.dim):
            value = conductivity[axis % len(conductivity)]
            body.require_degree(value, 0)
            number, product = factored_positive(value)
            for growth, places, numbers in body.layers.conductances(cells, axis):
                self._of_cells[places, axis] = self._number(product.times(growth))
                self._cell_weights[places, axis] = number * numbers

    def add_film(self, sides: Indices, conductance: Expression, *, is_contact: bool) -> None:
        """Its conductance is per area, and positive."""
        number, product = factored_positive(conductance)
        for growth, places, numbers in self._body.layers.areas(sides):
            self._of_sides[places] = self._number(product.times(growth))
            self._side_weights[places] = number * numbers
        self._is_contact[sides] = is_contact

    def with_film(self, sides: Indices) -> Indices:
        """Those of these sides that have one."""
        return np.asarray(sides[self._of_sides[sides] != _NO_FILM])

    def operator(self, fixed: Indices) -> Operator:
        sides = np.flatnonzero(self._of_sides != _NO_FILM)
        films = Films(
            sides, self._of_sides[sides], self._side_weights[sides], self._is_contact[sides]
        )
        return Operator(len(self._numbers), self._of_cells, self._cell_weights, films, fixed)

    def _number(self, product: Product) -> int:
        return self._numbers.setdefault(product, len(self._numbers))
