"""What the keywords of an Abaqus part, or of a whole flat file, define: all by its numbers."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from thermalblock_rb.arrays import Array, Indices
from thermalblock_rb.indexing import distinct
from thermalblock_rb.meshes.formats.abaqus.deck import Card
from thermalblock_rb.meshes.formats.abaqus.tables import (
    Elements,
    read_elements,
    read_nodes,
)


@dataclass(eq=False)
class Part:
    """Nodes, elements and sets. Sets go by their names in capitals, since case does not count."""

    nodes: list[tuple[Indices, Array]] = field(default_factory=list)
    elements: list[Elements] = field(default_factory=list)
    # Members by keyword and name. Those of a surface have a side, or "" for all outer ones.
    sets: dict[tuple[str, str], list[tuple[Indices, str]]] = field(default_factory=dict)
    sections: list[Card] = field(default_factory=list)
    ties: list[Card] = field(default_factory=list)
    _numbers: dict[str, Indices] = field(default_factory=dict)

    def copy(self) -> "Part":
        sets = {key: list(members) for key, members in self.sets.items()}
        return Part(
            list(self.nodes), list(self.elements), sets, list(self.sections), list(self.ties)
        )

    def add(self, kind: str, name: str, members: Indices, side: str = "") -> None:
        self.sets.setdefault((kind, name.upper()), []).append((members, side))

    def members(self, kind: str, name: str) -> Indices | None:
        """The distinct numbers in a set, or None if there is no such set."""
        parts = self.sets.get((kind, name.upper()))
        return None if parts is None else distinct(joined(rows for rows, _ in parts))

    def between(self, kind: str, first: int, last: int) -> Indices:
        """The numbers of its nodes or elements in this range, rising."""
        if kind not in self._numbers:
            of_nodes = (numbers for numbers, _ in self.nodes)
            of_elements = (table.rows[:, 0] for table in self.elements)
            self._numbers[kind] = distinct(joined(of_nodes if kind == "NSET" else of_elements))
        known = self._numbers[kind]
        return known[np.searchsorted(known, first) : np.searchsorted(known, last, side="right")]

    def last_nodes(self) -> tuple[Indices, Array]:
        """The numbers and positions, where a node that is defined again has its last position."""
        numbers = joined(numbers for numbers, _ in self.nodes)
        points = np.concatenate([np.empty((0, 3)), *(x for _, x in self.nodes)])
        from_end = np.unique(numbers[::-1], return_index=True)[1]
        kept = np.sort(len(numbers) - 1 - from_end)
        return numbers[kept], points[kept]

    def add_nodes(self, card: Card) -> None:
        numbers, points = read_nodes(card)
        self.nodes.append((numbers, points))
        self._numbers.clear()
        if name := card.options.get("NSET"):
            self.add("NSET", name, numbers)

    def add_elements(self, card: Card) -> None:
        table = read_elements(card)
        if table is not None:
            self.elements.append(table)
            self._numbers.clear()
        if name := card.options.get("ELSET"):
            self.add("ELSET", name, joined([]) if table is None else table.rows[:, 0])


def joined(parts: Iterable[Indices]) -> Indices:
    """One array of numbers from any count of them, even none."""
    return np.concatenate([np.empty(0, dtype=np.int64), *parts])
