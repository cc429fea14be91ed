"""What a case is checked against: a small summary of the mesh that every rank holds.

Groups may overlap, but DOLFINx gives a cell or facet one tag. So a tag stands for a piece: all
the cells, or all the facets, that belong to the same groups.
"""

from collections.abc import Sequence
from typing import Literal, NamedTuple

Place = tuple[float, ...]


class Group(NamedTuple):
    dim: int
    number: int | None
    name: str | None
    tags: frozenset[int]
    strays: int = 0  # elements that are no facet of any cell
    origin: Literal["mesh", "built in", "region"] = "mesh"

    def __str__(self) -> str:
        if self.name is None or self.number is None:
            return str(self.name or self.number)
        return f"{self.name} ({self.number})"


class Piece(NamedTuple):
    size: int
    sample: Place
    interior: bool = False  # facets between two cells


class Body(NamedTuple):
    """Cells that are joined through facets."""

    size: int
    sample: Place
    cell_tags: frozenset[int]
    facet_tags: frozenset[int]


class Contact(NamedTuple):
    """Two pieces of cells that touch or overlap, but are not joined there."""

    cell_tags: tuple[int, int]
    sample: Place


class Outline(NamedTuple):
    dim: int
    order: int
    lowest: Place
    highest: Place
    groups: list[Group]
    cell_pieces: dict[int, Piece]
    facet_pieces: dict[int, Piece]
    bodies: list[Body]
    seam: Place | None = None  # where two bodies have a node each at the same place
    contacts: tuple[Contact, ...] = ()

    def unjoined(self, preferred: Sequence[Group] = ()) -> dict[tuple[str, ...], Place]:
        """The pairs of groups that touch without being joined, each with one such place.

        Cells go by one of the `preferred` groups, or else by the smallest that they are in.
        """
        own = [group for group in self.groups if group.dim == self.dim and self.contacts]
        own.sort(key=lambda group: sum(self.cell_pieces[tag].size for tag in group.tags))
        names: dict[int, str] = {}
        for group in (*(group for group in preferred if group.origin != "built in"), *own):
            for tag in group.tags:
                names.setdefault(tag, str(group.name or group.number))
        pairs: dict[tuple[str, ...], Place] = {}
        for contact in self.contacts:
            pairs.setdefault(tuple(sorted(names[tag] for tag in contact.cell_tags)), contact.sample)
        return pairs

    def listing(self) -> str:
        """The groups, for a message."""
        parts = []
        for kind, dim in (("materials", self.dim), ("boundaries", self.dim - 1)):
            names = [str(group) for group in self.groups if group.dim == dim]
            more = f" and {len(names) - 40} more" if len(names) > 40 else ""
            parts.append(f"the {kind} {', '.join(names[:40])}{more}" if names else f"no {kind}")
        return f"the mesh has {' and '.join(parts)}"
