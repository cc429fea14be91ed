"""A case laid over its mesh: which tags each item means, with every check that needs both."""

import warnings
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from thermalblock_rb.files.text import is_legacy_spelling
from thermalblock_rb.meshes.data import point_text
from thermalblock_rb.meshes.outline import Body, Group, Outline, Piece
from thermalblock_rb.online.parameters.expression import Expression, names_in
from thermalblock_rb.thermal.case.case import (
    AXES,
    Case,
    Convection,
    HeatFlow,
    Mean,
    Point,
    Temperature,
)
from thermalblock_rb.thermal.case.document import Entry, same_name
from thermalblock_rb.thermal.case.intervals import find_not_positive
from thermalblock_rb.wording import listing, suggest

_ENTITIES = ("points", "curves", "surfaces", "volumes")
_JOIN = "make the parts share their nodes (in Gmsh, BooleanFragments or Coherence)"
_NAMED_CONTACTS = 5


class Layout(NamedTuple):
    """The groups that the case's materials, boundaries and outputs name, in the case's order."""

    materials: list[Group]
    boundaries: list[Group]
    outputs: dict[str, Group]


def lay_out(case: Case, outline: Outline) -> Layout:
    _check_regions(case, outline)
    layout = Layout(
        [_find(item.entry, item.entry.name, "material", outline) for item in case.materials],
        [_find(item.entry, item.entry.name, "boundary", outline) for item in case.boundaries],
        {
            name: _find(
                item.entry, item.group, item.kind if isinstance(item, Mean) else "boundary", outline
            )
            for name, item in case.outputs.items()
            if not isinstance(item, Point)
        },
    )
    _check_materials(case, layout, outline)
    _check_boundaries(case, layout, outline)
    _warn_of_strays(outline)
    contacts = _contacts_text(outline, layout)
    if contacts and outline.seam is None:
        warnings.warn(
            f"parts of the mesh touch or overlap but are not joined, so no heat crosses between "
            f"{contacts}; {_JOIN}",
            stacklevel=2,
        )
    for body in outline.bodies:
        _check_level(case, layout, outline, body)
    if outline.seam is not None:
        raise case.top["mesh"]["file"].error(
            f"two parts of the mesh touch at {point_text(outline.seam)} but are not joined, so "
            f"no heat would cross{f' between {contacts}' if contacts else ''}; {_JOIN}"
        )
    for output in case.outputs.values():
        if isinstance(output, Point) and (
            len(output.coordinates) < outline.dim or any(output.coordinates[outline.dim :])
        ):
            raise output.entry.expected(f"{outline.dim} coordinates, as the mesh is {outline.dim}D")
    return layout


def names_own_groups(case: Case) -> bool:
    """Whether the case needs groups of the mesh file, beyond those built in and its regions."""
    words = [item.entry.name for item in case.materials]
    words += [item.entry.name for item in case.boundaries]
    words += [item.group for item in case.outputs.values() if not isinstance(item, Point)]
    known = ["all", "boundary", *(region.name for region in case.regions)]
    return not all(any(same_name(name, word.strip()) for name in known) for word in words)


def check_parameters(case: Case) -> None:
    """A parameter that nothing uses would give a sweep in which nothing changes."""
    values: list[Expression] = [value for item in case.boundaries for value in item.condition]
    values += [value for item in case.materials for value in (*item.conductivity, item.source)]
    values += [item.capacity for item in case.materials if item.capacity is not None]
    if case.time and case.time.initial is not None:
        values.append(case.time.initial)
    values += [target for stretch in case.stretch for target in stretch.targets]
    used = set().union(*map(names_in, values))
    idle = not case.time and any(
        item.entry[key].given for item in case.materials for key in ("density", "specific_heat")
    )
    remark = " (density and specific_heat count only with [time])" if idle else ""
    for name in case.ranges:
        if name not in used:
            raise case.top["parameters"][name].error(
                f"no material or boundary uses this parameter{remark}; "
                f'write "{name}" where it belongs, or remove it'
            )


def _contacts_text(outline: Outline, layout: Layout) -> str:
    texts = []
    for (one, other), place in outline.unjoined(layout.materials).items():
        who = f"two parts of '{one}'" if one == other else f"'{one}' and '{other}'"
        texts.append(f"{who} at {point_text(place)}")
    if len(texts) > _NAMED_CONTACTS:
        texts[_NAMED_CONTACTS:] = [f"{len(texts) - _NAMED_CONTACTS:,} more pairs"]
    return ", or ".join(texts)


def _warn_of_strays(outline: Outline) -> None:
    """A case that names such a group is refused. One that does not may still mean it to conduct."""
    if names := [f"'{group.name or group.number}'" for group in outline.groups if group.strays]:
        kind = "shells" if outline.dim == 3 else "lines"
        warnings.warn(
            f"the {kind} of {listing(names)} that are no side of any cell are left out; a part "
            f"that should conduct heat needs {outline.dim}D cells (in Gmsh, in a physical group)",
            stacklevel=3,
        )


def _check_regions(case: Case, outline: Outline) -> None:
    for region in case.regions:
        entry = region.entry
        if "z" in names_in(region.condition) - set(AXES[: outline.dim]):
            raise entry.error(f"'{entry.value}' uses z, but the mesh is {outline.dim}D")
        for group in outline.groups:
            if group.origin == "region":
                if group.name == region.name and not group.tags:
                    what = "cell has its centre" if region.of_cells else "outer facet has all nodes"
                    raise entry.error(
                        f"this selects nothing: no {what} where {entry.value}; the mesh reaches "
                        f"from {point_text(outline.lowest)} to {point_text(outline.highest)}, "
                        "in its own units, before any scale"
                    )
            elif group.dim >= outline.dim - 1 and (
                same_name(group.name or "", region.name) or str(group.number) == region.name
            ):
                raise entry.error(f"the mesh has a group '{region.name}'; rename the region")


def _find(entry: Entry, word: str, kind: str | None, outline: Outline) -> Group:
    dims = {"material": outline.dim, "boundary": outline.dim - 1}
    wanted = [dims[kind]] if kind else list(dims.values())
    named = [
        group for group in outline.groups if same_name(group.name or "", word.strip()) and word
    ]
    named = named or [g for g in outline.groups if is_legacy_spelling(g.name or "", word.strip())]
    numbered = [
        group for group in outline.groups if group.number is not None and str(group.number) == word
    ]
    found = [group for group in named if group.dim in wanted] or [
        group for group in numbered if group.dim in wanted
    ]
    found = [group for group in found if group.origin != "built in"] or found
    if len({group.dim for group in found}) > 1:
        raise entry.error(
            f"'{word}' is both a material and a boundary; "
            f'write mean = {{ material = "{word}" }} or mean = {{ boundary = "{word}" }}'
        )
    if not found:
        names = [group.name for group in outline.groups if group.name and group.dim in wanted]
        close = [name for name in names if name.casefold() == word.casefold()]
        hint = suggest(close[0] if close else word, names)
        if named:
            hint = (
                f" (that is a group of {_ENTITIES[named[0].dim]}, and the mesh is {outline.dim}D)"
            )
        raise entry.error(
            f"there is no {kind or 'material or boundary'} '{word}'{hint}; {outline.listing()}"
            f"{_without_groups(outline, wanted)}"
        )
    if strays := sum(group.strays for group in found):
        raise entry.error(
            f"'{word}' has elements that are no side of any cell ({strays} in all); put the cells "
            f"next to it in a physical group, or {_JOIN}"
        )
    # Groups of one dimension may share a name.
    return found[0]._replace(tags=frozenset().union(*(group.tags for group in found)))


def _without_groups(outline: Outline, dims: Sequence[int]) -> str:
    """What to do about a mesh that has no groups of its own."""
    if any(group.dim in dims and group.origin != "built in" for group in outline.groups):
        return ""
    if outline.dim not in dims:
        return "; select a boundary by position in [regions]"
    return (
        "; no cell is in a group of the file's own: use all, or select cells in [regions] "
        "(Gmsh drops its groups if Mesh.SaveAll is set for format 2.2)"
    )


def _describe(pieces: dict[int, Piece], tags: Iterable[int]) -> str:
    chosen = [pieces[tag] for tag in sorted(tags)]
    return f"({sum(piece.size for piece in chosen)} in all, one at {point_text(chosen[0].sample)})"


def _check_overlap(
    entries: Sequence[Entry], groups: Sequence[Group], pieces: dict[int, Piece], fault: str
) -> None:
    owner: dict[int, int] = {}
    for index, group in enumerate(groups):
        for tag in sorted(group.tags):
            if (other := owner.setdefault(tag, index)) != index:
                raise entries[index].error(
                    f"{fault}, '{entries[other].name}' and '{entries[index].name}' "
                    f"{_describe(pieces, group.tags & groups[other].tags)}; "
                    "remove one of the two, or use groups that do not overlap"
                )


def _check_materials(case: Case, layout: Layout, outline: Outline) -> None:
    entries = [item.entry for item in case.materials]
    _check_overlap(entries, layout.materials, outline.cell_pieces, "cells have two materials")
    if bare := set(outline.cell_pieces).difference(*(group.tags for group in layout.materials)):
        unused = [g for g in outline.groups if g.dim == outline.dim and g.tags <= bare]
        mend = "give a conductivity to a physical group of their own, or to one of [regions]"
        if unused:
            mend = f"add [materials.{unused[0].name or unused[0].number}] with a conductivity"
        raise case.top["materials"].error(
            f"cells have no material {_describe(outline.cell_pieces, bare)}; {mend}; "
            f"{outline.listing()}"
        )
    for item in case.materials:
        if len(item.conductivity) not in (1, outline.dim):
            raise item.entry["conductivity"].expected(
                f"one value or {outline.dim}, as the mesh is {outline.dim}D"
            )


def _check_boundaries(case: Case, layout: Layout, outline: Outline) -> None:
    pieces = outline.facet_pieces
    entries = [item.entry for item in case.boundaries]
    _check_overlap(entries, layout.boundaries, pieces, "facets have two conditions")

    inner = {tag for tag, piece in pieces.items() if piece.interior}
    for item, group in zip(case.boundaries, layout.boundaries, strict=True):
        if isinstance(item.condition, Temperature):
            inner -= group.tags
        elif inner & group.tags:
            raise item.entry.error(
                f"facets lie inside the body {_describe(pieces, inner & group.tags)}, where no "
                "flux or convection can act; take them out of the group"
            )
    for name, output in case.outputs.items():
        if isinstance(output, HeatFlow) and (tags := inner & layout.outputs[name].tags):
            raise output.entry.error(
                f"facets lie inside the body {_describe(pieces, tags)}; "
                "ask for the heat flow through an outer boundary"
            )


def _check_level(case: Case, layout: Layout, outline: Outline, body: Body) -> None:
    """Fluxes alone leave a body's temperature open by a constant."""
    conditions = [
        item.condition
        for item, group in zip(case.boundaries, layout.boundaries, strict=True)
        if group.tags & body.facet_tags
    ]
    if any(isinstance(condition, Temperature) for condition in conditions):
        return
    coefficients = [item.coefficient for item in conditions if isinstance(item, Convection)]
    if any(names_in(value) - set(case.ranges) for value in coefficients):
        return  # it may vanish in places; the build refuses one that vanishes everywhere
    if any(find_not_positive(value, case.ranges) is None for value in coefficients):
        return
    what, mend = "the temperature", "give a boundary a temperature or convection"
    if len(outline.bodies) > 1:
        names = [
            item.entry.name
            for item, group in zip(case.materials, layout.materials, strict=True)
            if group.tags & body.cell_tags
        ]
        what += (
            f" of a part of the mesh that is not connected to the rest ({body.size} cells of "
            f"{', '.join(names)}, one at {point_text(body.sample)})"
        )
        mend = f"{_JOIN}, or give a boundary of that part a temperature or convection"
    if coefficients:
        found = find_not_positive(_sum(coefficients), case.ranges)
        if found is None:
            return
        what += f", as the convection coefficient is {found}"
        mend = "keep it above 0, or give a boundary a temperature"
    if case.time:
        what += ": an insulated body has no steady state, which a model needs even with [time]"
    raise case.top["boundaries"].error(f"no boundary fixes {what}; {mend}; {outline.listing()}")


def _sum(terms: Sequence[Expression]) -> Expression:
    half = len(terms) // 2
    return ("+", _sum(terms[:half]), _sum(terms[half:])) if half else terms[0]
