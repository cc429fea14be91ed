"""Full pairs of a potential and a flux, with their allowances for rounding."""

import math
from collections.abc import Sequence

import numpy as np

from thermalblock_rb.arrays import Array
from thermalblock_rb.fem.enclosures.conduction import Drop, Load, Operator, Patch
from thermalblock_rb.fem.enclosures.fields import TermFields
from thermalblock_rb.fem.enclosures.fluxes import Flux, FluxSolver, unbalanced
from thermalblock_rb.fem.enclosures.potentials import Potential, PotentialSolver
from thermalblock_rb.fem.enclosures.simplices import Simplices
from thermalblock_rb.offline.enclosures.full import Field, Pair
from thermalblock_rb.offline.solvers.petsc import Method
from thermalblock_rb.parallel.collective import total

_NODAL_ROUNDING = 2.0**-51  # of a value that should be a given one
_FILM_ROUNDING = 2.0**-44  # of the temperatures whose difference is a film's drop
_IMBALANCE_MARGIN = 16.0  # what a flux still lacks counts as this many of its last correction

# Corrections end once one is this small against the flux, and has at least halved.
_BALANCED = 1e-10
_MOST_CORRECTIONS = 12


class SimplexPairs:
    """A `PairSolver` for these data. `flux_degree` exceeds that of all loads. `close` frees it."""

    def __init__(
        self,
        simplices: Simplices,
        operator: Operator,
        drops: Sequence[Drop],
        loads: Sequence[Load],
        *,
        flux_degree: int,
        method: Method,
    ) -> None:
        self.comm = simplices.comm
        self._simplices = simplices
        self._operator = operator
        self._drops = drops
        self._loads = loads
        has_source = np.zeros(simplices.count, dtype=bool)
        for load in loads:
            for patch in load.on_cells:
                has_source[patch.places] = True
        self._fields = TermFields(simplices, operator, flux_degree, has_source)
        self.lengths = self._fields.lengths
        self._potentials = PotentialSolver(simplices, operator, method)
        self._fluxes = FluxSolver(simplices, operator, flux_degree, method)
        self._film_of_side = np.zeros(len(simplices.areas), dtype=int)
        self._film_of_side[operator.films.sides] = np.arange(len(operator.films.sides))
        self._film_rounding = simplices.side_rounding(operator.films.sides)
        self._terms = np.zeros(0)

    def set_up(self, terms: Array) -> None:
        if np.array_equal(terms, self._terms):
            return
        operator = self._operator
        conductivities = terms[operator.terms] * operator.weights
        conductances = terms[operator.films.terms] * operator.films.weights
        self._potentials.set_up(conductivities, conductances)
        self._fluxes.set_up(conductivities, conductances)
        self._terms = terms

    def solve(self, drops: Array, loads: Array) -> Pair:
        start, beyond = self._given_temperatures(drops)
        used = [(x, load) for x, load in zip(loads, self._loads, strict=True) if x]
        load = Load(
            [_scaled(x, patch) for x, own in used for patch in own.on_cells],
            [_scaled(x, patch) for x, own in used for patch in own.on_sides],
        )
        potential = self._potentials.solve(start, beyond, load)
        drop_field = self._drop_field(potential, beyond)
        applied = [self._potentials.applied(own, potential.nodal) for own in self._loads]
        values, sizes = total(self.comm, np.reshape(applied, (-1, 2))).T
        return Pair(drop_field, self._flux_field(potential, load, drop_field), values, sizes)

    def per_cell(self, parts: list[Array]) -> Array:
        return self._fields.per_cell(parts)

    def factor_entries(self) -> float | None:
        """Of the two factorisations on all ranks, if the solver tells that."""
        counts = self._potentials.system.factor_entries(), self._fluxes.system.factor_entries()
        return None if None in counts else sum(filter(None, counts))

    def close(self) -> None:
        self._potentials.close()
        self._fluxes.close()

    def _given_temperatures(self, coefficients: Array) -> tuple[Array, Array]:
        """Nodal values [cell, place], and what lies beyond the films."""
        simplices = self._simplices
        start = np.zeros(simplices.dofs.shape)
        beyond = np.zeros((len(self._operator.films.sides), simplices.element.traces.shape[1]))
        for x, drop in zip(coefficients, self._drops, strict=True):
            start.flat[drop.slots] += x * drop.values
            for sides, values in drop.beyond:
                beyond[self._film_of_side[sides], : values.shape[1]] += x * values
        return start, beyond

    def _drop_field(self, potential: Potential, beyond: Array) -> Field:
        levels = abs(potential.nodal).max(axis=1)
        in_cells = self._simplices.rounding * _sizes(potential.gradients)
        in_cells += _NODAL_ROUNDING * levels * self._simplices.steepness
        cells = self._operator.films.sides // (self._simplices.dim + 1)
        on_films = _FILM_ROUNDING * (levels[cells] + _sizes(beyond))
        # An ambient that varies is taken at rounded places.
        on_films += self._film_rounding * (_sizes(potential.film_drops) + _sizes(beyond[:, 1:]))
        return Field(
            self._fields.of_drops(potential.gradients, potential.film_drops),
            self._fields.drop_norms(in_cells, on_films),
        )

    def _flux_field(self, potential: Potential, load: Load, drops: Field) -> Field:
        """Corrects the flux until that changes it no more, which measures what it still lacks."""
        flux = self._fluxes.start(potential, load)
        noise = np.sqrt(self._terms @ drops.rounding**2)
        small = None
        previous = 0.0
        for _ in range(_MOST_CORRECTIONS):
            correction = self._fluxes.correction(flux, load)
            flux = flux.plus(correction)
            lacking = self._flux_norms(correction)
            change = self._energy_norm(lacking)
            if small is None:  # later corrections hardly change the flux's size
                small = _BALANCED * self._energy_norm(self._flux_norms(flux)) + noise
            if change <= small and (change <= previous / 2 or previous <= small):
                in_cells = self._fluxes.in_cells(flux)
                rounding = _IMBALANCE_MARGIN * lacking + self._fields.flux_norms(
                    self._simplices.rounding * _sizes(in_cells),
                    self._film_rounding * _sizes(flux.films),
                )
                return Field(self._fields.of_flux(in_cells, flux.films), rounding)
            previous = change
        raise unbalanced()

    def _flux_norms(self, flux: Flux) -> Array:
        """[term]: no less than its norms."""
        return self._fields.flux_norms(_sizes(self._fluxes.in_cells(flux)), _sizes(flux.films))

    def _energy_norm(self, per_term: Array) -> float:
        return float(np.sqrt(per_term**2 @ (1 / self._terms)))


def _scaled(factor: float, patch: Patch) -> Patch:
    return Patch(patch.places, factor * patch.coefficients)


def _sizes(field: Array) -> Array:
    """The root mean square in each cell or film."""
    flat = field.reshape(len(field), math.prod(field.shape[1:]))
    return np.asarray(np.sqrt(np.vecdot(flat, flat)))
