"""A linear system that is made of one small matrix for each cell, and of films on sides."""

import numpy as np
from petsc4py import PETSc

from thermalblock_rb.arrays import Array, Indices
from thermalblock_rb.fem.enclosures.conduction import Films
from thermalblock_rb.fem.enclosures.simplices import Opposites, Simplices
from thermalblock_rb.fem.enclosures.unknowns import Unknowns
from thermalblock_rb.offline.linalg.matrix import Layout
from thermalblock_rb.offline.solvers.petsc import KrylovSolver, Method
from thermalblock_rb.parallel.collective import largest

_ITERATIVE_TOLERANCE = 1e-8  # refinement does the rest


class CellSystem:
    """Its vectors are arrays [cell, place]. Every method is collective, and `close` frees it.

    Args:
        simplices: The cells.
        unknowns: Those of the slots.
        closures: [side, k]: the places that lie on each side.
        traces: [k, polynomial]: their shapes there.
        films: Those of the operator.
        method: How to solve.
        prefix: Of the solver's PETSc options.
    """

    def __init__(
        self,
        simplices: Simplices,
        unknowns: Unknowns,
        *,
        closures: Indices,
        traces: Array,
        films: Films,
        method: Method,
        prefix: str,
    ) -> None:
        comm = simplices.comm
        self._simplices = simplices
        self._unknowns = unknowns
        self._closures = closures
        self._traces = traces
        self._film_sides = films.sides
        self._film_slots = simplices.side_slots(films.sides, closures)
        self._is_contact = films.is_contact
        self._opposite = Opposites(simplices, films.sides[films.is_contact])

        self.layout = Layout(comm, unknowns.size, [np.zeros(0, dtype=int)])
        self.scale = 1.0
        sizes = (self.layout.size, self.layout.global_size)
        self.mat = PETSc.Mat().create(comm)
        self.mat.setSizes((sizes, sizes))
        self.mat.setType(PETSc.Mat.Type.AIJ)
        numbers = unknowns.numbers.astype(PETSc.IntType)
        own = numbers.ravel()[self._film_slots]
        near = own[films.is_contact]
        blocks = [(numbers, numbers), (own, own), (near, self._opposite(near))]
        rows = np.concatenate([i.repeat(i.shape[1]) for i, _ in blocks])
        columns = np.concatenate([np.tile(j, j.shape[1]).ravel() for _, j in blocks])
        self.mat.setPreallocationCOO(rows, columns)  # type: ignore[arg-type]
        self._solver = KrylovSolver(self, method, prefix, symmetric=True, dimension=simplices.dim)

    def set_up(self, of_cells: Array, conductances: Array) -> None:
        """With these matrices [cell, place, place], and each film's conductance per area."""
        if not self.layout.global_size:
            return
        totals = conductances * self._simplices.areas[self._film_sides]
        of_films = totals[:, None, None] * (self._traces @ self._traces.T)
        values = np.concatenate([of_cells, of_films, -of_films[self._is_contact]], axis=None)
        size = float(largest(self.layout.comm, values.max(initial=0.0)))
        self.scale = 2.0 ** -np.frexp(size)[1]
        values *= self.scale
        self.mat.setValuesCOO(values, PETSc.InsertMode.INSERT_VALUES)  # type: ignore[arg-type]
        self._solver.set_up()

    def solve(self, residual: Array) -> Array:
        """The change that takes away the sums of the slots' residuals. It is zero where fixed."""
        if not self.layout.global_size:
            return np.zeros_like(residual)
        summed = self._unknowns.summed(residual)
        return self._unknowns.spread(self._solver.solve(summed[None], _ITERATIVE_TOLERANCE)[0])

    def film_drops(self, values: Array) -> Array:
        """[film, polynomial]: the trace on its side, less that on the other side of a contact."""
        nodal = values.ravel()[self._film_slots]
        nodal[self._is_contact] -= self._opposite(nodal[self._is_contact])
        return np.asarray(nodal @ self._traces)

    def add_moments(self, residual: Array, sides: Indices, densities: Array) -> None:
        """Add the integrals of polynomials [side, polynomial] against the sides' shapes."""
        moments = densities @ self._traces[:, : densities.shape[1]].T
        slots = self._simplices.side_slots(sides, self._closures)
        np.add.at(residual.reshape(-1), slots, moments * self._simplices.areas[sides, None])

    def factor_entries(self) -> float | None:
        return self._solver.factor_entries() if self.layout.global_size else 0.0

    def close(self) -> None:
        self._solver.close()
        self.mat.destroy()
