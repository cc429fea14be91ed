"""The finite element temperature, by its nodal values in each cell."""

from typing import NamedTuple

import numpy as np

from thermalblock_rb.arrays import Array, Indices
from thermalblock_rb.fem.enclosures.conduction import Load, Operator
from thermalblock_rb.fem.enclosures.simplices import Simplices
from thermalblock_rb.fem.enclosures.system import CellSystem
from thermalblock_rb.fem.enclosures.unknowns import NONE, Unknowns
from thermalblock_rb.offline.solvers.petsc import POTENTIAL, Method
from thermalblock_rb.online.enclosures.hypercircle import ROUNDING

_SOLVES = 2  # the second takes away the first one's rounding, which a high contrast magnifies


class Potential(NamedTuple):
    nodal: Array  # [cell, place]
    gradients: Array  # [cell, axis, polynomial]
    film_drops: Array  # [film, polynomial]


class FixedDofs:
    """The dofs on some sides. Collective.

    Attributes:
        slots: [side, k]: their flat places on these sides.
        everywhere: Their flat places in all cells.
    """

    def __init__(self, simplices: Simplices, sides: Indices) -> None:
        self.slots = simplices.side_slots(sides, simplices.element.closures)
        self._all = Unknowns(simplices.dof_slabs, simplices.dofs)
        self._counts = self._summed(np.ones(self.slots.shape))
        self.everywhere = np.flatnonzero(self._counts)

    def averaged(self, values: Array) -> Array:
        """For each flat place, the mean of the values [side, k] at its dof, or 0."""
        return self._summed(values) / np.maximum(self._counts, 1)

    def _summed(self, values: Array) -> Array:
        of_slots = np.bincount(self.slots.ravel(), values.ravel(), self._all.numbers.size)
        return self._all.spread(self._all.summed(np.asarray(of_slots, float))).ravel()


class PotentialSolver:
    """Every method is collective, and `close` frees it."""

    def __init__(self, simplices: Simplices, operator: Operator, method: Method) -> None:
        self._simplices = simplices
        self._element = element = simplices.element
        self._film_sides = operator.films.sides
        labels = simplices.dofs.copy()
        labels.flat[FixedDofs(simplices, operator.fixed).everywhere] = NONE
        self.system = CellSystem(
            simplices,
            Unknowns(simplices.dof_slabs, labels),
            closures=element.closures,
            traces=element.traces,
            films=operator.films,
            method=method,
            prefix=POTENTIAL,
        )

    def set_up(self, conductivities: Array, conductances: Array) -> None:
        """With these values [cell, axis] and [film]."""
        simplices = self._simplices
        weights = conductivities * simplices.volumes[:, None]
        self._pullbacks = simplices.inverses * weights[:, None]
        self._conductances = conductances
        shapes = self._element.gradients
        products = np.einsum("iap,jbp->abij", shapes, shapes)
        matrices = np.tensordot(self._pullbacks @ simplices.inverses.mT, products)
        self.system.set_up(matrices, conductances)

    def solve(self, start: Array, beyond: Array, load: Load) -> Potential:
        """From nodal values that have the given temperatures, and `beyond[film, polynomial]`."""
        heat = np.zeros_like(start)
        for cells, densities in load.on_cells:
            heat[cells] += self._on_cells(cells, densities)
        for sides, densities in load.on_sides:
            self.system.add_moments(heat, sides, densities)
        found = self._potential(start, beyond)
        for _ in range(_SOLVES):
            flux = self._pullbacks @ found.gradients
            residual = heat - np.tensordot(flux, self._element.gradients, ((1, 2), (1, 2)))
            leaving = self._conductances[:, None] * found.film_drops
            self.system.add_moments(residual, self._film_sides, -leaving)
            found = self._potential(found.nodal + self.system.solve(residual), beyond)
        return found

    def applied(self, load: Load, nodal: Array) -> tuple[float, float]:
        """This rank's part of the load's integral against a potential, and of its size.

        The integral is off by at most `ROUNDING` times that size.
        """
        simplices = self._simplices
        element = self._element
        sums = np.zeros(2)
        for cells, densities in load.on_cells:
            sizes = simplices.volumes[cells], simplices.rounding[cells]
            sums += _integral(nodal[cells], element.values, densities, *sizes)
        for sides, densities in load.on_sides:
            values = nodal.ravel()[simplices.side_slots(sides, element.closures)]
            sizes = simplices.areas[sides], simplices.side_rounding(sides)
            sums += _integral(values, element.traces, densities, *sizes)
        return float(sums[0]), float(sums[1])

    def close(self) -> None:
        self.system.close()

    def _on_cells(self, cells: Indices, densities: Array) -> Array:
        shapes = self._element.values
        shared = min(shapes.shape[1], densities.shape[1])
        moments = densities[:, :shared] @ shapes[:, :shared].T
        return np.asarray(moments * self._simplices.volumes[cells, None])

    def _potential(self, nodal: Array, beyond: Array) -> Potential:
        # From differences, so that the temperature's level adds no rounding.
        slopes = np.tensordot(nodal - nodal[:, :1], self._element.gradients, 1)
        gradients = self._simplices.inverses.mT @ slopes
        return Potential(nodal, gradients, self.system.film_drops(nodal) - beyond)


def _integral(
    nodal: Array, shapes: Array, densities: Array, measures: Array, rounding: Array
) -> Array:
    """Over some cells or sides, and its size."""
    shared = min(shapes.shape[1], densities.shape[1])
    means = np.vecdot(nodal @ shapes[:, :shared], densities[:, :shared])
    sizes = abs(nodal).max(axis=1) * abs(densities).sum(axis=1) * (1 + rounding / ROUNDING)
    return np.asarray((np.array([means, sizes]) * measures).sum(axis=1))
