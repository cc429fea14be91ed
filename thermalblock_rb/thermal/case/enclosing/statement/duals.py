"""Each output as l(T) + L(w) - a(T, w) plus an offset, which states its dual problem."""

from typing import NamedTuple

import numpy as np

from thermalblock_rb.arrays import Array, Indices, Mask
from thermalblock_rb.fem.enclosures.conduction import Drop, Patch
from thermalblock_rb.fem.enclosures.reference import MAX_DEGREE
from thermalblock_rb.fem.enclosures.simplices import Opposites
from thermalblock_rb.meshes.outline import Group
from thermalblock_rb.online.parameters.expression import Expression
from thermalblock_rb.parallel.collective import anywhere
from thermalblock_rb.thermal.case.enclosing.statement.body import Share
from thermalblock_rb.thermal.case.enclosing.statement.primal import Primal
from thermalblock_rb.thermal.case.equation import HeatEquation
from thermalblock_rb.thermal.case.flows.crossing import crossing_weight
from thermalblock_rb.thermal.case.outputs.output import NotEnclosedError


class Dual(NamedTuple):
    heat: list[Share]  # l
    drop: Drop | None  # what is given of w
    offsets: list[Expression]


class Duals:
    """The kinds of output ask this for their duals. Every method is collective.

    A method raises NotEnclosedError, with the reason, if there is none.
    """

    def __init__(self, primal: Primal, equation: HeatEquation) -> None:
        self._primal = primal
        self._body = primal.body
        self.equation = equation

    def mean(self, group: Group) -> Dual:
        body = self._body
        return Dual(list(body.spread(("/", 1.0, body.size(group)), group)), None, [])

    def amount(self, densities: list[tuple[Expression, Group]]) -> Dual:
        """The sum of these integrals."""
        if any(self._body.degree(density) > MAX_DEGREE for density, _ in densities):
            raise NotEnclosedError(f"its density is no polynomial of degree {MAX_DEGREE} at most")
        return Dual([], None, [term for own in densities for term in self._body.integral(*own)])

    def inflow(self, group: Group) -> Dual:
        """The heat that enters through outer facets, or those of given temperature."""
        primal = self._primal
        sides = self._body.sides(group)
        values = -primal.fixed.indicator(sides)
        if place := primal.fixed.jump(values):
            raise NotEnclosedError(
                f"its boundary ends at {place}, where the temperature is fixed on both sides; "
                "the flow through all of such a boundary can have one"
            )
        cooled = primal.terms.with_film(sides)
        offsets = []
        for density, supplied in primal.supplies:
            if supplied.dim == group.dim and (shared := supplied.tags & group.tags):
                offsets += self._body.integral(density, supplied._replace(tags=shared))
        return Dual([], primal.fixed.drop(values)._replace(beyond=[_even(cooled, -1.0)]), offsets)

    def crossing(self, face: Mask) -> Dual:
        """The heat that leaves the cells of a face through it."""
        simplices = self._body.simplices
        discretization = self.equation.discretization
        cut = discretization.cut
        opposite = discretization.sides.both_ways(face) & ~face
        beyond = [
            _even(simplices.sides(face & cut), 1.0),
            _even(simplices.sides(opposite & cut), -1.0),
        ]
        nodal = np.zeros(simplices.dofs.shape)
        if discretization.sides.count(face & ~cut):
            weight = crossing_weight(face & ~cut, self.equation)
            dofs = weight.function_space.dofmap.list[: simplices.count]
            nodal = -simplices.sorted_nodal(weight.x.array[dofs])
            self._require_unit_jump(nodal, face, opposite)
        slots = np.flatnonzero(nodal)
        return Dual([], Drop(slots, nodal.ravel()[slots], beyond), [])

    def _require_unit_jump(self, nodal: Array, face: Mask, opposite: Mask) -> None:
        """w must fall by one across the face, jump nowhere else, and be zero where T is fixed."""
        simplices = self._body.simplices
        discretization = self.equation.discretization
        bonded = simplices.sides(discretization.sides.are_inner & ~discretization.cut)

        def traces(sides: Indices) -> Array:
            return np.asarray(
                nodal.ravel()[simplices.side_slots(sides, simplices.element.closures)]
            )

        jumps = traces(bonded) - Opposites(simplices, bonded)(traces(bonded))
        jumps[np.isin(bonded, simplices.sides(face))] -= 1
        jumps[np.isin(bonded, simplices.sides(opposite))] += 1
        if anywhere(simplices.comm, jumps.any() or traces(self._primal.fixed.sides).any()):
            raise NotEnclosedError(
                "its face ends inside the body or at a fixed temperature; the flow through a face "
                "that closes around a part, or ends on other boundaries, can have one"
            )


def _even(sides: Indices, value: float) -> Patch:
    return Patch(sides, np.full((len(sides), 1), value))
