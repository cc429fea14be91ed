"""Abaqus and CalculiX input files: instances, sets and surfaces as one mesh with named groups.

meshio's reader is not used: it knows no heat transfer element, surface or instance, keeps only
the last *NODE, and gives the ELSET of an *ELEMENT to the wrong cells.
"""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from thermalblock_rb.arrays import Array, Indices
from thermalblock_rb.errors import InputError
from thermalblock_rb.thermal.case.mesh.cells.tidy import tidy
from thermalblock_rb.thermal.case.mesh.data import Block, MeshData
from thermalblock_rb.thermal.case.mesh.formats.abaqus.deck import Card, Deck, fields
from thermalblock_rb.thermal.case.mesh.formats.abaqus.part import MAX_MEMBERS, Part, whole_numbers
from thermalblock_rb.thermal.case.mesh.formats.nodesets import facets_of_node_sets
from thermalblock_rb.thermal.case.mesh.rows import Numbered, indices_by_label, label_sets
from thermalblock_rb.thermal.case.mesh.shapes import FACETS, digits

MAX_INSTANCES = 1000

# The sides S1, S2 and so on; a quadrilateral's vertices are row by row.
_SIDES = {
    "triangle": digits("01 12 20"),
    "quadrilateral": digits("01 12 23 30"),
    "tetrahedron": digits("012 031 132 230"),
    "pyramid": digits("0132 014 124 234 304"),
    "prism": digits("012 345 0134 1245 2053"),
    "hexahedron": digits("0132 4576 0145 1256 2367 3074"),
}


def read_abaqus(path: Path) -> MeshData:
    """Raises ValueError for a damaged file, and InputError for one that cannot be used."""
    model = _Model()
    for card in Deck(path).cards():
        model.read(card)
    if model.scope is not model.top:
        raise ValueError("it ends inside a *PART or an *INSTANCE")
    # A file of parts that has no assembly holds them where they were drawn.
    placed = model.instances or model.parts
    points, blocks = [np.empty((0, 3))], []
    node_sets: dict[str, list[Indices]] = {}
    for owner, part in {"": model.top, **placed}.items():
        names = {key: model.group_names(owner, *key) for key in part.sets}
        start = sum(map(len, points))
        points += [x for _, x in part.nodes]
        nodes = Numbered(_joined([numbers for numbers, _ in part.nodes]), "nodes")
        whole = (model.spelling[owner],) if owner else ()
        for block in _blocks(part, names, whole):
            if ((found := nodes.find(block.nodes)) < 0).any():
                raise ValueError("an element has a node that is not listed")
            blocks.append(block._replace(nodes=found + start))
        for (kind, key), members in part.sets.items():
            for name in names[kind, key] if kind in ("NSET", "NODESURFACE") else ():
                found = nodes.find(_joined([numbers for numbers, _ in members]))
                node_sets.setdefault(name, []).append(found[found >= 0] + start)
    if not blocks:
        raise InputError("it has no *ELEMENT; give an Abaqus or CalculiX file with a mesh")
    blocks += facets_of_node_sets(blocks, {name: _joined(n) for name, n in node_sets.items()})
    return tidy(np.concatenate(points), blocks, {})


class _Model:
    """A set of the assembly is kept in the instances that have its members, marked with `*`."""

    def __init__(self) -> None:
        self.top = self.scope = Part()
        self.parts: dict[str, Part] = {}
        self.instances: dict[str, Part] = {}
        self.spelling: dict[str, str] = {}  # names in capitals, and as first written
        self._internal: set[str] = set()
        self._of_assembly: set[str] = set()
        self._placement: list[list[str]] = []
        self._members = 0

    def read(self, card: Card) -> None:
        for key in ("NAME", "NSET", "ELSET"):
            if name := card.options.get(key):
                self.spelling.setdefault(name.upper(), name)
                if "INTERNAL" in card.options:
                    self._internal.add(name.upper())
        match card.keyword:
            case "PART":
                self.scope = self.parts[card.option("NAME").upper()] = Part()
            case "INSTANCE":
                self._begin_instance(card)
            case "ENDINSTANCE":
                self.scope.nodes = [(n, _placed(x, self._placement)) for n, x in self.scope.nodes]
                self.scope = self.top
            case "ENDPART":
                self.scope = self.top
            case "NSET" | "ELSET":
                self._read_set(card)
            case "SURFACE":
                self._read_surface(card)
            case _:
                self.scope.read_table(card)

    def group_names(self, owner: str, kind: str, key: str) -> tuple[str, ...]:
        """A part's set is INSTANCE.NAME, and NAME too unless the assembly has such a set."""
        name = self.spelling[key.removeprefix("*")]
        if kind in ("NSET", "ELSET") and name.upper() in self._internal and name.startswith("_"):
            return ()  # Abaqus/CAE builds surfaces from these
        if not owner or key.startswith("*"):
            return (name,)
        full = f"{self.spelling[owner]}.{name}"
        if key in self._of_assembly:
            return (full,)
        return (name, full) if len(self.instances or self.parts) > 1 else (name,)

    def _begin_instance(self, card: Card) -> None:
        if len(self.instances) == MAX_INSTANCES:
            raise InputError(f"it may have {MAX_INSTANCES:,} instances; merge them")
        if (part := self.parts.get(card.option("PART").upper())) is None:
            raise ValueError(f"there is no part {card.option('PART')}")
        self._count(sum(len(rows) for _, rows in part.elements))
        sets = {key: list(members) for key, members in part.sets.items()}
        self.scope = Part(list(part.nodes), list(part.elements), sets)
        self.instances[card.option("NAME").upper()] = self.scope
        self._placement = card.lines()

    def _count(self, members: int) -> None:
        self._check_room(members)
        self._members += members

    def _check_room(self, members: int) -> None:
        if self._members + members > MAX_MEMBERS:
            raise InputError(f"its sets and instances may have {MAX_MEMBERS:,} members in all")

    def _add(self, part: Part, kind: str, name: str, members: Indices, side: str = "") -> None:
        self._count(len(members))
        if self.scope is self.top:
            self._of_assembly.add(name.upper())
        part.add(kind, name if part is self.scope else f"*{name}", members, side)

    def _resolve(self, kind: str, word: str, part: Part) -> list[tuple[Part, Indices]]:
        """A number or the name of a set, perhaps after that of an instance and a dot."""
        if word.isdecimal():
            return [(part, np.array([int(word)], dtype=np.int64))]
        places = [(part, word)]
        if part is self.top:
            places += [(instance, f"*{word}") for instance in self.instances.values()]
        found = [(p, own) for p, name in places if (own := p.members(kind, name)) is not None]
        owner, _, rest = word.partition(".")
        if not found and part is self.top and owner.upper() in self.instances:
            return self._resolve(kind, rest, self.instances[owner.upper()])
        if not found:
            raise ValueError(f"the {kind} '{word[:80]}' is used, but not defined before")
        return found

    def _read_set(self, card: Card) -> None:
        kind, part = card.keyword, self.scope
        name = card.option(kind)
        if owner := card.options.get("INSTANCE"):
            if owner.upper() not in self.instances:
                raise ValueError(f"there is no instance {owner}")
            part = self.instances[owner.upper()]
        if kind == "NSET" and "ELSET" in card.options:
            for own, members in self._resolve("ELSET", card.option("ELSET"), part):
                for _, rows in own.elements:
                    self._add(own, kind, name, np.unique(rows[np.isin(rows[:, 0], members), 1:]))
        elif "GENERATE" in card.options:
            for line in card.lines():
                first, last, step = (*map(int, line), 1, 1)[:3]
                self._check_room(len(range(first, last + 1, step or 1)))
                self._add(part, kind, name, np.arange(first, last + 1, step or 1))
        elif card.data.strip("0123456789, \t\n"):
            for word in fields(card.data):
                for own, members in self._resolve(kind, word, part):
                    self._add(own, kind, name, members)
        else:
            self._add(part, kind, name, whole_numbers(card))

    def _read_surface(self, card: Card) -> None:
        name, kind = card.option("NAME"), card.options.get("TYPE", "ELEMENT").upper()
        if kind not in ("ELEMENT", "NODE") or {"COMBINE", "CROP"} & set(card.options):
            return  # a case that names it is told that there is no such boundary
        of = "NSET" if kind == "NODE" else "ELSET"
        for word, *side in card.lines():
            for own, members in self._resolve(of, word, self.scope):
                if kind == "NODE":
                    self._add(own, "NODESURFACE", name, members)
                else:
                    self._add(own, "SURFACE", name, members, side[0].upper() if side else "")


def _joined(parts: list[Indices]) -> Indices:
    return np.concatenate([np.empty(0, dtype=np.int64), *parts])


def _placed(points: Array, lines: list[list[str]]) -> Array:
    """An instance is shifted, and then turned about the axis through two points, in degrees."""
    for numbers in (np.array(line, dtype=float) for line in lines):
        if len(numbers) <= 3:
            points = points + np.pad(numbers, (0, 3 - len(numbers)))
        elif len(numbers) == 7 and (axis := numbers[3:6] - numbers[:3]).any():
            from scipy.spatial.transform import Rotation  # slow to load

            turn = Rotation.from_rotvec(axis / np.linalg.norm(axis) * numbers[6], degrees=True)
            points = turn.apply(points - numbers[:3]) + numbers[:3]
        else:
            raise ValueError("an *INSTANCE has a line that is no shift and no rotation")
    return points


def _blocks(
    part: Part, names: dict[tuple[str, str], tuple[str, ...]], whole: tuple[str, ...]
) -> Iterator[Block]:
    """Each element once, with all its groups, and then the sides in surfaces."""
    numbers = _joined([rows[:, 0] for _, rows in part.elements])
    elements = Numbered(numbers, "elements")
    # Elements in the same sets share an entry of `groups`.
    groups, entry = [whole], np.zeros(len(numbers), dtype=np.int64)
    for key, members in part.sets.items():
        if key[0] == "ELSET" and names[key]:
            found = elements.find(_joined([own for own, _ in members]))
            before, split = np.unique(entry[found[found >= 0]], return_inverse=True)
            entry[found[found >= 0]] = len(groups) + split
            groups += [tuple(dict.fromkeys(groups[old] + names[key])) for old in before]
    for element, rows in part.elements:
        for index, own in indices_by_label(entry[: len(rows)]).items():
            yield Block(element, rows[own, 1:], groups[index])
        entry = entry[len(rows) :]
    for key, members in part.sets.items():
        if key[0] == "SURFACE":
            for side in dict.fromkeys(side for _, side in members):
                chosen = _joined([own for own, its in members if its == side])
                yield from _sides(part, chosen, side, names[key])


def _sides(part: Part, chosen: Indices, side: str, groups: tuple[str, ...]) -> Iterator[Block]:
    """Side S1, S2... of the `chosen` elements; with no side, those of theirs that are outer."""
    found: dict[int, list[tuple[Indices, NDArray[np.bool_]]]] = {}
    dim = max([2, *(element.shape.dim for element, _ in part.elements)])
    for element, rows in part.elements:
        sides, is_chosen = _SIDES.get(element.shape.name, ()), np.isin(rows[:, 0], chosen)
        if element.shape.dim < dim:  # a shell on a solid is a facet itself
            yield Block(element, rows[is_chosen, 1:], groups)
        if element.shape.dim < dim or side in ("SPOS", "SNEG"):
            continue
        labels = {f"{letter}{k}": own for k, own in enumerate(sides, 1) for letter in "SE"}
        if side and side not in labels and is_chosen.any():
            raise ValueError(f"{element.shape.plural} have no side {side}, as in '{groups[0]}'")
        for own in sides:
            if not side or own == labels.get(side):
                found.setdefault(len(own), []).append((rows[:, 1:][:, own], is_chosen))
    for width, parts in found.items():
        facets, wanted = (np.concatenate(column) for column in zip(*parts, strict=True))
        if not side:
            same = label_sets(facets)
            wanted &= np.bincount(same)[same] == 1
        yield Block(FACETS[width], facets[wanted], groups)
