"""`heat_flow` as an output: into the body through a boundary, or across a face inside it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

from thermalblock_rb.arrays import Mask
from thermalblock_rb.meshes.outline import Group, Outline
from thermalblock_rb.thermal.case.entries.document import Entry
from thermalblock_rb.thermal.case.geometry.groups import (
    GroupName,
    TagSet,
    describe,
    find_group,
    inner_facets,
    read_group,
)
from thermalblock_rb.thermal.case.outputs.output import CaseOutput, Dual, Duals, Names

if TYPE_CHECKING:
    from thermalblock_rb.fem.outputs.kind import Output
    from thermalblock_rb.thermal.case.discretization import Discretization
    from thermalblock_rb.thermal.case.equation import HeatEquation

_GROUP_KEYS = {"through": "boundary", "from": "material", "to": "material"}


@dataclass(frozen=True)
class HeatFlow(CaseOutput):
    """The heat that flows through a group of facets, a contact, or between groups of cells.

    Attributes:
        source: The cells that it leaves, if the case names them.
        target: Those that it enters.
        direction: A vector along which it counts.
    """

    key = "heat_flow"
    is_temperature = False

    source: GroupName | None = None
    target: GroupName | None = None
    direction: tuple[float, ...] | None = None

    @classmethod
    def read(cls, entry: Entry, names: Names) -> Self:
        if not isinstance(entry.value, dict):
            return cls(entry, group=read_group(entry, "boundary"))
        entry.allow(*_GROUP_KEYS, "direction")
        through, source, target = (
            read_group(entry[key], kind) if entry[key].given else None
            for key, kind in _GROUP_KEYS.items()
        )
        if not entry["direction"].given:
            if source is None and target is None:
                raise entry.error('say which way it counts, as in { from = "a", to = "b" }')
            return cls(entry, source, target, group=through)
        if through is None or source or target:
            raise entry["direction"].error("this goes with through, and in place of from and to")
        direction = tuple(x.number() for x in entry["direction"].items((2, 3), "a vector"))
        if not any(direction):
            raise entry["direction"].expected("a vector that is not zero")
        return cls(entry, direction=direction, group=through)

    @property
    def named_groups(self) -> list[GroupName]:
        return [name for name in (self.group, self.source, self.target) if name is not None]

    def check(self, group: Group, outline: Outline, fixed: TagSet) -> None:
        source, target = self._ends(outline)
        if shared := source & target:
            raise self.entry.error(
                f"cells are both in from and in to {describe(outline.cell_pieces, shared)}; "
                "use groups that do not overlap"
            )
        if self.direction is not None and len(self.direction) != outline.dim:
            raise self.entry["direction"].expected(f"{outline.dim} numbers, one for each axis")
        if self.group is None or not self._is_inside(group, outline, fixed):
            return
        if others := group.tags & (fixed | (set(outline.facet_pieces) - inner_facets(outline))):
            raise self.entry.error(
                f"facets lie on the outer surface or have a fixed temperature "
                f"{describe(outline.facet_pieces, others)}, where the flow counts into the body; "
                "ask for it by their name alone, and in a group without facets inside the body"
            )

    def build(self, group: Group, equation: HeatEquation) -> Output:
        from thermalblock_rb.thermal.case.flows.crossing import flow_across

        fixed: TagSet = frozenset().union(*equation.fixed)
        if not self._is_inside(group, equation.discretization.outline, fixed):
            return _flow_into_body(group.tags, equation)
        face = self._face(group, equation)
        sides = equation.discretization.sides
        if sides.count(held := face & sides.on(fixed)):
            raise self.entry.error(
                "facets between these cells have a fixed temperature "
                f"{sides.describe(held, equation.discretization.scale)}, so the flow differs on "
                "their two sides; ask for the heat flow of that boundary"
            )
        return flow_across(face, equation)

    def dual(self, group: Group, duals: Duals[Dual]) -> Dual:
        equation = duals.equation
        fixed: TagSet = frozenset().union(*equation.fixed)
        if self._is_inside(group, equation.discretization.outline, fixed):
            return duals.crossing(self._face(group, equation))
        return duals.inflow(group)

    def _is_inside(self, group: Group, outline: Outline, fixed: TagSet) -> bool:
        """Whether it asks for the flow across a face, and not for that into the body."""
        is_contact = not group.tags <= set(outline.facet_pieces)
        is_stated = isinstance(self.entry.value, dict)
        return is_stated or is_contact or bool((group.tags & inner_facets(outline)) - fixed)

    def _ends(self, outline: Outline) -> list[TagSet]:
        """The tags of the source and of the target; none for one that is not named."""
        return [
            frozenset() if name is None else find_group(self.entry, name, outline).tags
            for name in (self.source, self.target)
        ]

    def _face(self, group: Group, equation: HeatEquation) -> Mask:
        """The sides that the heat leaves through."""
        from thermalblock_rb.thermal.case.flows.direction import is_one_way

        discretization = equation.discretization
        sides = discretization.sides
        if self.group is None:
            face = self._as_stated(sides.are_inner, discretization)
            if not sides.count(face):
                raise self.entry.error(
                    "there is no face inside the body between these cells; they must share "
                    "their nodes, or have a contact"
                )
            return face
        both_sides = discretization.sides_of(group)
        if not isinstance(self.entry.value, dict):
            return self._by_default(both_sides, equation)
        face = self._as_stated(both_sides, discretization)
        if not is_one_way(sides, face, both_sides):
            missed = both_sides & ~sides.both_ways(face)
            raise self.entry.error(
                f"this gives no direction to some sides of the facets of '{self.group.word}' "
                f"{sides.describe(missed, discretization.scale)}; each facet must lie on the "
                "surface of from and to, or must not be parallel to the direction"
            )
        return face

    def _as_stated(self, candidates: Mask, discretization: Discretization) -> Mask:
        from thermalblock_rb.thermal.case.flows.direction import facing

        sides = discretization.sides
        if self.direction is not None:
            return facing(sides, candidates, self.direction)
        source, target = self._ends(discretization.outline)
        if source:
            candidates = candidates & sides.leaving(source)
        if target:
            candidates = candidates & sides.entering(target)
        return candidates

    def _by_default(self, both_sides: Mask, equation: HeatEquation) -> Mask:
        from thermalblock_rb.thermal.case.flows.direction import is_one_way, natural_face

        discretization = equation.discretization
        sides = discretization.sides
        for joint in discretization.joints:
            face = both_sides & sides.between(joint.first.tags, joint.second.tags)
            if is_one_way(sides, face, both_sides):
                return face
        materials = [cells.tags for _, cells in equation.materials]
        natural = natural_face(sides, both_sides, materials, discretization.space.mesh.comm)
        if natural is None:
            raise self.entry.error(
                "these facets lie inside the body, so say which way the heat counts: write "
                f'{{ through = "{self.entry.value}", from = "CELLS" }}, or give it a direction'
            )
        return natural


def _flow_into_body(tags: TagSet, equation: HeatEquation) -> Output:
    """Through facets of the outer surface or of fixed temperature, whatever their conditions."""
    from thermalblock_rb.fem.outputs.flow import Flow
    from thermalblock_rb.fem.outputs.reaction import Reaction
    from thermalblock_rb.thermal.case.equation import sum_of

    if tags in equation.fixed:
        return Reaction(equation.fixed[tags])
    u = equation.discretization.v  # in an output, the test function stands for the solution
    terms = []
    for condition, surface in equation.conditions:
        shared = surface.tags & tags
        if shared:
            terms += condition.heat_flow(u, surface._replace(tags=shared))
    if not any(boundary & tags for boundary in equation.fixed):
        return Flow(sum_of(terms))
    # The rest enters where the temperature is fixed: m(du/dt, w) + a(u, w) - L(w).
    w = equation.share_of_reactions(tags)
    terms += equation.residual(u, w)
    return Flow(sum_of(terms), stored=equation.storage(u, w))
