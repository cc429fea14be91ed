"""The user's own problem. The kinds of boundary condition add themselves to it."""

import numpy as np

from thermalblock_rb.fem.enclosures.conduction import Drop, Patch
from thermalblock_rb.fem.enclosures.reference import MAX_DEGREE
from thermalblock_rb.meshes.outline import Group
from thermalblock_rb.online.parameters.expression import Expression, evaluate, names_in
from thermalblock_rb.thermal.case.case import Case, Layout
from thermalblock_rb.thermal.case.discretization import Discretization
from thermalblock_rb.thermal.case.enclosing.statement.body import Body, Share
from thermalblock_rb.thermal.case.enclosing.statement.fixed import FixedSides, Held
from thermalblock_rb.thermal.case.enclosing.statement.products import Product
from thermalblock_rb.thermal.case.enclosing.statement.terms import Terms
from thermalblock_rb.thermal.case.entries.document import Entry
from thermalblock_rb.thermal.case.entries.intervals import find_not_positive


class InfiniteEnergyError(Exception):
    """The exact solution has no finite energy, so no pair comes near it."""


class Primal:
    """Making it is collective, and refuses by name what cannot be enclosed.

    Attributes:
        terms: Of the energy.
        fixed: The sides of given temperature.
        supplies: The heat per volume or per area that each of some groups is given.
    """

    def __init__(
        self, case: Case, layout: Layout, discretization: Discretization, body: Body
    ) -> None:
        self._case = case
        self.body = body
        self.terms = Terms(body)
        self.supplies: list[tuple[Expression, Group]] = []
        self._held: list[Held] = []
        self._ambients: dict[Product, list[Patch]] = {}
        for material, group in zip(case.materials, layout.materials, strict=True):
            self.terms.add_material(group, material.conductivity)
            self.supply(material.source, group)
            self.supply_total(material.power, group)
        for boundary, group in zip(case.boundaries, layout.boundaries, strict=True):
            for condition in boundary.conditions:
                condition.enclose(self, group, boundary.entry[condition.key])
        for joint in discretization.jumps:
            entry = joint.contact.entry["conductance"]
            assert joint.contact.conductance is not None
            self._require_positive(joint.contact.conductance, entry)
            sides = body.simplices.sides(discretization.sides_between(joint))
            self.terms.add_film(sides, joint.contact.conductance, is_contact=True)
        self.fixed = FixedSides(body, self._held, case.scale)

    def supply(self, density: Expression, group: Group) -> None:
        """Heat per volume or per area."""
        self.body.require_degree(density, MAX_DEGREE)
        self.supplies.append((density, group))

    def supply_total(self, power: Expression, group: Group) -> None:
        """Heat that is spread evenly."""
        if power != 0.0:
            self.supply(("/", power, self.body.size(group)), group)

    def cool(
        self, coefficient: Expression, ambient: Expression, group: Group, entry: Entry
    ) -> None:
        """Convection. `entry` gives the coefficient."""
        body = self.body
        if not names_in(coefficient) and evaluate(coefficient, {}) == 0:
            return
        body.require_degree(coefficient, 0)
        body.require_degree(ambient, MAX_DEGREE)
        self._require_positive(coefficient, entry)
        sides = body.sides(group)
        self.terms.add_film(sides, coefficient, is_contact=False)
        for product, own in body.polynomials(ambient, body.simplices.side_corners(sides)).items():
            self._ambients.setdefault(product, []).append(Patch(sides, own))

    def hold(self, temperature: Expression, group: Group) -> None:
        """A fixed temperature."""
        body = self.body
        mend = "set degree = 2 in [mesh], " if body.degree(temperature) == MAX_DEGREE else ""
        body.require_degree(temperature, body.simplices.degree, mend)
        self._held.append(Held(body.sides(group), temperature))

    @property
    def flux_degree(self) -> int:
        """That of the elements, or more if the fluxes need it to balance the heat exactly."""
        needed = max(int(self.body.degree(density)) + 1 for density, _ in self.supplies)
        return max(self.body.simplices.degree, needed)

    def heat(self) -> list[Share]:
        return [share for supply in self.supplies for share in self.body.spread(*supply)]

    def drops(self) -> dict[Product, Drop]:
        """Raises InfiniteEnergyError if the fixed temperatures jump."""
        fixed = self.fixed
        values = fixed.values()
        if place := next(filter(None, map(fixed.jump, values.values())), None):
            raise InfiniteEnergyError(
                f"two fixed temperatures that differ, or are written differently, meet at {place}. "
                "Within one body, the exact heat flow between different ones is infinite, and no "
                "mesh is fine enough; leave a gap between them, or give one of them convection"
            )
        drops = {product: fixed.drop(own) for product, own in values.items()}
        for product, patches in self._ambients.items():
            nothing = Drop(np.zeros(0, dtype=int), np.zeros(0), [])
            drops[product] = drops.get(product, nothing)._replace(beyond=patches)
        return drops

    def _require_positive(self, conductance: Expression, entry: Entry) -> None:
        if found := find_not_positive(conductance, self._case.ranges):
            raise entry.error(
                f"enclosures need this to stay positive, but it is {found}; "
                "keep it above a value too small to matter"
            )
