"""Polynomials on cells and films, as the entries of the terms."""

import numpy as np

from thermalblock_rb.arrays import Array, Indices, Mask
from thermalblock_rb.fem.enclosures.conduction import Operator
from thermalblock_rb.fem.enclosures.reference import MAX_DEGREE, polynomial_count
from thermalblock_rb.fem.enclosures.simplices import Simplices
from thermalblock_rb.parallel.collective import total


class TermFields:
    """The entries are scaled so that a term's energy is its coefficient times their squares.

    Args:
        simplices: The cells.
        operator: The terms.
        degree: The flux's, which it has only in the cells with a source. Elsewhere it has one less.
        has_source: [cell].

    Attributes:
        lengths: This rank's number of entries for each term.
    """

    def __init__(
        self, simplices: Simplices, operator: Operator, degree: int, has_source: Mask
    ) -> None:
        dim = simplices.dim
        films = operator.films
        self._simplices = simplices
        self._term_count = operator.term_count
        self._width = polynomial_count(dim, degree)
        film_width = polynomial_count(dim - 1, MAX_DEGREE)

        # An item is a cell's axis, or a film. A contact's two sides have half of its energy each.
        self._terms = np.append(operator.terms, films.terms)
        areas = simplices.areas[films.sides] * np.where(films.is_contact, 0.5, 1.0)
        measures = np.append(simplices.volumes.repeat(dim), areas)
        weights = np.append(operator.weights, films.weights)
        self._drop_scales = np.sqrt(measures * weights)
        self._flux_scales = np.sqrt(measures / weights)

        widths = np.where(has_source, self._width, polynomial_count(dim, degree - 1)).repeat(dim)
        is_entry = np.append(
            np.arange(self._width) < widths[:, None], np.ones((len(areas), film_width), bool)
        )
        terms = np.append(operator.terms.repeat(self._width), films.terms.repeat(film_width))[
            is_entry
        ]
        self._entries: Indices = np.flatnonzero(is_entry)[np.argsort(terms, kind="stable")]
        self.lengths: list[int] = np.bincount(terms, minlength=self._term_count).tolist()
        self._film_cells = films.sides // (dim + 1)
        self._film_width = film_width

    def of_drops(self, in_cells: Array, on_films: Array) -> list[Array]:
        """From [cell, axis, polynomial] and [film, polynomial]."""
        return self._parts(in_cells, on_films, self._drop_scales)

    def of_flux(self, in_cells: Array, on_films: Array) -> list[Array]:
        """From the same."""
        return self._parts(in_cells, on_films, self._flux_scales)

    def drop_norms(self, in_cells: Array, on_films: Array) -> Array:
        """[term]: for drops of these sizes, [cell] along each axis and [film]. Collective."""
        return self._norms(in_cells, on_films, self._drop_scales)

    def flux_norms(self, in_cells: Array, on_films: Array) -> Array:
        """The same for a flux."""
        return self._norms(in_cells, on_films, self._flux_scales)

    def per_cell(self, parts: list[Array]) -> Array:
        """The sum of the entries in each cell and on its sides."""
        count = self._simplices.count
        per_cell = self._simplices.dim * self._width
        cells = np.append(
            np.arange(count).repeat(per_cell), self._film_cells.repeat(self._film_width)
        )
        return np.asarray(np.bincount(cells[self._entries], np.concatenate(parts), count), float)

    def _parts(self, in_cells: Array, on_films: Array, scales: Array) -> list[Array]:
        items = in_cells.shape[0] * in_cells.shape[1]
        flat = np.zeros(items * self._width + on_films.size)
        of_cells = flat[: items * self._width].reshape(items, self._width)
        width = in_cells.shape[2]
        of_cells[:, :width] = in_cells.reshape(items, width) * scales[:items, None]
        flat[of_cells.size :] = (on_films * scales[items:, None]).ravel()
        return np.split(flat[self._entries], np.cumsum(self.lengths)[:-1])

    def _norms(self, in_cells: Array, on_films: Array, scales: Array) -> Array:
        sizes = np.append(in_cells.repeat(self._simplices.dim), on_films) * scales
        squares = np.bincount(self._terms, sizes**2, self._term_count)
        return np.sqrt(total(self._simplices.comm, squares))
