"""The Raviart-Thomas flux that balances the loads and lies nearest to a potential's own.

The flux is k grad T in a cell, and the heat that leaves the cell in a film. It is found in hybrid
form: each cell balances its sources by construction, and temperatures on the facets, which are
the only unknowns, make the cells' flows agree.
"""

from typing import NamedTuple

import numpy as np

from thermalblock_rb.arrays import Array
from thermalblock_rb.errors import SolverError
from thermalblock_rb.fem.enclosures.conduction import Load, Operator
from thermalblock_rb.fem.enclosures.potentials import Potential
from thermalblock_rb.fem.enclosures.reference import polynomial_count, raviart_thomas
from thermalblock_rb.fem.enclosures.simplices import Opposites, Simplices
from thermalblock_rb.fem.enclosures.system import CellSystem
from thermalblock_rb.fem.enclosures.unknowns import NONE, Unknowns
from thermalblock_rb.offline.solvers.petsc import FLUX, Method
from thermalblock_rb.parallel.collective import together
from thermalblock_rb.parallel.routing import Slabs


def unbalanced() -> SolverError:
    return SolverError(
        "an enclosure's flux cannot be balanced to working precision: the contrast of the "
        "conductivities and coefficients is too high, or some cells are too flat"
    )


class Flux(NamedTuple):
    solenoidal: Array  # [cell, flux]: the coefficients of the element's
    sourced: Array  # [cell, polynomial]: the moments of the source
    films: Array  # [film, polynomial]

    def plus(self, other: "Flux") -> "Flux":
        return Flux(*(mine + theirs for mine, theirs in zip(self, other, strict=True)))


class FluxSolver:
    """For loads of less than `degree`. Every method is collective, and `close` frees it."""

    def __init__(
        self, simplices: Simplices, operator: Operator, degree: int, method: Method
    ) -> None:
        self._simplices = simplices
        self._element = element = raviart_thomas(simplices.dim, degree)
        self._film_sides = operator.films.sides
        self._side_polynomials = polynomial_count(simplices.dim - 1, degree - 1)
        self._piola = np.ascontiguousarray(
            simplices.jacobians / simplices.determinants[:, None, None]
        )
        per_side = len(element.multipliers)

        # A facet has room for two temperatures, since the two sides of a contact differ.
        sides = 2 * simplices.facets.ravel()
        on_contacts = operator.films.sides[operator.films.is_contact]
        sides[on_contacts] += Opposites(simplices, on_contacts).ranks
        labels = sides[:, None] * per_side + np.arange(per_side)
        labels[operator.fixed] = NONE
        slabs = Slabs(simplices.comm, 2 * per_side * simplices.facet_slabs.length)
        places = (simplices.dim + 1) * per_side
        self.system = CellSystem(
            simplices,
            Unknowns(slabs, labels.reshape(simplices.count, places)),
            closures=np.arange(places).reshape(-1, per_side),
            traces=element.multipliers,
            films=operator.films,
            method=method,
            prefix=FLUX,
        )

    def set_up(self, conductivities: Array, conductances: Array) -> None:
        """With these values [cell, axis] and [film]."""
        simplices = self._simplices
        element = self._element
        weights = (simplices.volumes / simplices.determinants**2)[:, None] / conductivities
        self._metrics = simplices.jacobians.mT @ (simplices.jacobians * weights[:, :, None])
        self._conductances = conductances
        products = np.einsum("iap,jbp->abij", element.solenoidal, element.solenoidal)
        with together(simplices.comm):
            try:
                self._inverses = np.linalg.inv(np.tensordot(self._metrics, products))
            except np.linalg.LinAlgError:
                raise unbalanced() from None
        outflows = element.solenoidal_outflows
        self.system.set_up(outflows.T @ self._inverses @ outflows, conductances)

    def start(self, potential: Potential, load: Load) -> Flux:
        """The flux nearest to the potential's that balances each cell, though not the facets."""
        simplices = self._simplices
        element = self._element
        sourced = np.zeros((simplices.count, len(element.sourced)))
        for cells, densities in load.on_cells:
            sourced[cells, : densities.shape[1]] += densities * simplices.volumes[cells, None]
        lower = element.solenoidal.shape[2]
        pulls = -self._metrics @ np.tensordot(sourced, element.sourced[:, :, :lower], 1)
        slopes = simplices.jacobians.mT @ potential.gradients
        shares = simplices.volumes / simplices.determinants
        pulls[:, :, : slopes.shape[2]] += slopes * shares[:, None, None]
        films = self._conductances[:, None] * potential.film_drops
        films[:, self._side_polynomials :] = 0.0
        forces = np.tensordot(pulls, element.solenoidal, ((1, 2), (1, 2)))
        return Flux(self._response(forces), sourced, films)

    def correction(self, flux: Flux, load: Load) -> Flux:
        """What must be added for the facets to balance too. It is the least such flux."""
        element = self._element
        residual = -flux.solenoidal @ element.solenoidal_outflows
        residual -= flux.sourced @ element.sourced_outflows
        self.system.add_moments(residual, self._film_sides, -flux.films)
        for sides, densities in load.on_sides:
            self.system.add_moments(residual, sides, densities)
        temperatures = self.system.solve(residual)
        # A constant drives no flux, and would only add rounding.
        forces = (temperatures - temperatures[:, :1]) @ element.solenoidal_outflows.T
        films = self._conductances[:, None] * self.system.film_drops(temperatures)
        return Flux(self._response(forces), np.zeros_like(flux.sourced), films)

    def in_cells(self, flux: Flux) -> Array:
        """[cell, axis, polynomial]."""
        element = self._element
        reference = np.tensordot(flux.solenoidal, element.solenoidal, 1)
        if flux.sourced.any():
            lower = reference
            reference = np.tensordot(flux.sourced, element.sourced, 1)
            reference[:, :, : lower.shape[2]] += lower
        return np.asarray(self._piola @ reference)

    def close(self) -> None:
        self.system.close()

    def _response(self, forces: Array) -> Array:
        return np.asarray(np.vecdot(self._inverses, forces[:, None]))
