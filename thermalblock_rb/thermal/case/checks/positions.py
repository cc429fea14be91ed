"""Checks of the values that depend on x, y and z, which need the mesh."""

from collections.abc import Mapping
from functools import partial

import numpy as np
from dolfinx import mesh as dmesh

from thermalblock_rb.online.parameters.expression import Expression, evaluate, names_in
from thermalblock_rb.thermal.case.case import Case, Layout
from thermalblock_rb.thermal.case.entries.document import Entry
from thermalblock_rb.thermal.case.entries.intervals import Witness
from thermalblock_rb.thermal.case.entries.values import AXES, RADIUS_AND_AXIS, Search
from thermalblock_rb.thermal.case.geometry.domain import Domain
from thermalblock_rb.thermal.case.geometry.measures import tagged
from thermalblock_rb.thermal.case.geometry.stretch import moved


def check_local_values(case: Case, layout: Layout, domain: Domain) -> None:
    """Check each value over the box around its material or boundary, as that moves. Collective."""
    for value in case.local:
        extent = _extent(value.entry, case, layout, domain)
        places: dict[str, Expression] = {}
        for name in sorted(names_in(value.expression) - set(case.ranges)):
            axis = AXES.index(name)
            if axis >= len(extent):
                remark = f"; {RADIUS_AND_AXIS}" if domain.is_axisymmetric else ""
                raise value.entry.error(
                    f"'{value.entry.value}' uses {name}, but the mesh is {len(extent)}D{remark}"
                )
            # In the search, the axis's name stands for the share of the way across the box.
            low = moved(extent[axis][0], axis, case.stretch)
            high = moved(extent[axis][1], axis, case.stretch)
            places[name] = ("+", low, ("*", name, ("-", high, low)))
        value.check(partial(_find, value.expression, places, case))


def _find(
    expression: Expression, places: Mapping[str, Expression], case: Case, search: Search
) -> Witness | None:
    """Run a search over the parameters and the box, and give its witness's true position."""
    ranges = {**case.ranges, **dict.fromkeys(places, (0.0, 1.0))}
    found = search(_substituted(expression, places), ranges)
    if found is None:
        return None
    position = {name: float(evaluate(place, found.at)) for name, place in places.items()}
    return found._replace(at=found.at | position)


def _substituted(expression: Expression, places: Mapping[str, Expression]) -> Expression:
    if isinstance(expression, tuple):
        return (expression[0], *(_substituted(operand, places) for operand in expression[1:]))
    return places.get(expression, expression) if isinstance(expression, str) else expression


def _extent(entry: Entry, case: Case, layout: Layout, domain: Domain) -> list[list[float]]:
    """For each axis, the ends as drawn of the group that `entry` belongs to, or of the mesh."""
    mesh = domain.mesh
    nodes = mesh.geometry.x
    is_everywhere = entry.name == "initial"  # a material's too is evaluated at every node
    for owners, groups, tags in (
        ([item.entry for item in case.materials], layout.materials, domain.cell_tags),
        ([item.entry for item in case.boundaries], layout.boundaries, domain.facet_tags),
    ):
        for owner, group in zip(owners, groups, strict=True):
            if owner.keys == entry.keys[:2] and not is_everywhere:
                mesh.topology.create_connectivity(tags.dim, mesh.topology.dim)
                entities = tagged(tags, group.tags).astype(np.int32)
                nodes = nodes[dmesh.entities_to_geometry(mesh, tags.dim, entities).ravel()]
    low = np.min(mesh.comm.allgather(nodes.min(axis=0, initial=np.inf)), axis=0)
    high = np.max(mesh.comm.allgather(nodes.max(axis=0, initial=-np.inf)), axis=0)
    ends: list[list[float]] = (np.column_stack([low, high]) / case.scale).tolist()
    return ends[: mesh.geometry.dim]
