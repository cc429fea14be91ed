"""`heat_flow = BOUNDARY` as an output."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

from thermalblock_rb.meshes.outline import Group, Outline
from thermalblock_rb.thermal.case.entries.document import Entry
from thermalblock_rb.thermal.case.geometry.groups import (
    TagSet,
    describe,
    inner_facets,
    read_group,
)
from thermalblock_rb.thermal.case.outputs.output import CaseOutput, Names

if TYPE_CHECKING:
    from thermalblock_rb.fem.outputs.kind import Output
    from thermalblock_rb.thermal.case.equation import HeatEquation


@dataclass(frozen=True)
class HeatFlow(CaseOutput):
    """The heat that flows into the body through a group of facets, whatever their conditions."""

    key = "heat_flow"
    is_temperature = False

    @classmethod
    def read(cls, entry: Entry, names: Names) -> Self:
        return cls(entry, group=read_group(entry, "boundary"))

    def check(self, group: Group, outline: Outline, fixed: TagSet) -> None:
        inside = (group.tags & inner_facets(outline)) - fixed
        if inside:
            raise self.entry.error(
                f"facets lie inside the body {describe(outline.facet_pieces, inside)}; "
                "ask for the heat flow through an outer boundary"
            )

    def build(self, group: Group, equation: HeatEquation) -> Output:
        from thermalblock_rb.fem.outputs.flow import Flow
        from thermalblock_rb.fem.outputs.reaction import Reaction
        from thermalblock_rb.thermal.case.equation import sum_of

        tags = group.tags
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
        terms += equation.stiffness(u, w)
        terms += [-term for term in equation.load(w)]
        return Flow(sum_of(terms), stored=equation.storage(u, w))
