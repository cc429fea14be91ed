"""What a case is checked against: a small summary of the mesh that every rank holds.

Groups may overlap, but DOLFINx gives a cell or facet one tag. So a tag stands for a piece: all
the cells, or all the facets, that belong to the same groups.
"""

from collections.abc import Mapping, Sequence
from itertools import groupby
from typing import Literal, NamedTuple

from thermalblock_rb.wording import listing

Place = tuple[float, ...]

_LISTED_GROUPS = 40  # of each kind, in a message


class Group(NamedTuple):
    """Cells or facets that a case can name, as the tags of their pieces."""

    dim: int
    number: int | None
    name: str | None
    tags: frozenset[int]
    strays: int = 0  # elements that are no facet of any cell
    origin: Literal["mesh", "built in", "region", "contact"] = "mesh"

    def __str__(self) -> str:
        if self.name is None or self.number is None:
            return str(self.name or self.number)
        return f"{self.name} ({self.number})"


class Piece(NamedTuple):
    """The cells or facets that have one tag: how many they are, and where one of them is."""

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
    """A mesh's groups, pieces and bodies. The pieces are listed by their tags."""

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
    axisymmetric: bool = False  # the file says that x is a radius, and y the axis
    # If they were asked for: the tags of the outer facets of each piece of cells.
    surfaces: Mapping[int, frozenset[int]] = {}

    def unjoined(self, preferred: Sequence[Group] = ()) -> dict[tuple[str, ...], Place]:
        """The pairs of groups that touch without being joined, each with one such place.

        Cells go by one of the `preferred` groups, or else by the smallest that they are in.
        """
        if not self.contacts:
            return {}
        groups = [group for group in preferred if group.origin != "built in"]
        of_cells = [group for group in self.groups if group.dim == self.dim]
        groups += sorted(of_cells, key=self._cell_count)
        names: dict[int, str] = {}
        for group in groups:
            for tag in group.tags:
                names.setdefault(tag, str(group.name or group.number))
        pairs: dict[tuple[str, ...], Place] = {}
        for contact in self.contacts:
            pair = tuple(sorted(names[tag] for tag in contact.cell_tags))
            pairs.setdefault(pair, contact.sample)
        return pairs

    def listing(self) -> str:
        """The groups, for a message."""
        materials = self.listed("materials", self.dim)
        boundaries = self.listed("boundaries", self.dim - 1)
        return f"the mesh has {materials} and {boundaries}"

    def listed(self, kind: str, dim: int) -> str:
        """The groups of one dimension: each name once, and then the numbers that have none."""
        numbers: dict[str | None, list[int]] = {}
        for group in self.groups:
            if group.dim == dim:
                own = [] if group.number is None else [group.number]
                numbers.setdefault(group.name, []).extend(own)
        unnamed = _runs(numbers.pop(None, []))
        names = [
            f"{name} ({listing(_runs(own))})" if own else str(name) for name, own in numbers.items()
        ]
        names += unnamed
        if not names:
            return f"no {kind}"
        text = f"the {kind} {', '.join(names[:_LISTED_GROUPS])}"
        if len(names) > _LISTED_GROUPS:
            text += f" and {len(names) - _LISTED_GROUPS} more"
        return text

    def _cell_count(self, group: Group) -> int:
        return sum(self.cell_pieces[tag].size for tag in group.tags)


def _runs(numbers: Sequence[int]) -> list[str]:
    """The numbers in order, with three or more in a row as a range."""
    texts = []
    for _, pairs in groupby(enumerate(sorted(numbers)), key=lambda pair: pair[1] - pair[0]):
        run = [str(number) for _, number in pairs]
        texts += [f"{run[0]} to {run[-1]}"] if len(run) > 2 else run
    return texts
