"""The weak form of the heat equation, from a case's materials and boundaries."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from itertools import permutations
from typing import TypeVar

import numpy as np
import ufl
from ufl.core.expr import Expr

from thermalblock_rb.arrays import Mask
from thermalblock_rb.fem.real_types import Condition, Function, new_function
from thermalblock_rb.meshes.outline import Group
from thermalblock_rb.thermal.case.boundaries.condition import BoundaryCondition
from thermalblock_rb.thermal.case.boundaries.kinds import Boundary
from thermalblock_rb.thermal.case.discretization import Discretization, Surface
from thermalblock_rb.thermal.case.geometry.contacts import Joint
from thermalblock_rb.thermal.case.geometry.groups import TagSet
from thermalblock_rb.thermal.case.materials import Material

Property = TypeVar("Property", bound=Hashable)


class HeatEquation:
    """m(dT/dt, v) + a(T, v) = L(v), for capacity dT/dt - div(k grad T) = source.

    Every method is collective.

    Attributes:
        discretization: The space, and the means to write forms on it.
        materials: Each material, with its group of cells.
        conditions: Each boundary condition, with the surface that it acts on.
        fixed: The Dirichlet conditions, by the tags of their facets.
    """

    def __init__(
        self,
        discretization: Discretization,
        materials: Iterable[tuple[Material, Group]],
        boundaries: Iterable[tuple[Boundary, Group]],
    ) -> None:
        self.discretization = discretization
        self.materials = list(materials)
        self.conditions: list[tuple[BoundaryCondition, Surface]] = [
            (condition, Surface(discretization, group, group.tags))
            for boundary, group in boundaries
            for condition in boundary.conditions
            if group.tags  # else it says that the axis is insulated
        ]
        self.fixed: dict[TagSet, Condition] = {
            surface.tags: condition.dirichlet(surface)
            for condition, surface in self.conditions
            if condition.fixes_temperature
        }
        self._contacts = [
            (
                joint,
                discretization.measures.inner(discretization.facets_of(joint), joint.first.tags),
            )
            for joint in discretization.jumps
        ]

    def stiffness(self, u: Expr, v: Expr) -> list[ufl.Form]:
        """The terms of a(u, v)."""
        value = self.discretization.value
        terms = []
        for axes, dx in self.by_value((m.conductivity, group) for m, group in self.materials):
            if len(axes) == 1:
                terms.append(value(axes[0]) * ufl.inner(ufl.grad(u), ufl.grad(v)) * dx)
            else:
                terms += [value(k) * u.dx(i) * v.dx(i) * dx for i, k in enumerate(axes)]
        for condition, surface in self.conditions:
            terms += condition.bilinear(u, v, surface)
        for joint, measure in self._contacts:
            terms.append(self._contact_flux(u, joint) * ufl.jump(v) * measure)
        return terms

    def residual(self, u: Expr, w: Expr) -> list[ufl.Form]:
        """The terms of a(u, w) - L(w)."""
        return self.stiffness(u, w) + [-term for term in self.load(w)]

    def contact_flows(self, u: Expr, face: Mask) -> list[ufl.Form]:
        """The terms of the heat that crosses those parts of a face where the temperature jumps."""
        sides = self.discretization.sides
        terms = []
        for joint in self.discretization.jumps:
            for near, far in permutations((joint.first.tags, joint.second.tags)):
                part = face & sides.between(near, far)
                if sides.count(part):
                    measure = self.discretization.measures.inner(sides.facets[part], near)
                    terms.append(self._contact_flux(u, joint) * measure)
        return terms

    def _contact_flux(self, u: Expr, joint: Joint) -> Expr:
        """The heat per area that passes from the '+' side to the other."""
        assert joint.contact.conductance is not None
        flux: Expr = self.discretization.value(joint.contact.conductance) * ufl.jump(u)
        return flux

    def load(self, v: Expr) -> list[ufl.Form]:
        """The terms of L(v)."""
        value = self.discretization.value
        sources = self.by_value((m.source, group) for m, group in self.materials if m.source != 0.0)
        terms = [value(source) * v * dx for source, dx in sources]
        for material, group in self.materials:
            if material.power != 0.0:
                source = value(material.power) * self.discretization.inverse_size(group)
                terms.append(source * v * self.discretization.measures.dx(group.tags))
        for condition, surface in self.conditions:
            terms += condition.load(v, surface)
        return terms

    def storage(self, u: Expr, v: Expr) -> ufl.Form | None:
        """m(u, v), or None in a steady case."""
        capacities = self.capacities(self.materials)
        if not capacities:
            return None
        return sum_of([capacity * u * v * dx for capacity, dx in capacities])

    def capacities(
        self, materials: Iterable[tuple[Material, Group]]
    ) -> list[tuple[Expr, ufl.Measure]]:
        """Each distinct heat capacity per volume of these materials, with its measure."""
        given = ((m.capacity, group) for m, group in materials if m.capacity is not None)
        return [(self.discretization.value(value), dx) for value, dx in self.by_value(given)]

    def share_of_reactions(self, tags: TagSet) -> Function:
        """How much of each dof's reaction goes through `tags`, which may cut across conditions.

        A dof is split evenly among its conditions, as `Reaction` does, and then among their
        pieces, so that flows through disjoint groups add up.
        """
        # On a copy of the space, since it is a weight and not a solution.
        share = new_function(self.discretization.space.clone(), "share")
        size = len(share.x.array)
        conditions = np.zeros(size)  # how many hold each dof
        parts = np.zeros(size)
        for boundary in self.fixed:
            pieces = np.zeros(size)
            chosen = np.zeros(size)
            for tag in sorted(boundary):
                dofs = self.discretization.dofs(frozenset([tag]))
                pieces[dofs] += 1
                if tag in tags:
                    chosen[dofs] += 1
            conditions[pieces > 0] += 1
            parts += chosen / np.maximum(pieces, 1)
        share.x.array[:] = parts / np.maximum(conditions, 1)
        return share

    def by_value(
        self, properties: Iterable[tuple[Property, Group]]
    ) -> list[tuple[Property, ufl.Measure]]:
        """Each distinct value of a property, with the measure of all groups that have it."""
        tags: dict[Property, TagSet] = defaultdict(frozenset)
        for value, group in properties:
            tags[value] |= group.tags
        return [(value, self.discretization.measures.dx(own)) for value, own in tags.items()]


def sum_of(terms: Sequence[ufl.Form]) -> ufl.Form:
    """The sum of any number of forms, made at once: adding them in turn sorts them each time."""
    return ufl.Form([integral for term in terms for integral in term.integrals()])
