"""The volumes and areas that a case has selected, so that a wrong group or scale shows."""

from collections.abc import Callable
from typing import NamedTuple

from thermalblock_rb.meshes.outline import Group, Outline
from thermalblock_rb.thermal.case.case import Case, Layout
from thermalblock_rb.thermal.case.geometry.groups import TagSet
from thermalblock_rb.wording import aligned, listing


class Sizes(NamedTuple):
    """In metres, as meshed. A 2D body is one metre deep, unless it is axisymmetric."""

    volumes: dict[str, float]  # of each material
    areas: dict[str, float]  # of each boundary
    contacts: dict[str, float]  # the area of each
    insulated: float
    surface: float
    bodies: list[list[str]]  # the materials of each part that shares no facet with another
    is_stretched: bool
    is_axisymmetric: bool
    is_plane: bool

    def __str__(self) -> str:
        rows = [["material", "volume [m³]", ""]]
        rows += [[f"  {name}", f"{volume:.6g}", ""] for name, volume in self.volumes.items()]
        rows += [["boundary", "area [m²]", ""]]
        rows += [[f"  {name}", f"{area:.6g}", ""] for name, area in self.areas.items()]
        share = f"{100 * self.insulated / self.surface:.3g}% of the outer surface"
        rows += [["left insulated", f"{self.insulated:.6g}", share]]
        if self.contacts:
            rows += [["contact", "area [m²]", ""]]
            rows += [[f"  {name}", f"{area:.6g}", ""] for name, area in self.contacts.items()]
        lines = [aligned(rows)]
        if self.is_axisymmetric:
            lines.append("These are the sizes of the whole body, revolved around the y axis.")
        if self.is_plane:
            lines.append(
                "This plane body is taken as 1 m deep. For a body of revolution, "
                "write axisymmetric = true in [mesh]."
            )
        if self.is_stretched:
            lines.append("These are the sizes as meshed, before [stretch].")
        if len(self.bodies) > 1:
            parts = listing([f"({listing(names)})" for names in self.bodies])
            lines.append(f"No heat passes between {len(self.bodies):,} separate bodies: {parts}")
        return "\n".join(lines)


def sizes_of(case: Case, outline: Outline, layout: Layout, size: Callable[[Group], float]) -> Sizes:
    """Measure the case's groups. `size` gives the volume or the area of one."""
    outer = frozenset(tag for tag, piece in outline.facet_pieces.items() if not piece.interior)
    outer -= layout.axis
    insulated = outer.difference(*(group.tags for group in layout.boundaries))
    materials = list(zip(case.materials, layout.materials, strict=True))
    boundaries = zip(case.boundaries, layout.boundaries, strict=True)

    def area(tags: TagSet) -> float:
        return size(Group(outline.dim - 1, None, None, tags)) if tags else 0.0

    return Sizes(
        volumes={item.entry.name: size(group) for item, group in materials},
        areas={item.entry.name: area(group.tags) for item, group in boundaries},
        contacts={j.contact.entry.name: area(frozenset([j.first_face])) for j in layout.joints},
        insulated=area(insulated),
        surface=area(outer),
        bodies=[
            [item.entry.name for item, group in materials if group.tags & body.cell_tags]
            for body in outline.bodies
        ],
        is_stretched=bool(case.stretch),
        is_axisymmetric=outline.axisymmetric,
        is_plane=outline.dim == 2 and not outline.axisymmetric,
    )
